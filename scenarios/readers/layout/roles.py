"""Decide the shape of a log or a table of bids, and the role of each column."""

import re
from collections.abc import Collection

import numpy as np

from scenarios.readers.accounts import some
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.dates import is_bare_date
from scenarios.readers.layout import long_columns, summaries, wide_columns
from scenarios.readers.layout.draft import STATED, Draft
from scenarios.readers.layout.money import decide_units
from scenarios.readers.layout.time_columns import decide_clock
from scenarios.readers.layout.wide_columns import LONG_OR_WIDE, OF_BIDDING
from scenarios.readers.options import flag, naming
from scenarios.readers.sources.headings import HEADINGS

# A column that holds at least this share of another file's names lists the same things.
MOSTLY = 0.5


def decide_log(draft: Draft) -> None:
    if not draft.request.features and _take_advertiser(draft):
        _take_details(draft)
        long_columns.take_impression(draft)
        return _long(draft)
    draft.take("impression", lambda j: wide_columns.is_row_id(draft, j), matters=False)
    _take_details(draft, wide=True)
    decide_clock(draft)
    _wide_or_alone(draft)


def decide_bids(draft: Draft) -> None:
    _take_segment(draft, first_will_do=True)
    if supply := draft.headed(HEADINGS["supply"]):
        cause = f"belongs in the log, which counts the impressions; {flag('ignore', draft.sheet.names[supply[0]])} leaves it out"
        raise draft.sheet.error(None, supply[0], cause)
    _long(draft) if _take_advertiser(draft) else _wide_or_alone(draft)


def decide_segments(draft: Draft) -> None:
    sheet, draft.shape = draft.sheet, "Each row is an impression of a segment, which the bids value."
    segment = _take_segment(draft, first_will_do=len(sheet.names) == 1)
    draft.take("impression", draft.is_id, matters=False)
    _take_details(draft)
    decide_clock(draft)
    summaries.leave_out_rows(draft)
    decide_units(draft, named=False)
    if "supply" in draft.roles or draft.declined("supply") or draft.clock or not draft.is_unique(segment):
        return
    # A list that has each segment once, with a whole number beside it, may count their impressions.
    for j in draft.free():
        sample, is_id = draft.sample(j), not sheet.names[j] or j in sheet.keys or draft.keys[j].endswith("id")
        if sample.whole and not is_id and not np.isin(np.diff(sample.numbers), (0, 1)).all():
            either = f"{naming(supply=sheet.spelt(j))} or {naming(supply='none')}"
            draft.doubt(j, f"may count each segment's impressions; settle it with {either}")


def decide_transposed(draft: Draft) -> None:
    """Here the headings name impressions or segments, so none is an advertiser's."""
    draft.shape, draft.claimed = "Each row is an advertiser, with a column for each impression or segment.", set()
    if draft.take("advertiser") is None and (stated := draft.stated("impression")):
        draft.assign(stated[0], "advertiser", STATED)
    _take_terms(draft)
    labels = wide_columns.set_labels_aside(draft)
    if "advertiser" not in draft.roles and labels and not draft.declined("advertiser"):
        draft.assign(min(labels, key=lambda j: draft.sample(j).kind != "text"), "advertiser", "it labels the rows")
    summaries.leave_out_rows(draft)
    summaries.leave_out_columns(draft)
    decide_units(draft, named=False)
    _require_values(draft)


def decide_turned(draft: Draft) -> None:
    """The numbers of a transposed table, turned into a wide one. A row that is labelled like a role has it."""
    draft.shape = "Its rows are read as columns."
    if draft.options.file.startswith("log") and draft.options.release != "0.1.0":
        _take_details(draft, wide=True)
        decide_clock(draft)
    draft.values = [j for j in range(len(draft.sheet.names)) if j not in draft.uses]
    wide_columns.confirm_roles(draft)
    decide_units(draft, named=True)
    _require_values(draft)


def _take_segment(draft: Draft, first_will_do: bool) -> int:
    """The column that is named, or else has the other file's segments, or else has a usual heading."""
    free, listed = draft.free()[:50], draft.request.listed()
    shares = {j: draft.share_in(j, listed) for j in free if not draft.sample(j).fractional}
    usual = [j for j in draft.headed(HEADINGS["segment"]) if shares.get(j)]
    if (
        j := draft.take("segment", lambda j: j in usual and shares[j] == max(map(shares.__getitem__, usual)))
    ) is not None:
        return j
    texts = [j for j in shares if draft.sample(j).kind == "text" and shares[j] > 0]
    if texts and not draft.declined("segment"):
        return draft.assign(max(texts, key=shares.__getitem__), "segment", "the other file has its segments")
    if (j := draft.take("segment")) is not None:
        return j
    if not first_will_do or not free:
        raise draft.sheet.error(
            None, None, f"no column is headed segment or keyword; name it with {naming(segment='NAME')}"
        )
    return draft.assign(free[0], "segment", "it comes first")


def _take_details(draft: Draft, wide: bool = False) -> None:
    """The roles that describe an impression. In a `wide` table, a column must fit its role or be an advertiser."""

    def is_outcome(column: int) -> bool:
        sample = draft.sample(column)
        truths = sample.kind == "text" and all(str(cell).strip().lower() in ("true", "false") for cell in sample.cells)
        return truths or (draft.is_amount(column) and not (wide and sample.fractional))

    draft.take("supply")
    draft.take("price", draft.is_amount)
    draft.take("outcome", is_outcome, matters=draft.request.timed)
    draft.take("period", lambda j: _is_period(draft, j))


def _is_period(draft: Draft, column: int) -> bool:
    """Each period brings a new budget, so text must be more than a label that happens to have such a heading."""
    sample = draft.sample(column)
    if sample.kind != "text" or draft.options.release:
        return not sample.fractional
    numbered = 2 * sum(bool(re.search(r"\d", str(cell))) for cell in sample.cells) > len(sample.cells)
    if draft.keys[column] == "period":
        return numbered or draft.in_runs(column) or "advertiser" in draft.roles
    if numbered and "price" not in draft.roles and not draft.declined("period") and len(set(sample.cells)) > 1:
        either = f"{naming(period=draft.sheet.spelt(column))} or {naming(period='none')}"
        draft.doubt(column, f"may name periods, each with a budget of its own; settle it with {either}")
    return "price" in draft.roles


def _take_advertiser(draft: Draft) -> bool:
    """Whether the table is long. If so, its advertiser and value are taken."""
    sheet, known, stated = draft.sheet, draft.request.known, draft.stated("advertiser")
    if draft.declined("advertiser"):
        return False
    # In a long table, an advertiser may be called like one of its headings.
    listing = [j for j in draft.outer if draft.keys[j] in HEADINGS["advertiser"] and draft.share_in(j, known) >= MOSTLY]
    if (stated or listing) and all(any(draft.keys.get(j) in own for own in HEADINGS.values()) for j in draft.claimed):
        draft.claimed = set()
    usual = draft.headed(HEADINGS["advertiser"])
    others = [j for j in draft.free()[:50] if not draft.claimed and draft.sample(j).kind == "text" and j not in usual]
    budgeted = [j for j in (*usual, *others) if draft.share_in(j, known) >= MOSTLY]
    if not (found := stated or budgeted or usual):
        return False
    evidence = STATED if stated else "the budgets have its names" if budgeted else ""
    if draft.take("value", draft.is_amount) is not None:
        column = found[0] if evidence else draft.choose("advertiser", found)
        draft.assign(column, "advertiser", evidence or "it has a usual heading")
        return True
    if evidence or (draft.keys[found[0]].startswith("advertiser") and found[0] not in sheet.keys):
        remedy = (
            f"use {naming(value='NAME')} if this is a long table, or {flag('transpose')} if each row is an advertiser"
        )
        raise sheet.error(
            None, None, f"column {sheet.title(found[0])} lists advertisers, but none has their values; {remedy}"
        )
    return False


def _take_terms(draft: Draft, several: bool = False) -> None:
    """An advertiser's budget and target. A table of `several` has a budget only if the user says so, as one of them
    may be called Budget."""
    draft.take("target_cost", draft.is_amount)
    budget = draft.take("budget", lambda j: not several and draft.is_amount(j), matters=not draft.request.budgeted)
    if budget is not None and draft.request.budgeted:
        draft.leave(draft.roles.pop("budget"), "the budgets are given elsewhere")
        draft.notes.append(f"The budgets in {draft.sheet.short} were left out, since they are given elsewhere.")


def _long(draft: Draft) -> None:
    draft.values, key = [draft.roles["value"]], draft.roles.get("impression")
    _take_terms(draft)
    if "segment" not in draft.roles:
        # Dates under an unknown heading are no time of an impression if its rows differ in them.
        dated = [j for j in draft.free() if key is not None and is_bare_date(draft.sheet.cell(draft.head, 0, j))]
        decide_clock(draft, barred=[j for j in dated if cells.varies(draft.codes(j), long_columns.impressions(draft))])
        for j in {*draft.scopes} - {*draft.uses}:
            draft.assign(j, "impression", "impressions are numbered within it")
    draft.shape = (
        f"Each row is an advertiser's value for {'a segment' if 'segment' in draft.roles else 'an impression'}."
    )
    if not draft.roles.keys() & {"segment", "impression"}:
        draft.shape = "Each row is an impression, which one advertiser values."
    summaries.leave_out_rows(draft, [j for j in draft.free()[:3] if draft.sample(j).kind == "text"])
    long_columns.settle_price(draft)
    decide_units(draft, named=False)


def _wide_or_alone(draft: Draft) -> None:
    features, row = draft.request.features, "a segment" if "segment" in draft.roles else "an impression"
    value = None if features else draft.take("value", lambda j: not draft.claimed and draft.is_amount(j))
    if not features:
        _take_terms(draft, value is None and sum(map(draft.is_amount, draft.free()[:50])) + len(draft.claimed) > 2)
    long_columns.settle_price(draft)
    labels = wide_columns.set_labels_aside(draft)
    if value is not None:
        draft.shape = f"Each row is {row}, with one advertiser's value."
        return _alone(draft, value, labels)
    draft.shape = f"Each row is {row}, with a column for each {'feature' if features else 'advertiser'}."
    for role in OF_BIDDING:
        # A feature may be called price.
        if len(draft.values) < features and role in draft.roles and role not in draft.options.columns:
            del draft.uses[j := draft.roles.pop(role)]
            draft.values = sorted([*draft.values, j])
    summaries.leave_out_rows(draft, labels)
    if not features:
        wide_columns.refuse_reports(draft)
        wide_columns.confirm_roles(draft)
    wide_columns.settle_disguised(draft)
    _require_values(draft)
    if not features:
        summaries.leave_out_columns(draft)
        wide_columns.refuse_long(draft, labels)
    decide_units(draft, named=not features)


def _alone(draft: Draft, value: int, labels: Collection[int]) -> None:
    """The log of one advertiser. Its other numbers are left out only if it is plainly a log of bidding."""
    sheet, known = draft.sheet, draft.request.known
    others, draft.values = [j for j in draft.values if draft.sample(j).kind != "empty"], [value]
    bidding = [sheet.names[draft.roles[role]] for role in ("price", "outcome") if role in draft.roles]
    like_names = len(bidding) == 1 and bidding[0].istitle() and sheet.names[value].istitle()
    if others and "value" not in draft.options.columns and (not bidding or like_names):
        remedy = f"If it is, use {naming(value=sheet.spelt(value))}. {LONG_OR_WIDE}"
        draft.doubt(value, f"may be one advertiser's values, beside other numbers. {remedy}")
    if len(known) != 1 and not draft.declined("advertiser"):
        ids = [draft.roles[role] for role in ("segment", "impression") if role in draft.roles]
        ids += [] if "price" in draft.roles else [*labels, *others, *(j for j, _ in draft.clock)]
        rivals = [k for j in ids[:20] for k in [*labels, *others][:20] if j != k and draft.is_double_key(j, k)]
        if rivals or known:
            seen = f"column {sheet.title(rivals[-1])} may list advertisers" if rivals else "there are several budgets"
            remedy = (
                f"If it is a long table, use {naming(advertiser='NAME', impression='NAME')}; if it is the log of one "
            )
            remedy += f"advertiser, use {naming(advertiser='none')} and one budget"
            raise sheet.error(None, None, f"has one column of values, but {seen}. {remedy}")
    summaries.leave_out_rows(draft, [*labels])
    decide_units(draft, named=False)
    draft.names = [sheet.names[value]] if sheet.headed else None


def _require_values(draft: Draft) -> None:
    if not draft.values:
        roles = some(f"{draft.sheet.title(j)} is the {role}" for role, j in draft.roles.items())
        raise draft.sheet.error(
            None, None, f"no column holds values{f' ({roles})' * bool(roles)}; see {flag('columns')}"
        )
