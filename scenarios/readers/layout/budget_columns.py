"""Decide the layout of a table of advertisers and their budgets."""

import re

import numpy as np

from scenarios.readers.cells.dates import are_serial_days, is_stamp, is_time
from scenarios.readers.file_report import first_few
from scenarios.readers.layout import summaries
from scenarios.readers.layout.draft import Draft
from scenarios.readers.layout.layout import BUDGET_NUMBERS
from scenarios.readers.layout.money_units import decide_units
from scenarios.readers.options import role_flags
from scenarios.readers.sources.headings import DAILY, HEADINGS, ID_HEADING

_NOT_IN_FIRST_RELEASE = ("budget_share", "target_cost", "period")
_NO_MONEY = ("impressions", *HEADINGS["outcome"])
_OF_DATES = {"start": "starts?|begins?", "stop": "stops?|ends?"}
_USED = re.compile("remain|left|spent|used|id$")
_KIND = re.compile(rf"(?i){DAILY.pattern}|lifetime|total")


def decide_budgets(draft: Draft) -> None:
    sheet, release, draft.shape = draft.sheet, draft.options.release, "Each row gives an advertiser's budget."
    if not release:
        _take_daily(draft)
    for key in (key for key in (*BUDGET_NUMBERS, "period", "utility", "policy") if key not in draft.roles):
        if release != "0.1.0" or key not in _NOT_IN_FIRST_RELEASE:
            flight = key in ("start", "stop") and not release
            fits = None if flight else lambda j: draft.sample(j).kind != "times"
            draft.take(key, fits, HEADINGS.get(key, [key.replace("_", "")]))
    for key in (key for key in _OF_DATES if key not in draft.roles and not release):
        spelling = re.compile(f"(campaign|flight|schedule)?({_OF_DATES[key]})(date|time|day|at)?")
        draft.take(key, lambda j: _has_dates(draft, j), [key, *filter(spelling.fullmatch, draft.keys.values())])
    if {"budget", "budget_share"} <= draft.roles.keys():
        both = sheet.likely_numbers(draft.head, [draft.roles["budget"], draft.roles["budget_share"]])
        if (~np.isnan(both)).all(axis=1).any():
            draft.leave_out(draft.roles.pop("budget_share"), "the budgets are given as amounts")
    about_budget = [j for j in draft.free() if "budget" in draft.keys[j]]
    for j in about_budget if release != "0.1.0" and "budget_type" not in draft.roles else ():
        if any(re.fullmatch("(?i)daily|lifetime", str(cell).strip()) for cell in draft.sample(j).cells):
            draft.assign(j, "budget_type", "it says which budgets are daily")
    _take_names(draft)
    if not draft.roles.keys() & {"budget", "budget_share"}:
        free = [j for j in draft.free() if not ID_HEADING.fullmatch(sheet.names[j]) and draft.keys[j] not in _NO_MONEY]
        numbers = [j for j in free if draft.sample(j).kind == "numbers" and j not in sheet.key_columns]
        numbers = [j for j in numbers if sheet.names[j]] or numbers
        named = [j for j in numbers if j in about_budget and not _USED.search(draft.keys[j])]
        if len(named) == 1:
            daily = "daily" in draft.keys[named[0]] and release == "0.2.0"
            draft.assign(named[0], "daily_budget" if daily else "budget", "its heading speaks of a budget")
        elif "daily_budget" not in draft.roles and (len(numbers) == 1 or len(free) == 1):
            j = draft.assign((numbers or free)[0], "budget", "it is the only column of numbers")
            draft.note(f"column {sheet.title(j)} was read as the budget.")
        elif "daily_budget" not in draft.roles:
            raise _no_column(draft, "budget")
    summaries.leave_out_rows(draft)
    decide_units(draft)


def _take_daily(draft: Draft) -> None:
    """Take the column of daily budgets, and any column that says for each row whether its budget is daily."""
    names, free = draft.sheet.names, [j for j in draft.free() if j not in draft.user_named and draft.sheet.headed]
    # A cap may be one on impressions, so it counts only where no column speaks of a budget.
    money = [j for j in free if re.search("budget|presup|orçam", draft.keys[j]) and not _USED.search(draft.keys[j])]
    money = money or [j for j in free if re.fullmatch("(daily)?(spend)?(cap|limit)(perday)?", draft.keys[j])]
    daily = [j for j in money if DAILY.search(names[j])]
    headings = ["dailybudget", *(draft.keys[j] for j in daily)]
    draft.take("daily_budget", lambda j: j in daily and draft.is_amount(j), headings)
    for j in (j for j in free if re.search("budget|period", draft.keys[j])):
        cells = [*map(str, draft.sample(j).cells)]
        if "budget_type" not in draft.roles and any(map(DAILY.search, cells)) and all(map(_KIND.search, cells)):
            draft.assign(j, "budget_type", "it says which budgets are daily")


def _has_dates(draft: Draft, column: int) -> bool:
    cells, numbers, _ = draft.sample(column)
    serial = "date" in draft.keys[column] and len(numbers) and are_serial_days(numbers)
    return bool(any(map(is_time, cells)) or is_stamp(numbers) or serial)


def _take_names(draft: Draft) -> None:
    usual = draft.headed(HEADINGS["advertiser"])
    texts = [j for j in draft.free("text") if j not in usual]
    candidates = usual + texts or draft.free()[: 1 + (len(draft.sheet.names) > 2) * 20]
    shares = {j: draft.share_in(j, draft.request.other_names()) for j in candidates if len(candidates) > 1}
    if not draft.stated("advertiser") and any(shares.values()):
        draft.assign(max(shares, key=shares.__getitem__), "advertiser", "the log has its names")
    elif draft.take("advertiser") is None:
        if len(candidates) != 1:
            raise _no_column(draft, "advertiser")
        draft.assign(candidates[0], "advertiser", "it holds the names")


def _no_column(draft: Draft, role: str) -> Exception:
    cause = f"expected the columns 'advertiser' and 'budget', but found {first_few(draft.sheet.names)}"
    return draft.sheet.error(f"{cause}; name one with {role_flags(**{role: 'NAME'})}")
