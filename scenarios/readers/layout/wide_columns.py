"""Decide which columns of a wide table hold values, and refuse a table that only looks like one."""

import re
from itertools import combinations

import numpy as np

from scenarios.readers.accounts import some
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.dates import is_bare_date
from scenarios.readers.layout.draft import SAMPLED, Draft
from scenarios.readers.layout.time_columns import is_stamp
from scenarios.readers.options import flag, naming
from scenarios.readers.sources.headings import HEADINGS, ID_HEADING

OF_BIDDING = ("price", "outcome", "period")
LONG_OR_WIDE = (
    f"If it is a long table, name its columns with {naming(impression='NAME', advertiser='NAME', value='NAME')}; "
    f"if each column of numbers is an advertiser, use {naming(value='none')}"
)
# No advertiser's least value is this many times every rival's greatest, but ids and stamps often are.
_OUTSIZED = 100
# Headings of roles that are also names, as in Index Exchange or Fisher-Price.
_WORDS = frozenset(
    [
        "index",
        "item",
        "no",
        "row",
        "request",
        "auction",
        "imp",
        "price",
        "click",
        "clicks",
        "conversion",
        "outcome",
        "period",
        "episode",
    ]
)
# What an ad platform measures. No advertiser is called like the first, and no two like the others.
_METRIC = re.compile(r"impr(ess\w*|esiones)?|imps|spen[dt]|kosten|[ck]licks|clics|conversions|ctr|cvr|roas")
_LIKE_METRIC = re.compile(
    rf"{_METRIC.pattern}|click(ed)?|conversion|conv|costs?|cp[acmv]|reach|frequency|views|revenue|sales|leads|installs|"
    "orders|purchases|results|engagements?|sessions|visits|budget|roi|rate|position|score"
)


def is_row_id(draft: Draft, column: int) -> bool:
    """Whether a column with the heading of an id is one. A row of a wide table shares its id with no other."""
    sample = draft.sample(column)
    if sample.whole and draft.keys[column] in _WORDS and column not in draft.sheet.keys and not draft.claimed:
        ids = len(set(sample.numbers)) > 0.9 * len(sample.numbers) or (np.diff(sample.numbers) == 1).mean() > 0.5
        if not ids and not draft.options.columns.keys() & {"impression", "value"} and column > 0:
            either = f"{flag('ignore', draft.sheet.spelt(column))} if it is an id, or {naming(impression='none')} if it is an advertiser"
            draft.doubt(column, f"is headed like an id, but its numbers repeat; use {either}")
    return draft.is_id(column)


def set_labels_aside(draft: Draft) -> list[int]:
    """Leave out the columns of text, times and ids. The others may be values, and the labels are returned."""
    sheet, labels = draft.sheet, []
    for j in draft.free():
        sample, name, key = draft.sample(j), sheet.names[j], draft.keys[j]
        named_id = (key in HEADINGS["impression"] or ID_HEADING.fullmatch(name)) and not sample.fractional
        if j in sheet.keys:
            draft.leave(j, sheet.keys[j])
        elif sample.kind in ("text", "times"):
            draft.leave(j, f"it holds {sample.kind}")
        elif key in HEADINGS["time"] and "time" not in draft.options.columns:
            draft.leave(j, "another column gives the time")
        elif sheet.headed and not draft.declined("impression") and (not name or named_id):
            draft.leave(j, "it has the heading of an id" if name else "it has no heading")
        else:
            continue
        labels += [j] * (sample.kind != "empty")
    draft.values = [j for j in range(len(sheet.names)) if j not in draft.uses]
    return labels


def confirm_roles(draft: Draft) -> None:
    """An advertiser may be called Price or Time. Unless the budgets or a second such column show that the table is a
    log of bidding, the column's cells or its heading must set it apart from the advertisers."""
    sheet, stated = draft.sheet, draft.options.columns
    if draft.claimed or not draft.values:
        return
    found = [role for role in (*OF_BIDDING, "target_cost") if role in draft.roles]
    doubted = [
        (role, draft.roles[role]) for role in found if len(found) == 1 and draft.keys.get(draft.roles[role]) in _WORDS
    ]
    doubted += [
        ("time", j)
        for j in draft.outer
        if j in draft.uses and j not in sheet.keys and draft.keys[j] in HEADINGS["time"]
    ]
    highest = max(draft.sample(j).numbers.max(initial=0) for j in draft.values[:20])
    for role, j in doubted:
        sample, steps = draft.sample(j), np.diff(draft.sample(j).numbers)
        as_documented = sheet.names[j].islower() and not draft.values[0] < j < draft.values[-1]
        apart = {
            "price": as_documented or draft.request.shared,
            "outcome": as_documented or "supply" in draft.roles or np.isin(sample.numbers, (0, 1)).all(),
            "period": (as_documented and j < draft.values[0])
            or np.isin(steps, (0, 1)).all()
            or (draft.in_runs(j) and not steps.all()),
            "time": as_documented
            or sample.whole
            or (steps >= 0).all()
            or sample.numbers.max(initial=0) > 10 * highest
            or len(draft.clock) > 1,
        }
        if (
            sample.kind == "numbers"
            and role not in stated
            and sheet.names[j] not in draft.options.ignore
            and not apart.get(role, True)
        ):
            own = draft.roles.get(role, j)
            advertiser = naming(**{role: "none" if own == j else sheet.spelt(own)})
            other = naming(**{role: sheet.spelt(j)}) if own == j else flag("ignore", sheet.spelt(j))
            draft.doubt(
                j,
                f"may be an advertiser; use {advertiser} if it is, or {other} if it is a {role}".replace("a o", "an o"),
            )


def settle_disguised(draft: Draft) -> None:
    """Ids and times under an unknown heading look like values. Where the budgets or a total show what they are,
    they are left out. Otherwise only the user can tell."""
    sheet, stated = draft.sheet, draft.options.columns
    if not sheet.headed and len(draft.values) == len(draft.request.known):
        return
    outer = sorted({*draft.values[:20], *draft.values[-20:]})
    for j in outer if len(outer) > 1 else ():
        if j in draft.claimed or not (look := _disguise(draft, j, [k for k in outer if k != j])):
            continue
        role, cause = look
        labels_total = (
            j == 0 and draft.left_out and any(cell[:1].isalpha() for cell in cells.labels(sheet.first.columns[0])[1])
        )
        if role == "impression" and (draft.claimed or labels_total):
            draft.leave(j, f"it {cause}, and " + ("has no budget" if draft.claimed else "has the label of a total"))
        elif not (draft.declined(role) or draft.declined("value")):
            taken = role in stated or role in draft.roles or "segment" in draft.roles
            remedy = flag("ignore", sheet.spelt(j)) if taken else naming(**{role: sheet.spelt(j)})
            if role == "time" and draft.clock:
                remedy = naming(time=f"{sheet.spelt(draft.clock[0].column)}+{sheet.spelt(j)}")
            draft.doubt(j, f"{cause}; use {remedy} if it is one, or {naming(value='none')} if it holds values")
    draft.values = [j for j in draft.values if j not in draft.uses]


def _disguise(draft: Draft, column: int, others: list[int]) -> tuple[str, str] | None:
    """The role that a column of numbers may really have, and why."""
    sample, rivals = draft.sample(column), [draft.sample(k) for k in others]
    numbers, steps = sample.numbers, np.diff(sample.numbers)
    if len(numbers) < max(min(len(draft.head.rows), SAMPLED) * 0.9, 2):
        return None
    greatest = [rival.numbers.max() for rival in rivals if rival.numbers.any()] or [np.inf]
    outsized = numbers.min() > _OUTSIZED * np.quantile(greatest, 0.5, method="lower")
    if (outsized or (len(numbers) > 3 and (steps >= 0).all() and steps.any())) and is_stamp(numbers):
        return ("impression", "looks like a second time") if draft.clock else ("time", "looks like a time")
    if not sample.whole:
        return None
    unlike, day = any(rival.fractional for rival in rivals), draft.clock[0].column if len(draft.clock) == 1 else None
    if (
        day == column - 1
        and unlike
        and is_bare_date(draft.sheet.cell(draft.head, 0, column - 1))
        and numbers.max() <= 24
    ):
        within = steps[np.diff(draft.codes(column - 1))[: len(steps)] == 0]
        if within.any() and (within >= 0).all():
            return "time", "stands beside the date like an hour"
    first = column == 0 and len(numbers) > 5
    twin = any(np.array_equal(numbers, draft.sample(k).numbers) for k in draft.labels)
    if (steps == 1).all() and (first or outsized or (unlike and (twin or (len(numbers) > 3 and numbers[0] <= 1)))):
        return "impression", "counts up like an id"
    named = draft.keys.get(column, "").endswith("id") and numbers.min() > max(100, 10 * min(greatest))
    if named or (unlike and outsized and len(numbers) > 2):
        return "impression", "holds whole numbers, unlike the other columns, as an id does"
    return None


def refuse_reports(draft: Draft) -> None:
    """The metrics of an ad report, and one bidder's clicks, prices and rates, would pass for advertisers."""
    sheet, by_position = draft.sheet, not draft.sheet.headed and len(draft.values) == len(draft.request.known)
    if draft.claimed or by_position or draft.declined("value"):
        return
    guessed = {role: j for role, j in draft.roles.items() if role in OF_BIDDING and draft.sample(j).kind == "numbers"}
    keep = naming(value="none", **{role: "none" for role in guessed if role not in draft.options.columns})
    words = {
        j: re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", sheet.names[j]).lower()) for j in draft.values[:200]
    }
    metrics = {j: found[-1] for j, own in words.items() if (found := [*filter(_LIKE_METRIC.fullmatch, own)])}
    plain = any(len(words[j]) == 1 and _METRIC.fullmatch(word) for j, word in metrics.items())
    lone = len(draft.values) == 1 and any(map(_METRIC.fullmatch, metrics.values()))
    if plain or lone or (metrics and len({*metrics.values()}) + ("outcome" in guessed) > 1):
        cause = f"looks like a report, whose metrics ({some(sheet.names[j] for j in metrics)}) are no advertisers"
        remedy = f"Name what an impression is worth with {naming(value='NAME')}, and any column of advertisers with "
        draft.doubt(
            None,
            f"{cause}. {remedy}{naming(advertiser='NAME')}; if each column of numbers is an advertiser, use {keep}",
        )
    columns = [own for j in draft.values[:20] if len(own := draft.sample(j).numbers) > 3]
    flags = any(np.isin(own, (0, 1)).all() and own.mean() < 0.5 for own in columns)
    rates = [np.median(own) for own in columns if 0 < own.min() <= own.max() < 1]
    if flags and rates and any(np.median(own) > max(1, _OUTSIZED * min(rates)) for own in columns):
        remedy = f"If so, name the columns with {naming(outcome='NAME', price='NAME', value='NAME')}"
        cause = "looks like one advertiser's clicks, prices and predicted rates"
        draft.doubt(None, f"{cause}. {remedy}; if each is an advertiser, use {keep}")


def _repeats_like_an_id(draft: Draft, column: int) -> bool:
    numbers = draft.sample(column).numbers
    filled = len(numbers) == min(len(draft.head.rows), SAMPLED)
    return draft.sample(column).whole and filled and len(set(numbers)) < 0.7 * len(numbers)


def refuse_long(draft: Draft, labels: list[int]) -> None:
    """A long table under unusual headings would pass for a market of its columns."""
    sheet, values, period = draft.sheet, draft.values, draft.roles.get("period")
    by_position = not sheet.headed and len(values) == len(draft.request.known)
    if draft.declined("value") or by_position or all(j in draft.claimed for j in values):
        return
    keys = [j for j in draft.labels if j != period]
    clock, ids = {part.column for part in draft.clock}, values[:-1]
    pairs = [pair for pair in combinations(keys, 2) if not {*pair} <= clock] if not ids else []
    if 0 < len(ids) < 3 and all(_repeats_like_an_id(draft, j) for j in ids):
        # Small whole values repeat by chance, so such an id must also stand in runs beside fractions, or come first.
        fractions = draft.sample(values[-1]).fractional and any(map(draft.in_runs, ids))
        pairs = [(ids[0], j) for j in keys if j not in clock and (fractions or ids[0] < j)]
        pairs = pairs if len(ids) == 1 else [(ids[0], ids[1])] * (fractions and len(draft.head.rows) > 4)
    if any(draft.is_double_key(*pair) for pair in pairs):
        draft.doubt(None, f"two of its columns together tell its rows apart. {LONG_OR_WIDE}")
    if draft.claimed:
        return
    bids, samples = "segment" in draft.roles, [draft.sample(j) for j in values[:50]]
    if bids and (stray := [j for j in values if any(draft.keys.get(j) in HEADINGS[role] for role in OF_BIDDING)]):
        draft.doubt(stray[0], f"describes impressions, not bids; {flag('ignore')} leaves it out. {LONG_OR_WIDE}")
    mixed = any(sample.whole for sample in samples) and any(sample.fractional for sample in samples)
    listing = [j for j in labels if draft.sample(j).kind == "text" and draft.keys[j] in HEADINGS["advertiser"][:-1]]
    if listing and (bids or mixed or len(samples) == 1):
        draft.doubt(listing[0], f"may list advertisers, as in a report. {LONG_OR_WIDE}")
