"""List the advertisers that a scenario or a table of budgets gives, and match them with those of a log."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.loading.schema import MAX_NAME, AdvertiserSpec, ScenarioSpec, validate
from scenarios.readers.cells.names import name_key
from scenarios.readers.file_report import FileReport
from scenarios.readers.layout.layout import Request
from scenarios.readers.options import OF_ONE_FILE, ReadOptions
from scenarios.readers.sources.opening import flags_taken
from scenarios.readers.sources.sheet import short_name
from scenarios.readers.tables.budgets import BudgetRow, FlightDate, read_budgets
from scenarios.readers.tables.details import ValueLog
from scenarios.readers.tables.logs import names_in
from scenarios.readers.tables.rows import rows_left_out

_OF_BUDGETS = ("advertiser", "budget", "daily_budget", "target_cost", "period", "start", "stop")
_BLANK = AdvertiserSpec(name="blank")


class Entry(NamedTuple):
    """An advertiser's settings, and the `place` where the user wrote them.

    by_period       its budget by the name of each period, if a table gives them so
    dates           its start or stop, if a table gives them as dates
    possible_total  its row in that table, if the row may be a total and no advertiser
    """

    place: str
    spec: AdvertiserSpec
    by_period: dict[str, float | str] | None = None
    dates: dict[str, FlightDate] | None = None
    possible_total: BudgetRow | None = None

    @property
    def adds_up(self) -> bool:
        return bool(self.possible_total and self.possible_total.adds_up)


def read_entries(spec: ScenarioSpec, budgets: Any, options: ReadOptions, label: str, log: Any) -> list[Entry]:
    """The advertisers of the scenario, of its file of them, or of `budgets`. `log` is the source of its log."""
    if spec.advertisers and spec.advertisers_file:
        raise InputError(f"{label}: give advertisers in the scenario or in a file, not both")
    entries = [Entry(f"{label}: advertisers[{i}] ({own.name!r:.60})", own) for i, own in enumerate(spec.advertisers)]
    flat = len(budgets.shape if hasattr(budgets, "shape") else np.shape(budgets)) == 1
    if isinstance(budgets, Mapping) or (flat and hasattr(budgets, "items")):
        budgets = list(budgets.items())
        if any(np.ndim(amount) for _, amount in budgets):
            given = [{"name": name, "budget": np.asarray(amount).tolist()} for name, amount in budgets]
            entries, budgets = [Entry("budgets", validate(AdvertiserSpec, own, "budgets")) for own in given], None
        else:
            budgets = pd.DataFrame(budgets, columns=["advertiser", "budget"])
    elif flat:
        raise InputError("budgets: expected a mapping from names, or a table with the columns advertiser and budget")
    if (source := spec.advertisers_file if budgets is None else budgets) is not None:
        files = [file for file in (log, spec.log and spec.log.bids) if file is not None]
        taken = {flag for file in files for flag in flags_taken(file, options)} if files else OF_ONE_FILE
        roles = {role: name for role, name in options.columns.items() if role in _OF_BUDGETS}
        # ROLE=none is about the log and not the budgets, except for start and stop, which only budgets have.
        roles = {role: name for role, name in roles.items() if name.lower() != "none" or role in ("start", "stop")}
        request = Request(other_names=cache(partial(names_in, files[-1], options))) if files else Request()
        entries = _from_table(read_budgets(source, options.for_side_file("advertisers", taken, columns=roles), request))
    refuse_duplicates([entry.spec.name for entry in entries], [entry.place for entry in entries])
    return entries


def _from_table(rows: list[BudgetRow]) -> list[Entry]:
    """Rows that name a period make one entry for each advertiser, with the other settings of its first."""
    entries: list[Entry] = []
    earlier: dict[str, Entry] = {}
    for row in rows:
        place, key = f"{row.label}, row {row.row}", name_key(row.settings["name"])
        possible_total = row if row.suspect else None
        if row.period is None or "budget" not in row.settings:
            entries.append(Entry(place, _spec(row.settings, place), None, row.dates, possible_total))
            continue
        if key not in earlier:
            earlier[key] = Entry(place, _spec(row.settings, place), {}, row.dates, possible_total)
            entries.append(earlier[key])
        first, budgets = earlier[key].spec, earlier[key].by_period
        assert budgets is not None
        if name_key(row.period) in budgets:
            raise InputError(f"{place}: a second budget for {first.name!r} in period {row.period}")
        for name in row.settings.keys() - {"name", "budget", "utility", "policy"}:
            if getattr(first, name) != row.settings[name]:
                raise InputError(f"{place}: {name} differs from {earlier[key].place}; only a budget may, by period")
        if row.dates not in ({}, earlier[key].dates):
            raise InputError(f"{place}: its dates differ from {earlier[key].place}; only a budget may, by period")
        budgets[name_key(row.period)] = row.settings["budget"]
    return entries


def _spec(settings: dict[str, Any], place: str) -> AdvertiserSpec:
    """Make a row's spec. Its numbers are already checked, so most rows skip validation, which is slow at 100,000."""
    if settings.keys() & {"utility", "policy"} or {"budget", "budget_share"} <= settings.keys():
        return validate(AdvertiserSpec, settings, place)
    checks.within(f"{place}: name", len(settings["name"]), MAX_NAME, "characters")
    return _BLANK.model_copy(update=settings)


def refuse_duplicates(names: list[str], places: list[str]) -> None:
    first: dict[str, int] = {}
    for i, name in enumerate(names):
        if (earlier := first.setdefault(name_key(name), i)) != i:
            raise InputError(f"{places[i]}: duplicate name {name!r}, also at {places[earlier]}")


def match(log: ValueLog, entries: list[Entry], options: ReadOptions) -> list[Entry]:
    """An entry for each of the log's advertisers, in its order and with its spelling."""
    entries = _without_totals(log, entries, options)
    names = [entries[0].spec.name] if log.single_advertiser and len(entries) == 1 else log.names
    names = names or _names_by_position(log.table.count, entries, options)
    refuse_duplicates(names, log.places)
    keys = [name_key(name) for name in names]
    by_key = {name_key(entry.spec.name): entry for entry in entries}
    if strangers := by_key.keys() - set(keys):
        if not options.where:
            first = next(own for key, own in by_key.items() if key in strangers)
            known = checks.suggest(first.spec.name, names[: checks.MAX_DENSE_ADVERTISERS])
            raise InputError(f"{first.place}: a budget for the unknown advertiser {first.spec.name!r}; {known}")
        options.note(
            f"{len(strangers):,} advertiser(s) with budgets have no rows that --where keeps, and were left out."
        )
    matched = []
    targets = [np.nan] * len(names) if log.targets is None else log.targets.tolist()
    for name, key, place, target in zip(names, keys, log.places, targets):
        if not name:
            raise InputError(f"{place}: an advertiser needs a name")
        entry = by_key.get(key) if entries else Entry(place, _spec({"name": name}, place))
        if entry is None:
            remedy = "give it one, or 0 if it sits out" + "; --ignore leaves a column out" * ("column" in place)
            raise InputError(f"{place}: advertiser {name!r} has no budget; {remedy}")
        changes: dict[str, Any] = {"name": name} if entry.spec.name != name else {}
        changes |= {"target_cost": target} if target == target and entry.spec.target_cost is None else {}
        matched.append(entry._replace(spec=entry.spec.model_copy(update=changes)) if changes else entry)
    return matched


def _without_totals(log: ValueLog, entries: list[Entry], options: ReadOptions) -> list[Entry]:
    """Leave out the rows of the budgets that look like totals, unless the log has such an advertiser."""
    named = log.names and not log.single_advertiser
    logged = set(map(name_key, log.names or ())) if named else set()
    if options.totals == "keep" or (not named and len(entries) == log.table.count):
        return entries
    kept, reasons = [], {}
    for entry in entries:
        if not entry.possible_total or name_key(entry.spec.name) in logged:
            kept.append(entry)
            continue
        row = entry.possible_total
        reasons[row.row] = f"{row.suspect}, and the log has no such advertiser"
        options.note(f"In {short_name(row.label)}, row {row.row} ({entry.spec.name!r:.40}) was left out as a total.")
        options.reports["advertisers, totals"] = FileReport(row.label, [], rows_left_out(reasons))
    return kept


def _names_by_position(count: int, entries: list[Entry], options: ReadOptions) -> list[str]:
    """Name the advertisers of a table without a header. Budgets with numbers for names match the columns by number, and
    any others match them in order."""
    given = [entry.spec.name for entry in entries]
    for prefix, first in (("advertiser-", 1), ("", 1), ("", 0)):
        names = [f"{prefix}{i + first}" for i in range(count)]
        if set(map(name_key, given)) <= set(names):
            return names
    if len(given) != count:
        cause = f"there are {len(given)} budgets for the {count} unnamed advertisers of the table"
        raise InputError(f"{entries[-1].place}: {cause}")
    options.note("The table does not name its advertisers, so they take the budgets' names in order.")
    return given
