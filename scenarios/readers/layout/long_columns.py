"""Decide what tells the impressions of a long table apart, and whether its price comes from outside the market."""

import pandas as pd

from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.dates import is_bare_date, is_stamp
from scenarios.readers.file_report import first_few
from scenarios.readers.layout.draft import SAMPLED, SEARCHED, Draft
from scenarios.readers.layout.time_columns import local_seconds
from scenarios.readers.options import flag, role_flags
from scenarios.readers.sources.headings import HEADINGS, ID_HEADING, INSIDE_PRICE, ROW_IDS, SCOPES
from scenarios.readers.sources.sheet import WantedColumns

_OWN_AUCTION = "each row is one auction against its own price, even if ids repeat"


def take_impression(draft: Draft) -> None:
    """Take the id that the rows of one impression share. A column that never repeats may only number the rows."""
    sheet, who, stated = draft.sheet, draft.roles["advertiser"], draft.stated("impression")
    periods = [j for role, j in draft.roles.items() if role == "period"]
    draft.scopes = sorted({*periods, *stated[1:], *(j for j, key in draft.keys.items() if key in SCOPES)})
    if draft.declined("impression") or (stated and draft.take("impression") is not None):
        return
    usual = [j for j in draft.headed(HEADINGS["impression"]) if not draft.sample(j).fractional]
    if ("price" in draft.roles or not usual) and _is_one_advertiser(draft):
        for j in usual:
            draft.leave_out(j, _OWN_AUCTION)
        return
    free = [j for j in draft.free()[:SEARCHED] if not draft.sample(j).fractional and j not in draft.scopes]
    rivals = [j for j in free if draft.is_double_key(j, who)]
    if not usual:
        seen = f", perhaps {first_few(map(sheet.title, rivals))}" if rivals else ""
        named, unnamed = role_flags(impression="NAME"), role_flags(impression="none")
        remedy = f"name it with {named}, or use {unnamed} if each row is one"
        raise sheet.error(f"a long table needs a column for the impression{seen}; {remedy}")
    column = draft.choose("impression", usual)
    if draft.keys[column] in ROW_IDS and draft.is_unique(column):
        if shared := [j for j in usual if j in rivals]:
            column = shared[0]
        elif grouped := [j for j in rivals if _groups_rows(draft, j)]:
            either = " or ".join(role_flags(impression=sheet.in_flag(j)) for j in (grouped[0], column))
            cause = f"never repeats, so no advertisers would compete, while rows do share {sheet.title(grouped[0])}"
            draft.doubt(f"{cause}; settle it with {either}", column)
    draft.assign(column, "impression", "it has a usual heading")


def _groups_rows(draft: Draft, column: int) -> bool:
    """Whether a column could group the rows into impressions. It could if it is an id or a time, if its equal cells are
    adjacent, or if nearly every advertiser has a row in each group. A winning price must not vary within a group."""
    codes, who, price = draft.codes(column), draft.codes(draft.roles["advertiser"]), draft.roles.get("price")
    if price is not None and draft.keys.get(price) != "price" and cells.varies(draft.codes(price), codes):
        return False
    timed = draft.sample(column).kind == "times" or draft.keys[column] in HEADINGS["time"]
    full = len(codes) >= 0.9 * (codes.max() + 1) * (who.max() + 1)
    return bool(timed or ID_HEADING.fullmatch(draft.sheet.names[column]) or draft.in_runs(column) or full)


def _is_one_advertiser(draft: Draft) -> bool:
    """Whether all rows have one advertiser. A large log may be sorted by advertiser, so later rows are read too."""
    sheet, who = draft.sheet, draft.roles["advertiser"]
    picked = any(sheet.lookup(name) == who and len(values) == 1 for name, values in draft.options.where.items())
    if draft.codes(who).any() or picked or not sheet.rest or len(draft.request.known) == 1:
        return not draft.codes(who).any()
    name = cells.labels(draft.head.columns[who])[1][0]
    return all({*cells.labels(chunk.columns[who])[1]} <= {name, ""} for chunk in sheet.rest(WantedColumns((), [who])))


def other_dates(draft: Draft) -> list[int]:
    """Return the columns of dates that vary within an impression, and so cannot be its time."""
    if "impression" not in draft.roles:
        return []
    impressions = cells.combined_codes(map(draft.codes, (draft.roles["impression"], *draft.scopes)))
    dated = (j for j in draft.free("times") if is_bare_date(draft.sample(j).cells[0]))
    return [j for j in dated if cells.varies(draft.codes(j), impressions)]


def refuse_reused_ids(draft: Draft) -> None:
    """Refuse rows that share an id but are over an hour apart, since they may be different auctions."""
    if "impression" not in draft.roles or not draft.clock:
        return
    if draft.sample(when := draft.clock[0].column).kind != "times" and not is_stamp(draft.sample(when).numbers):
        return
    ids = cells.combined_codes(map(draft.codes, (draft.roles["impression"], *draft.scopes)))[:SAMPLED]
    (seconds,) = local_seconds(draft, draft.clock)
    if len(seconds) == len(ids) and (abs(seconds - seconds[cells.first_places(ids)][ids]) > 3600).any():
        key, time = (draft.sheet.in_flag(j) for j in (draft.roles["impression"], when))
        joined, untimed = role_flags(impression=f"{time}+{key}"), role_flags(time="none")
        remedy = f"use {joined} if ids start anew, or {untimed} if they do not"
        draft.doubt(f"rows with the same id are hours apart; {remedy}", draft.roles["impression"])


def settle_inside_price(draft: Draft) -> None:
    """Decide on AuctionNet's leastWinningCost. It is an outside price only if the user keeps a single advertiser."""
    if not (inside := draft.headed([INSIDE_PRICE])):
        return
    if "outcome" in draft.roles:
        draft.note(f"only the logged winners have outcomes; with {flag('outcomes', 'drawn')}, any winner has a chance.")
    if "price" in draft.roles or draft.declined("price"):
        return
    if draft.options.where and "advertiser" in draft.roles and _is_one_advertiser(draft):
        draft.assign(inside[0], "price", f"{flag('where')} keeps one advertiser, whose rivals made this price")
    else:
        name = draft.sheet.names[inside[0]]
        draft.leave_out(inside[0], "the log's own advertisers made this price")
        remedy = f"It is one if {flag('where')} keeps one of them, or with {role_flags(price=name)}"
        draft.note(f"{name} was made by the log's own advertisers, so it is no outside price. {remedy}.")


def settle_scopes_and_price(draft: Draft) -> None:
    """Give the scopes their role, and drop a guessed price that differs between the rows of one impression."""
    for j in {*draft.scopes} - {*draft.uses}:
        draft.assign(j, "impression", "impressions are numbered within it")
    if "price" in draft.roles and "price" not in draft.options.columns:
        key = draft.roles["impression"]
        *ids, prices = draft.scan([key, *draft.scopes], [draft.roles["price"]]).columns
        groups = pd.Series(prices[:, 0]).groupby(cells.combined_codes(cells.labels(own)[0] for own in ids))
        if not (groups.max() > groups.min()).any():
            return
        # iPinYou's ids are those of bids, and a few of them repeat.
        if draft.keys.get(key) == "bidid" and key not in draft.user_named and not draft.options.release:
            draft.withdraw("impression", _OWN_AUCTION)
        else:
            draft.withdraw("price", "it differs within an impression, so it is no outside price")
