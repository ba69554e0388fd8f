"""Refuse a table whose columns would be read as advertisers, but which looks like something else: an ad platform's
report, one bidder's log, or a long table."""

import re
from itertools import combinations

import numpy as np

from scenarios.readers.cells.numbers import is_number
from scenarios.readers.file_report import first_few
from scenarios.readers.layout.draft import COMPARED, SAMPLED, Draft
from scenarios.readers.layout.wide_columns import OUTSIZED
from scenarios.readers.options import flag, role_flags
from scenarios.readers.sources.headings import HEADINGS, ID_HEADING, OF_BIDDING

_LONG_FLAGS = role_flags(impression="NAME", advertiser="NAME", value="NAME")
_IF_LONG = f"If it is a long table, name its columns with {_LONG_FLAGS}"
# The headings of what ad platforms measure. One match of `_METRIC` shows a report, unless it is written like the name
# First Impressions. A match of `_LIKE_METRIC` may well be a name, so it takes two.
_METRIC = re.compile(
    r"\b(impr(ess\w*|esiones)?|imps|spen[dt]|kosten|[ck]licks|clics|conversions|ctr|cvr|roas|quality score)\b|"
    r"^((bid ?)?floor( price)?|(reserve|clearing|second|winning) (price|bid)|position|pred|p click|is [a-z]+)$"
)
_QUALIFIERS = (
    "((total|avg|average|max|net|approved|unique|video|ad|media|daily|monthly|amount|link|paid|served|viewable|all) )*"
)
_LIKE_METRIC = re.compile(
    rf"{_QUALIFIERS}(clicks?|conversion|conv|costs?|e?cp[aceilmtv]|reach|frequency|(page ?)?views|"
    r"users|taps|revenue|sales|leads|installs|orders|purchases|results|sessions|roi|likes|shares|comments|followers|"
    r"engagements?|searches|search volume|competition)"
    r"( (per .*|rate|usd|eur|index.*))?|(top of|first) page (bid|cpc).*|"
    r"(banner|ad|slot|device|site|app)( \w+)? (pos|position|type|category|width|height)"
)
_COUNT = re.compile(
    r"(total|served)?(impressions|impressionen|impresiones|impr\.?|imps)|(avg\.?)?(monthly)?searches|(search)?volume"
)
_BID = re.compile(r"(max\.?|cp[cm])?bid(ding)?(price|amount|amt|value|usd|eur|cp[cm])?|max\.?cp[cm]")
_RATES = ("pctr", "predictedctr", "pcvr")


def _refuse(draft: Draft, cause: str, remedy: str = _IF_LONG, column: int | None = None) -> None:
    """Refuse the table, and name both the `remedy` and the flags that would read every column as an advertiser."""
    keep = role_flags(value="none", **{role: "none" for role in draft.guessed if draft.is_amount(draft.roles[role])})
    if not draft.declined("value") and not draft.by_position:
        draft.doubt(f"{cause}. {remedy}; if each column of numbers is an advertiser, use {keep}", column)


def refuse_reports(draft: Draft) -> None:
    if draft.claimed:
        return
    names = [draft.sheet.names[j] for j in draft.values[:200]]
    words = {name: " ".join(re.findall("[A-Z]?[a-z]+|[A-Z]+", name)).lower() for name in names}
    metrics = [name for name in names if _METRIC.search(words[name]) or _LIKE_METRIC.fullmatch(words[name])]
    sure = any(_METRIC.search(words[name]) and not _is_name(name, words[name]) for name in metrics)
    if sure or len(metrics) >= min(2 - ("outcome" in draft.roles), len(names)):
        counts = _counts(draft)
        supply = role_flags(supply=draft.sheet.in_flag(counts[0])) if counts else ""
        worth = f"{role_flags(value='NAME')} {supply}".strip()
        remedy = f"Name what an impression is worth with {worth}, and any column of advertisers with "
        remedy += role_flags(advertiser="NAME")
        if len(metrics) == 1 < len(names):
            others = supply if counts and metrics == [draft.sheet.names[counts[0]]] else flag("ignore", metrics[0])
            remedy = f"If the other columns are, use {others}. Otherwise, n{remedy[1:]}"
        _refuse(draft, f"looks like a report, whose metrics ({first_few(metrics)}) are no advertisers", remedy)
    if _have_unlike_units(draft):
        cause = f"looks like a report, whose columns ({first_few(names)}) are not in one unit as values are"
        _refuse(draft, cause, f"Name what an impression is worth with {role_flags(value='NAME')}")
    columns = [own for j in draft.values[:COMPARED] if len(own := draft.sample(j).numbers) > 3]
    flags = any(np.isin(own, (0, 1)).all() and own.mean() < 0.5 for own in columns)
    rates = [np.median(own) for own in columns if 0 < own.min() <= own.max() < 1]
    if flags and rates and any(np.median(own) > max(1, OUTSIZED * min(rates)) for own in columns):
        remedy = f"If so, name the columns with {role_flags(outcome='NAME', price='NAME', value='NAME')}"
        _refuse(draft, "looks like one advertiser's clicks, prices and predicted rates", remedy)


def _have_unlike_units(draft: Draft) -> bool:
    """Whether the columns look like metrics, in any language. They do if only some are percentages, or if they form a
    funnel: large counts such as impressions, far smaller ones such as clicks, and a third kind of number."""
    samples = {j: draft.sample(j) for j in draft.values[:COMPARED] if draft.sample(j).numbers.any()}
    if len({str(own.cells[0]).rstrip().endswith("%") for own in samples.values()}) > 1:
        return True
    numbers = dict(zip(samples, np.nan_to_num(draft.sheet.likely_numbers(draft.head, [*samples])[:SAMPLED]).T))
    counts = sorted((numbers[j] for j, own in samples.items() if own.whole), key=np.sum, reverse=True)
    if len(counts) < 2 or not draft.labels or "segment" in draft.roles or counts[0].mean() < OUTSIZED:
        return False
    steps = [own for own in counts[1:] if (own <= counts[0]).all() and 10 * own.sum() <= counts[0].sum()]
    return bool(steps) and (len(counts) < len(samples) or 3 * steps[-1].sum() <= steps[0].sum())


def _is_name(heading: str, words: str) -> bool:
    """Whether a heading reads as a name: it is in title case, and does not start with a metric."""
    measured = _METRIC.match(re.sub(f"^{_QUALIFIERS}", "", words)) or _LIKE_METRIC.fullmatch(words)
    return bool(re.fullmatch("[A-Z][a-z]+( [A-Z][a-z]+)+", heading)) and not measured


def _counts(draft: Draft) -> list[int]:
    """The columns that say how many impressions a row of a log stands for, if none has been given that role."""
    if draft.roles.keys() & {"supply", "segment"} or draft.declined("supply"):
        return []
    headed = (j for j in draft.free("numbers") if _COUNT.fullmatch(draft.keys[j]))
    return [j for j in headed if (draft.sample(j).numbers != 1).any()]


def refuse_ignored_amounts(draft: Draft) -> None:
    """With one column of values, other numbers are left out. Refuse if one may be the real value or the supply. A bid
    may be the value beside a predicted rate, but not in a log with prices, where it is only what was offered."""
    value = draft.roles["value"]
    if draft.keys.get(value) in _RATES and "value" not in draft.options.columns and "price" not in draft.roles:
        draft.choose("value", [value, *(j for j in draft.free("numbers") if _BID.fullmatch(draft.keys[j]))])
    refuse_counts(draft)


def refuse_counts(draft: Draft) -> None:
    """Refuse a column that may be the supply, unless the user has named the value and the log has no outcomes."""
    for j in _counts(draft) if "value" not in draft.options.columns or "outcome" in draft.roles else ():
        draft.doubt_role("supply", j, "may count the impressions that each row stands for")


def refuse_mistyped(draft: Draft, labels: list[int]) -> None:
    """Refuse a column of text that follows the first advertiser and is partly numbers, as it may hold values."""
    for j in labels if not draft.claimed and not draft.by_position else ():
        sample, is_id = draft.sample(j), j in draft.sheet.key_columns or ID_HEADING.fullmatch(draft.sheet.names[j])
        if j > draft.values[0] and sample.kind == "text" and 3 * len(sample.numbers) >= len(sample.cells) and not is_id:
            word = next(cell for cell in sample.cells if not is_number(cell))
            remedy = f"mend it if it holds values, or else use {flag('ignore', draft.sheet.in_flag(j))}"
            draft.doubt(f"has both numbers and text such as {str(word)[:40]!r}; {remedy}", j)


def refuse_long(draft: Draft, labels: list[int]) -> None:
    if {*draft.values} <= draft.claimed:
        return
    if any(draft.is_double_key(*pair) for pair in _possible_keys(draft)):
        _refuse(draft, "two of its columns together tell its rows apart")
    if draft.claimed:
        return
    bids, samples = "segment" in draft.roles, [draft.sample(j) for j in draft.values[:50]]
    if bids and (stray := draft.headed([heading for role in OF_BIDDING for heading in HEADINGS[role]])):
        _refuse(draft, f"describes impressions, not bids; {flag('ignore')} leaves it out", column=stray[0])
    mixed = any(sample.whole for sample in samples) and any(sample.fractional for sample in samples)
    listing = [j for j in labels if draft.sample(j).kind == "text" and draft.keys[j] in HEADINGS["advertiser"][:-1]]
    if nested := [j for j in labels if any(str(cell).startswith("[{") for cell in draft.sample(j).cells)]:
        remedy = f"give each a row, or use {flag('ignore', draft.sheet.in_flag(nested[0]))}"
        draft.doubt(f"holds lists of records; {remedy}", nested[0])
    if listing and (bids or mixed or len(samples) == 1):
        _refuse(draft, "may list advertisers, as in a report", column=listing[0])


def _possible_keys(draft: Draft) -> list[tuple[int, int]]:
    """The pairs of columns that could be the impression and the advertiser, if the last numbers were the value."""
    (*ids, value), clock = draft.values, {j for j, _ in draft.clock}
    keys = [j for j in draft.labels if j != draft.roles.get("period")]
    if not ids:
        return [pair for pair in combinations(keys, 2) if not {*pair} <= clock]
    # Small whole values repeat by chance. So an id must repeat often, and either come first or be sorted into runs
    # beside values that are fractions.
    whole = len(ids) <= 2 and all(draft.sample(j).whole and draft.is_filled(j) for j in ids)
    if not whole or any(draft.codes(j).max() + 1 >= 0.7 * len(draft.head.rows) for j in ids):
        return []
    sorted_by = draft.sample(value).fractional and any(map(draft.in_runs, ids))
    if len(ids) == 2:
        return [(ids[0], ids[1])] * (sorted_by and len(draft.head.rows) > 4)
    return [(ids[0], j) for j in keys if j not in clock and (sorted_by or ids[0] < j)]


def refuse_several_advertisers(draft: Draft, value: int, labels: list[int]) -> None:
    """Refuse a log with one column of values if it may have several advertisers: in its other columns of numbers, in a
    column of names, or in the budgets. Beside a price or an outcome, other numbers are simply left out."""
    sheet, known = draft.sheet, draft.request.known
    others = [j for j in draft.values if draft.sample(j).kind != "empty"]
    bidding = [sheet.names[draft.roles[role]] for role in ("price", "outcome") if role in draft.roles]
    like_names = len(bidding) == 1 and bidding[0].istitle() and sheet.names[value].istitle()
    if others and "value" not in draft.options.columns and (not bidding or like_names):
        remedy = f"If so, use {role_flags(value=sheet.in_flag(value))}. {_IF_LONG}"
        _refuse(draft, "may be one advertiser's values, beside other numbers", remedy, value)
    ids = [draft.roles[role] for role in ("segment", "impression") if role in draft.roles]
    ids += [] if "price" in draft.roles else [*labels, *others, *(j for j, _ in draft.clock)]
    rivals = [k for j in ids[:20] for k in [*labels, *others][:20] if j != k and draft.is_double_key(j, k)]
    if (rivals or known) and len(known) != 1 and not draft.declined("advertiser"):
        seen = f"column {sheet.title(rivals[-1])} may list advertisers" if rivals else "there are several budgets"
        remedy = f"if it is the log of one advertiser, use {role_flags(advertiser='none')} and one budget"
        raise sheet.error(f"has one column of values, but {seen}. {_IF_LONG}; {remedy}")
