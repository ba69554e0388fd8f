"""Read everything that a scenario names: its advertisers, its log and its traffic profile."""

from dataclasses import replace
from typing import Any, NamedTuple

from equilibrium import InputError
from equilibrium.markets.functions import stack
from equilibrium.support import checks
from scenarios.loading import replays
from scenarios.loading.advertiser_matching import Entry, match, read_entries
from scenarios.loading.calendar import with_hours
from scenarios.loading.constructors import build_valuation
from scenarios.loading.schema import LogSpec, ScenarioSpec, located
from scenarios.readers.cells.names import name_key
from scenarios.readers.layout.layout import Request
from scenarios.readers.options import FLAGS, ReadOptions
from scenarios.readers.tables.details import ValueLog
from scenarios.readers.tables.logs import read_log
from scenarios.readers.tables.periods import Timing
from scenarios.readers.tables.profile import read_profile


class Origin(NamedTuple):
    """How a scenario was asked for. `table` is a log given in memory, `label` names the source in messages, and
    `to_run` is false if the scenario will not be simulated."""

    options: ReadOptions
    label: str
    table: Any
    to_run: bool


class Inputs(NamedTuple):
    """All that was read: `entries` in the market's order, and the readers' notes and reports in `options`."""

    origin: Origin
    spec: ScenarioSpec
    options: ReadOptions
    entries: list[Entry]
    valuations: Any
    log: ValueLog | None
    profile: Any

    def log_settings(self) -> LogSpec | None:
        """The settings of the log, without the flags that served only the file of budgets."""
        log, changes = self.spec.log, dict[str, Any]()
        for name in FLAGS if log else ():
            given = getattr(log, name)
            if isinstance(given, dict | list):
                kept = [key for key in given if self.options.files_using(name, key) != {"advertisers"}]
                changes[name] = {key: given[key] for key in kept} if isinstance(given, dict) else kept
            elif self.options.files_using(name) == {"advertisers"}:
                changes[name] = None
        return log and log.model_copy(update=changes)


def read_inputs(spec: ScenarioSpec, origin: Origin, budgets: Any = None) -> Inputs:
    flags = {key: getattr(spec.log, key) for key in FLAGS if spec.log}
    options = replays.options_for(spec, replace(origin.options, **flags))
    source = spec.log.path if spec.log and origin.table is None else origin.table
    entries, valuations, log = read_entries(spec, budgets, options, origin.label, source), None, None
    if not spec.log or any(entry.spec.valuation for entry in entries):
        valuations = _valuations(entries, origin.label)
    if spec.log:
        request = Request(
            known={name_key(entry.spec.name) for entry in entries if not entry.adds_up},
            budget_shares=spec.budget_share is not None,
            midnight=spec.log.days == "midnight",
            duration=spec.duration,
            period_rows=spec.log.period_rows,
            timed=_needs_times(entries, origin),
            budgeted=spec.budget_share is not None or (bool(entries) and all(own.spec.budgeted for own in entries)),
        )
        log = read_log(source, spec.log.bids, options, request, valuations)
        entries = entries if valuations else match(log, entries, options)
    entries = [with_hours(entry, log.timing if log else Timing(), options) for entry in entries]
    profile = _profile(spec, options)
    options.warn_of_unused()
    return Inputs(origin, spec, options, entries, valuations, log, profile)


def reread(inputs: Inputs, spec: ScenarioSpec) -> Inputs:
    """Read the inputs of a changed `spec`. The log in `inputs` is reused if reading it again would give the same."""
    origin, before = inputs.origin, inputs.spec
    same_log = spec.log in (before.log, inputs.log_settings())
    same_time = (spec.duration, spec.traffic) == (before.duration, before.traffic)
    if inputs.log and spec.advertisers and same_log and same_time:
        entries = read_entries(spec, None, inputs.options, origin.label, None)
        new, old = ([(one.spec.name, one.spec.valuation) for one in own] for own in (entries, inputs.entries))
        if new == old and _needs_times(entries, origin) == _needs_times(inputs.entries, origin):
            entries = entries if inputs.valuations else match(inputs.log, entries, inputs.options)
            return inputs._replace(spec=spec, entries=entries)
    fresh = replace(origin.options, notes=[], reports={}, layouts={}, used=set())
    return read_inputs(spec, origin._replace(options=fresh))


def _needs_times(entries: list[Entry], origin: Origin) -> bool:
    if origin.to_run or any(entry.dates for entry in entries):
        return True
    specs = (entry.spec for entry in entries)
    return any(own.start or own.stop or own.top_ups or own.daily_budget is not None for own in specs)


def _valuations(entries: list[Entry], label: str) -> Any:
    if not entries:
        raise InputError(f"{label}: advertisers: is missing or empty")
    checks.within(label, len(entries), checks.MAX_DENSE_ADVERTISERS, "advertisers with valuations")
    parts = []
    for entry in entries:
        with located(f"{entry.place}.valuation"):
            parts.append(build_valuation(entry.spec.valuation))
    with located(label):
        return stack(parts)


def _profile(spec: ScenarioSpec, options: ReadOptions) -> Any:
    if not isinstance(spec.traffic.profile, str):
        if spec.traffic.where:
            raise InputError("traffic.where: picks rows of a profile's file, and traffic.profile names none")
        return spec.traffic.profile
    own = options.for_side_file("profile", where=spec.traffic.where, columns={}, ignore=(), scale={})
    return read_profile(spec.traffic.profile, own)
