"""Decide the shape of a log or a table of bids, and the role of each column."""

import re

import numpy as np

from scenarios.readers.file_report import first_few
from scenarios.readers.layout import long_columns, lookalikes, summaries, wide_columns
from scenarios.readers.layout.draft import SEARCHED, STATED, Draft
from scenarios.readers.layout.money_units import decide_units
from scenarios.readers.layout.time_columns import decide_clock
from scenarios.readers.options import flag, role_flags
from scenarios.readers.sources.headings import HEADINGS, KNOWN_HEADINGS

# A column lists the advertisers if at least this share of its distinct cells have budgets.
_MOSTLY = 0.5


def decide_log(draft: Draft) -> None:
    if not draft.request.features and _take_advertiser(draft):
        _take_details(draft)
        long_columns.take_impression(draft)
        decide_clock(draft, barred=long_columns.other_dates(draft))
        long_columns.refuse_reused_ids(draft)
        return _long(draft, "an impression")
    draft.take("impression", draft.is_id, matters=False)
    _take_details(draft, wide=True)
    decide_clock(draft, barred=wide_columns.named_like_units(draft))
    return _features(draft) if draft.request.features else _wide(draft, "an impression")


def decide_bids(draft: Draft) -> None:
    _take_segment(draft, first_will_do=True)
    if supply := draft.headed(HEADINGS["supply"]):
        cause = f"belongs in the log, which counts the impressions; {flag('ignore')} leaves it out"
        raise draft.sheet.error(cause, supply[0])
    return _long(draft, "a segment") if _take_advertiser(draft) else _wide(draft, "a segment")


def decide_segments(draft: Draft) -> None:
    sheet, draft.shape = draft.sheet, "Each row is an impression of a segment, which the bids value."
    segment = _take_segment(draft, first_will_do=len(sheet.names) == 1)
    draft.take("impression", draft.is_id, matters=False)
    _take_details(draft)
    decide_clock(draft)
    summaries.leave_out_rows(draft)
    decide_units(draft)
    if "supply" in draft.roles or draft.declined("supply") or draft.clock or not draft.is_unique(segment):
        return
    # A list that has each segment once, with a whole number beside it, may count their impressions.
    for j in draft.free():
        sample, is_id = draft.sample(j), not sheet.names[j] or j in sheet.key_columns or draft.keys[j].endswith("id")
        if sample.whole and not is_id and not np.isin(np.diff(sample.numbers), (0, 1)).all():
            draft.doubt_role("supply", j, "may count each segment's impressions")


def decide_transposed(draft: Draft) -> None:
    """Decide a table with a row per advertiser. Its headings name impressions or segments, never advertisers."""
    draft.shape, draft.claimed = "Each row is an advertiser, with a column for each impression or segment.", set()
    if draft.take("advertiser") is None and (stated := draft.stated("impression")):
        draft.assign(stated[0], "advertiser", STATED)
    _take_budget_and_target(draft)
    labels = wide_columns.set_labels_aside(draft)
    if "advertiser" not in draft.roles and labels and not draft.declined("advertiser"):
        draft.assign(min(labels, key=lambda j: draft.sample(j).kind != "text"), "advertiser", "it labels the rows")
    _require_values(draft)
    summaries.leave_out_rows(draft)
    summaries.leave_out_columns(draft)
    decide_units(draft)


def decide_turned(draft: Draft) -> None:
    """Decide a transposed table once it has been turned into a wide one, where a row such as price is a column."""
    draft.shape = "Its rows are read as columns."
    if draft.options.file.startswith("log") and draft.options.release != "0.1.0":
        _take_details(draft, wide=True)
        decide_clock(draft, barred=wide_columns.named_like_units(draft))
    draft.values = [j for j in range(len(draft.sheet.names)) if j not in draft.uses]
    _require_values(draft)
    wide_columns.confirm_roles(draft)
    decide_units(draft, named=True)


def _take_segment(draft: Draft, first_will_do: bool) -> int:
    """Take the column that the user named, or else has the other file's segments, or else has a usual heading."""
    free, usual = draft.free()[:SEARCHED], draft.headed(HEADINGS["segment"])
    shares = {j: draft.share_in(j, draft.request.other_names()) for j in free if not draft.sample(j).fractional}
    listed = [j for j in usual if shares.get(j)] or [j for j in draft.free("text") if shares.get(j)]
    if listed and not draft.stated("segment") and not draft.declined("segment"):
        best = [j for j in listed if shares[j] == max(map(shares.__getitem__, listed))]
        return draft.assign(draft.choose("segment", best), "segment", "the other file has its segments")
    if (j := draft.take("segment")) is not None:
        return j
    if not first_will_do or not free:
        raise draft.sheet.error(f"no column is headed segment or keyword; name it with {role_flags(segment='NAME')}")
    return draft.assign(free[0], "segment", "it comes first")


def _take_details(draft: Draft, wide: bool = False) -> None:
    """Take the roles that describe an impression. In a `wide` table, fractions are values and never outcomes."""

    def is_outcome(column: int) -> bool:
        sample = draft.sample(column)
        truths = sample.kind == "text" and all(str(cell).strip().lower() in ("true", "false") for cell in sample.cells)
        return truths or (draft.is_amount(column) and not (wide and sample.fractional))

    draft.take("supply")
    draft.take("price", draft.is_amount)
    draft.take("outcome", is_outcome, matters=draft.request.timed)
    long_columns.settle_inside_price(draft)
    draft.take("period", lambda j: _is_period(draft, j))


def _is_period(draft: Draft, column: int) -> bool:
    """Whether a column with a period's heading gives periods. Each brings a new budget, so text needs more evidence."""
    sample = draft.sample(column)
    if sample.kind != "text" or draft.options.release or "price" in draft.roles:
        return not sample.fractional
    numbered = 2 * sum(bool(re.search(r"\d", str(cell))) for cell in sample.cells) > len(sample.cells)
    if draft.keys[column] == "period":
        return numbered or draft.in_runs(column) or "advertiser" in draft.roles
    if numbered and draft.codes(column).any():
        draft.doubt_role("period", column, "may name periods, each with a budget of its own")
    return False


def _take_advertiser(draft: Draft) -> bool:
    """Take the columns of the advertiser and the value if the table is long, and return whether it is."""
    sheet, known, stated = draft.sheet, draft.request.known, draft.stated("advertiser")
    if draft.declined("advertiser"):
        return False
    usual = draft.headed(HEADINGS["advertiser"])
    others = [j for j in draft.free("text")[:SEARCHED] if not draft.claimed and j not in usual]
    budgeted = [j for j in (*usual, *others) if draft.share_in(j, known) >= _MOSTLY]
    if not (found := stated or budgeted or usual):
        return False
    evidence = STATED if stated else "the budgets have its names" if budgeted else ""
    # In a long table, an advertiser may be called like one of its headings.
    if evidence and all(draft.keys.get(j) in KNOWN_HEADINGS for j in draft.claimed):
        draft.claimed = set()
    if draft.take("value", draft.is_amount) is not None:
        column = found[0] if evidence else draft.choose("advertiser", found)
        draft.assign(column, "advertiser", evidence or "it has a usual heading")
    elif evidence or (draft.keys[found[0]].startswith("advertiser") and found[0] not in sheet.key_columns):
        value, transpose = role_flags(value="NAME"), flag("transpose")
        remedy = f"{value} if this is a long table, or {transpose} if each row is an advertiser"
        raise sheet.error(f"lists advertisers, but no column has their values; use {remedy}", found[0])
    return "advertiser" in draft.roles


def _take_budget_and_target(draft: Draft, several: bool = False) -> None:
    """Take the columns of the budget and the cost target. In a wide table of `several` advertisers, one may be called
    Budget, so only the user can give that role."""
    draft.take("target_cost", draft.is_amount)
    draft.take("budget", lambda j: not several and draft.is_amount(j), matters=not draft.request.budgeted)
    if "budget" in draft.roles and draft.request.budgeted:
        draft.withdraw("budget", "the budgets are given elsewhere")


def _long(draft: Draft, row: str) -> None:
    draft.values, draft.shape = [draft.roles["value"]], f"Each row is an advertiser's value for {row}."
    _take_budget_and_target(draft)
    lookalikes.refuse_ignored_amounts(draft)
    summaries.leave_out_rows(draft, draft.free("text")[:3])
    if "impression" in draft.roles:
        long_columns.settle_scopes_and_price(draft)
    decide_units(draft)


def _wide(draft: Draft, row: str) -> None:
    value = None if len(draft.claimed) > 1 else draft.take("value", lambda j: not draft.claimed and draft.is_amount(j))
    several = value is None and sum(map(draft.is_amount, draft.free()[:SEARCHED])) + len(draft.claimed) > 2
    _take_budget_and_target(draft, several)
    labels = wide_columns.set_labels_aside(draft)
    if value is not None:
        lookalikes.refuse_ignored_amounts(draft)
        lookalikes.refuse_several_advertisers(draft, value, labels)
        draft.shape, draft.values = f"Each row is {row}, with one advertiser's value.", [value]
        draft.names = [draft.sheet.names[value]] * draft.sheet.headed
        summaries.leave_out_rows(draft, labels)
        return decide_units(draft)
    draft.shape = f"Each row is {row}, with a column for each advertiser."
    _require_values(draft)
    summaries.leave_out_rows(draft, labels)
    lookalikes.refuse_reports(draft)
    lookalikes.refuse_counts(draft)
    wide_columns.confirm_roles(draft)
    wide_columns.settle_ids_and_times(draft)
    summaries.leave_out_columns(draft)
    lookalikes.refuse_long(draft, labels)
    lookalikes.refuse_mistyped(draft, labels)
    return decide_units(draft, named=True)


def _features(draft: Draft) -> None:
    draft.shape = "Each row is an impression, with a column for each feature."
    labels = wide_columns.set_labels_aside(draft)
    for role in draft.guessed:
        # A feature may be called price.
        if len(draft.values) < draft.request.features:
            del draft.uses[j := draft.roles.pop(role)]
            draft.values = sorted([*draft.values, j])
    _require_values(draft)
    summaries.leave_out_rows(draft, labels)
    wide_columns.settle_ids_and_times(draft)
    decide_units(draft)


def _require_values(draft: Draft) -> None:
    if not draft.values:
        roles = first_few(f"{draft.sheet.title(j)} is the {role}" for role, j in draft.roles.items())
        raise draft.sheet.error(f"no column holds values{f' ({roles})' * bool(roles)}; see {flag('columns')}")
