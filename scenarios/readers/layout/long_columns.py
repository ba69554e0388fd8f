"""Decide what tells the impressions of a long table apart, and whether its price comes from outside the market."""

import numpy as np
import pandas as pd

from equilibrium.support.checks import Ints
from scenarios.readers.accounts import some
from scenarios.readers.cells import columns as cells
from scenarios.readers.layout.draft import Draft
from scenarios.readers.options import flag, naming
from scenarios.readers.sources.headings import HEADINGS, ID_HEADING, INSIDE_PRICE, ROW_IDS, SCOPES
from scenarios.readers.sources.sheet import Wanted


def take_impression(draft: Draft) -> None:
    """The rows of one impression share its id. A column that never repeats may only number the rows."""
    sheet, who, price = draft.sheet, draft.roles["advertiser"], draft.roles.get("price")
    period = [draft.roles["period"]] if "period" in draft.roles else []
    draft.scopes = sorted(
        {*period, *draft.stated("impression")[1:], *(j for j, key in draft.keys.items() if key in SCOPES)}
    )
    if draft.declined("impression") or (draft.stated("impression") and draft.take("impression") is not None):
        return
    usual = [j for j in draft.headed(HEADINGS["impression"]) if not draft.sample(j).fractional]
    priced = price is not None or draft.headed([INSIDE_PRICE])
    if (priced or not usual) and _is_one_advertiser(draft, everywhere=price is not None or not usual):
        for j in usual:
            draft.leave(j, "each row is one auction against its own price, even if ids repeat")
        return
    free = [j for j in draft.free()[:50] if not draft.sample(j).fractional and j not in draft.scopes]
    rivals = [j for j in free if draft.is_double_key(j, who)]
    if not usual:
        seen = f", perhaps {some(map(sheet.title, rivals))}" if rivals else ""
        remedy = f"name it with {naming(impression='NAME')}, or use {naming(impression='none')} if each row is one"
        raise sheet.error(None, None, f"a long table needs a column for the impression{seen}; {remedy}")
    column = draft.choose("impression", usual)
    if draft.keys[column] in ROW_IDS and draft.is_unique(column):
        grouped = [j for j in rivals if j in usual or _groups_rows(draft, j)]
        if better := [j for j in usual if j in grouped]:
            draft.leave(column, "it numbers the rows")
            column = better[0]
        elif grouped:
            either = " or ".join(naming(impression=sheet.spelt(j)) for j in (grouped[0], column))
            cause = f"never repeats, so no advertisers would compete, while rows do share {sheet.title(grouped[0])}"
            draft.doubt(column, f"{cause}; settle it with {either}")
    draft.assign(column, "impression", "it has a usual heading")


def _groups_rows(draft: Draft, column: int) -> bool:
    """Whether a column is an id or a time, or its equal cells stand together, or in a table sorted by advertiser,
    each occurs for most of them. The rows of one auction have one winning price."""
    codes, who, price = draft.codes(column), draft.codes(draft.roles["advertiser"]), draft.roles.get("price")
    if price is not None and draft.keys.get(price) != "price" and cells.varies(draft.codes(price), codes):
        return False
    timed = draft.sample(column).kind == "times" or draft.keys[column] in HEADINGS["time"]
    full = len(codes) >= 0.9 * (codes.max() + 1) * (who.max() + 1)
    return bool(timed or ID_HEADING.fullmatch(draft.sheet.names[column]) or draft.in_runs(column) or full)


def _is_one_advertiser(draft: Draft, everywhere: bool) -> bool:
    """Whether the user picked one advertiser, or with `everywhere`, the table has no other. A large log may be sorted
    by advertiser, so its first rows do not tell."""
    sheet, who, where = draft.sheet, draft.roles.get("advertiser"), draft.options.where
    if who is None or draft.codes(who).any() or not (everywhere or where):
        return False
    if (
        not sheet.rest
        or len(draft.request.known) == 1
        or any(sheet.lookup(name) == who and len(own) == 1 for name, own in where.items())
    ):
        return True
    name = sheet.cell(draft.head, 0, who).removesuffix(".0")
    return all({*cells.labels(chunk.columns[who])[1]} <= {name, ""} for chunk in sheet.rest(Wanted((), [who])))


def impressions(draft: Draft) -> Ints:
    """The impression of each of the first rows."""
    return cells.combined(draft.codes(j) for j in (draft.roles["impression"], *draft.scopes))


def settle_price(draft: Draft) -> None:
    """A price is no bid from outside if the log's own advertisers made it, or if it differs within an impression."""
    sheet, inside = draft.sheet, draft.headed([INSIDE_PRICE])
    if inside and "outcome" in draft.roles:
        remedy = f"with {flag('outcomes', 'drawn')}, any winner has a chance"
        draft.notes.append(f"The logged outcomes are only those of the logged winners; {remedy}.")
    if inside and "price" not in draft.roles and not draft.declined("price"):
        if _is_one_advertiser(draft, everywhere=False):
            draft.assign(inside[0], "price", f"{flag('where')} keeps one advertiser, whose rivals made this price")
        else:
            name = sheet.names[inside[0]]
            draft.leave(inside[0], "the log's own advertisers made this price")
            remedy = f"It is one if {flag('where')} keeps one of them, or with {naming(price=name)}"
            draft.notes.append(f"{name} was made by the log's own advertisers, so it is no outside price. {remedy}.")
    if {"price", "impression", "advertiser"} <= draft.roles.keys() and "price" not in draft.options.columns:
        *ids, prices = draft.scan([draft.roles["impression"], *draft.scopes], [draft.roles["price"]]).columns
        groups = pd.Series(prices[:, 0]).groupby(cells.combined(cells.labels(own)[0] for own in ids))
        if np.any(groups.max() > groups.min()):
            draft.notes.append(
                f"{sheet.title(draft.roles['price'])} differs within an impression, so it was left out as a price."
            )
            draft.leave(draft.roles.pop("price"), "it differs within an impression, so it is no outside price")
