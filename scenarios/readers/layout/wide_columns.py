"""Decide which columns of a wide table hold values, and which ids, times or text."""

import re

import numpy as np

from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.dates import is_bare_date, is_stamp
from scenarios.readers.cells.units import heading_unit
from scenarios.readers.layout.draft import COMPARED, Draft
from scenarios.readers.layout.layout import LEFT_OUT
from scenarios.readers.options import flag, role_flags
from scenarios.readers.sources.headings import HEADINGS, ID_HEADING, OF_BIDDING

# A column whose least number is this many times the others' greatest holds ids or times, and no advertiser's values.
OUTSIZED = 100
# Headings of roles that are also names, as in Index Exchange, Fisher-Price, or the code of a country or a stock.
_NAMES = re.compile(
    "id|index|item|no|nr|row|request|auction|imp|price|clicks?|conversion|outcome|period|episode|supply|"
    "time|date|hour|ts|[mn]s|hrs?|min|sec"
)
# This many whole numbers that are all different are ids, since values would repeat.
_MANY = 50


def set_labels_aside(draft: Draft) -> list[int]:
    """Leave out the columns of text, times and ids, and return them. All other columns become the values."""
    sheet, labels = draft.sheet, []
    for j in draft.free():
        sample, name, key = draft.sample(j), sheet.names[j], draft.keys[j]
        # A company may be called Segment.
        usual = key in HEADINGS["impression"] or (key in HEADINGS["segment"] and name != "Segment")
        named_id = (usual or ID_HEADING.fullmatch(name)) and not sample.fractional
        if j in sheet.key_columns or sample.kind in ("text", "times"):
            draft.leave_out(j, sheet.key_columns.get(j, f"it holds {sample.kind}"))
        elif key in HEADINGS["time"] and "time" not in draft.options.columns:
            draft.leave_out(j, "another column gives the time")
        elif sheet.headed and not draft.declined("impression") and (not name or named_id):
            draft.leave_out(j, "it has the heading of an id" if name else "it has no heading")
        labels += [j] * (j in draft.uses and sample.kind != "empty")
    draft.values = [j for j in range(len(sheet.names)) if j not in draft.uses]
    return labels


def named_like_units(draft: Draft) -> list[int]:
    """Return the advertisers whose names look like units of time, such as US, MS or HR. Such a column is a time only if
    it shows two of three signs: a heading in lower case, whole numbers, and rising order or a date beside it."""
    found, dated = [], bool(draft.free("times"))
    for j in draft.free("numbers") if not draft.claimed and not draft.options.release else ():
        name, sample = draft.sheet.names[j], draft.sample(j)
        if len(name) <= 3 and heading_unit(name) and draft.keys[j] != "day":
            signs = name.islower() + sample.whole + (dated or bool((np.diff(sample.numbers) >= 0).all()))
            overruled = "time" in draft.options.columns and not name.islower()
            found += [j] * (signs < 2 or overruled or draft.keys[j] == "us")
    return found


def confirm_roles(draft: Draft) -> None:
    """Refuse a column such as Price or Time that may be an advertiser. It keeps its role only if the budgets name the
    advertisers, or if its cells or its position set it apart from them."""
    unsure = {*draft.uses} - {*draft.sheet.key_columns, *draft.user_named} if not draft.claimed else set()
    for j in sorted(j for j in unsure if _NAMES.fullmatch(draft.keys[j]) and draft.sample(j).kind == "numbers"):
        role = next((role for role, headings in HEADINGS.items() if draft.keys[j] in headings), "time")
        if role in draft.options.columns or _stands_apart(draft, j, role):
            continue
        if (holder := draft.roles.get(role)) == j:
            draft.doubt_role(role, j, "may be an advertiser")
        elif holder is not None or draft.uses[j].role == LEFT_OUT:
            other = "none" if role == "impression" or holder is None else draft.sheet.in_flag(holder)
            keep, ignore = role_flags(**{role: other}), flag("ignore", draft.sheet.in_flag(j))
            draft.doubt(f"may be an advertiser; use {keep} if it is, or else {ignore}", j)


def _stands_apart(draft: Draft, column: int, role: str) -> bool:
    sample, steps, first = draft.sample(column), np.diff(draft.sample(column).numbers), column < draft.values[0]
    name, rivals = draft.sheet.names[column], [draft.sample(j) for j in draft.values[:COMPARED]]
    # A heading in lower case, as the manual writes it, before or after all the advertisers, is meant as a role.
    documented = name.islower() and (first or column > draft.values[-1])
    larger = bool(sample.numbers.max(initial=0) > 10 * max(rival.numbers.max(initial=0) for rival in rivals))
    counting = not len(steps) or bool(np.median(steps) == 1 and steps.min() > 0)
    unlike = sample.whole and (name.islower() or not any(rival.whole for rival in rivals))
    # Among country codes such as SE and DK, ID or NO may be one more, however it is spelt or placed.
    code = "[a-z]{2}" if name.islower() else "[A-Z]{2,3}"
    coded = all(re.fullmatch(code, draft.sheet.names[j]) for j in (column, *draft.values[:COMPARED]))
    if role == "impression":
        unique = draft.is_unique(column) and (larger or len(steps) >= _MANY or (unlike and not coded))
        return counting or unique or (not coded and (first or documented))
    if role == "supply":
        return documented or unlike or (sample.whole and larger)
    if role == "time":
        hourly = sample.whole and (draft.keys[column] == "hour" or len(draft.clock) > 1)
        return counting or larger or (not coded and bool(documented or unlike or hourly or (steps >= 0).all()))
    if len(draft.roles.keys() & {*OF_BIDDING, "target_cost"}) > 1:
        return True
    if role == "period":
        return bool((documented and first) or np.isin(steps, (0, 1)).all() or (draft.in_runs(column) and 0 in steps))
    if role == "price":
        return documented or draft.request.budget_shares
    return bool(documented or "supply" in draft.roles or np.isin(sample.numbers, (0, 1)).all())


def settle_ids_and_times(draft: Draft) -> None:
    """Find the columns of values that look like ids or times. An id is left out if the budgets or a total's label
    confirm it. Otherwise the user is asked."""
    sheet, outer = draft.sheet, sorted({*draft.values[:COMPARED], *draft.values[-COMPARED:]})
    for j in outer if len(outer) > 1 and not draft.by_position else ():
        if j in draft.claimed or not (look := _hidden_role(draft, j, [k for k in outer if k != j])):
            continue
        role, cause = look
        is_id = role == "impression" and (draft.claimed or _labels_a_total(draft, j))
        if is_id and len({*draft.values} - {*draft.uses}) > 1:
            draft.leave_out(j, f"it {cause}, and " + ("has no budget" if draft.claimed else "has the label of a total"))
        elif not (draft.declined(role) or draft.declined("value")):
            columns = [*(k for k, _ in draft.clock if role == "time"), j]
            remedy = role_flags(**{role: "+".join(map(sheet.in_flag, columns))})
            if role == "impression" and draft.roles.keys() & {"impression", "segment"}:
                remedy = flag("ignore", sheet.in_flag(j))
            draft.doubt(f"{cause}; use {remedy} if it is one, or {role_flags(value='none')} if it holds values", j)
    draft.values = [j for j in draft.values if j not in draft.uses]


def _labels_a_total(draft: Draft, column: int) -> bool:
    """Whether this is the first column and has a word, such as Total, in the sheet's own rows, totals included."""
    texts = cells.labels(draft.sheet.first.columns[0])[1] if column == 0 and draft.left_out else []
    return any(text[:1].isalpha() and not draft.sheet.reader.is_empty(text) for text in texts)


def _hidden_role(draft: Draft, column: int, others: list[int]) -> tuple[str, str] | None:
    """The role that a column of numbers may really have, and why."""
    sample, rivals = draft.sample(column), [draft.sample(k) for k in others]
    numbers, steps, unlike = sample.numbers, np.diff(sample.numbers), any(rival.fractional for rival in rivals)
    if len(numbers) < 2 or not draft.is_filled(column):
        return None
    greatest = sorted(rival.numbers.max() for rival in rivals if rival.numbers.any()) or [np.inf]
    outsized = numbers.min() > OUTSIZED * greatest[(len(greatest) - 1) // 2]
    if (outsized or (len(numbers) > 3 and (steps >= 0).all() and steps.any())) and is_stamp(numbers):
        return ("impression", "looks like a second time") if draft.clock else ("time", "looks like a time")
    if not sample.whole:
        return None
    if [j for j, _ in draft.clock] == [column - 1] and is_bare_date(draft.sheet.cell(draft.head, 0, column - 1)):
        within = steps[np.diff(draft.codes(column - 1))[: len(steps)] == 0]
        if unlike and numbers.max() <= 24 and within.any() and (within >= 0).all():
            return "time", "stands beside the date like an hour"
    first = column == 0 and (len(numbers) > 5 or _labels_a_total(draft, column))
    twin = any(np.array_equal(numbers, draft.sample(k).numbers) for k in draft.labels)
    if (steps == 1).all() and (first or outsized or (unlike and (twin or (len(numbers) > 3 and numbers[0] <= 1)))):
        return "impression", "counts up like an id"
    named = draft.keys.get(column, "").endswith("id") and numbers.min() > max(100, 10 * greatest[0])
    if named or ((unlike or "outcome" in draft.roles) and outsized and len(numbers) > 2):
        return "impression", "holds whole numbers, unlike the other columns, as an id does"
    return None
