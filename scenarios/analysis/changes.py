"""Change a loaded scenario at key paths, and write out its settings as they then stand."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium import InputError, Market
from equilibrium.support.arguments import checked
from scenarios.loading.advertiser_matching import Entry
from scenarios.loading.key_paths import values_at, with_value
from scenarios.loading.scenario import Scenario, as_scenario, build, read_spec, rebuild, with_paths_in
from scenarios.loading.schema import ScenarioSpec, SpecModel, has_positions, validate
from scenarios.readers.cells.names import heading_key

_BUDGET_KEYS = ("budget", "budgets", "budget_share")
_KEYS = {heading_key(key) for model in SpecModel.__subclasses__() for key in model.model_fields}


@checked
def scenario_settings(scenario: Scenario) -> dict[str, Any]:
    """The keys of a scenario file that loads as this scenario from any folder.

    Every advertiser is listed, wherever its budget came from. A table that was passed in memory has no file to name.
    """
    return _explicit_settings(scenario, Path.cwd())


@checked
def change_scenario(scenario: Scenario | Market, changes: Mapping[str, Any]) -> Scenario:
    """The scenario with new values at a sweep's key paths, such as `auction.reserve` or `advertisers.Alpha.budget`.

    `None` restores a key's default. A budget of 0 removes an advertiser, with its top-ups.
    """
    scenario = as_scenario(scenario)
    if not all(isinstance(key, str) for key in changes):
        raise InputError('changes: each key must be a path, such as "auction.reserve"')
    if scenario._built_from != (scenario.market, scenario.auction, scenario.conditions):
        raise InputError(
            "this scenario's market, auction or conditions were replaced, so its keys no longer describe it; "
            "make every change with `change_scenario`"
        )
    spec = _changed(_explicit_settings(scenario), changes)
    # The scenario's share lapses when the last advertiser who had it gets a budget of its own.
    lapsed = spec.advertisers and all(own.budgeted for own in spec.advertisers)
    if lapsed and spec.budget_share == scenario._spec.budget_share:
        spec = spec.model_copy(update={"budget_share": None})
    return rebuild(scenario, spec)


def load_changed(
    source: Any, budgets: Any, settings: Mapping[str, Any], assignments: list[str], to_run: bool = True
) -> Scenario:
    """Load a scenario and apply the flags `--set`.

    A change may say how the scenario's files are read, so most apply before the reading. Changes to advertisers that
    only those files list must wait until after it.
    """
    changes = read_changes(assignments)
    # The seat must be known before any flag replaces the policy that its rivals keep.
    spec, options, label = read_spec(source, budgets, {**settings, "seat": changes.get("seat", settings.get("seat"))})
    if settings.get("auction") and any(heading_key(key) in ("auction", "auction.format") for key in changes):
        raise InputError("--auction and --set both give the auction's format; drop one")
    listed = [key for key in changes if heading_key(key).startswith("advertisers.") and not spec.advertisers]
    if early := {key: value for key, value in changes.items() if key not in listed}:
        spec = _changed(_given_keys(spec), early)
    if not listed:
        return build(spec, options, label, to_run=to_run)
    # What bounds an unlimited budget may be among the changes that are still to come.
    first = build(spec.model_copy(update={"utility": "quasilinear"}), options, label, to_run=to_run)
    return change_scenario(replace(first, _spec=spec), {key: changes[key] for key in listed})


def _changed(settings: dict[str, Any], changes: Mapping[str, Any]) -> ScenarioSpec:
    """Apply the changes to a scenario's keys, and check the result."""
    # A table is set before any key inside it, and `*` before the entries that it covers.
    for key in sorted(changes, key=lambda key: (key.count("."), "*" not in key)):
        value = changes[key].tolist() if isinstance(changes[key], np.ndarray | np.generic) else changes[key]
        for path, own in (_voided_by(key, value) | {key: value}).items():
            settings = with_value(settings, path, own, key)
    return validate(ScenarioSpec, _without_none(settings), "the changed scenario")


def read_changes(assignments: list[str]) -> dict[str, Any]:
    """Read the flags `--set KEY=VALUE`. A value is TOML, or else plain text, and an empty one is `None`."""
    changes: dict[str, Any] = {}
    for assignment in assignments:
        # A name may hold an equals sign, so the split is at the first one outside quotes that follows a whole key.
        signs = [k for k, sign in enumerate(assignment) if sign == "=" and assignment.count('"', 0, k) % 2 == 0]
        first = signs[0] if signs else assignment.find("=")
        place = next((k for k in signs if _is_whole_key(assignment[:k].strip())), first)
        key, text = assignment[: max(place, 0)].strip(), assignment[place + 1 :].strip()
        if not key:
            raise InputError(f"--set {assignment}: expected KEY=VALUE, such as --set auction.reserve=0.002")
        if key in changes:
            raise InputError(f"--set {key}: is given twice")
        try:
            changes[key] = tomllib.loads(f"value = {text}")["value"] if text else None
        except (ValueError, RecursionError):
            changes[key] = text
    return changes


def _is_whole_key(text: str) -> bool:
    """Whether a key path ends in one of our keys, and not in part of an advertiser's name."""
    steps = text.split(".")
    in_name = heading_key(steps[0]) == "advertisers" and len(steps) == 2
    return heading_key(steps[-1]) in _KEYS and not in_name


def settings_changed(before: Scenario, after: Scenario, keys: Iterable[str]) -> dict[str, tuple[Any, Any]]:
    """The checked value at each key path, before and after. A path with `*` gives a list if its values differ."""

    def document(scenario: Scenario) -> dict[str, Any]:
        advertisers = [one.model_dump(exclude_none=True) for one in scenario._advertisers]
        return scenario._spec.model_dump(exclude={"sweep"}) | {"advertisers": advertisers}

    def at(settings: dict[str, Any], key: str) -> Any:
        try:
            found = values_at(settings, key)
        except InputError:
            return None
        return found[0] if all(one == found[0] for one in found) else found

    old, new = document(before), document(after)
    return {key: (at(old, key), at(new, key)) for key in keys}


def _explicit_settings(scenario: Scenario, folder: Path | None = None) -> dict[str, Any]:
    """The scenario's keys, with every advertiser listed. A budget is an amount, unless it is a share of a log's
    cost."""
    assert scenario._inputs
    spec = scenario._spec
    advertisers = [
        entry.spec if _is_share(entry, spec) else explicit
        for entry, explicit in zip(scenario._inputs.entries, scenario._advertisers)
    ]
    changes = {"advertisers": advertisers, "advertisers_file": None, "log": scenario._inputs.log_settings()}
    return _given_keys(
        with_paths_in(spec.model_copy(update=changes), folder) if folder else spec.model_copy(update=changes)
    )


def _given_keys(spec: ScenarioSpec) -> dict[str, Any]:
    """The keys that differ from their defaults. The auction keeps all that were set, since choosing the default
    format silences a note."""
    auction = spec.auction.model_dump(exclude_unset=True, exclude_none=True)
    return spec.model_dump(exclude_defaults=True, exclude={"sweep"}) | ({"auction": auction} if auction else {})


def _is_share(entry: Entry, spec: ScenarioSpec) -> bool:
    given = entry.spec if entry.spec.budgeted else spec
    return not entry.by_period and given.budget_share is not None


def _voided_by(key: str, value: Any) -> dict[str, None]:
    """The keys that a change makes void, and that would otherwise contradict it."""
    table, _, last = key.rpartition(".")
    if heading_key(key.partition(".")[0]) == "advertisers" and heading_key(last) in map(heading_key, _BUDGET_KEYS):
        voided = (*_BUDGET_KEYS, "top_ups") if value == 0 else _BUDGET_KEYS
        return {f"{table}.{name}": None for name in voided}
    if (heading_key(table), heading_key(last)) == ("auction", "format") and not has_positions(value):
        return {"auction.positions": None}
    return {"advertisers": None} if heading_key(key) == heading_key("advertisers_file") else {}


def _without_none(node: Any) -> Any:
    """Drop the keys that are set to `None`. An unknown key stays, so that it is reported as misspelt."""
    if isinstance(node, dict):
        unset = {key for key, value in node.items() if value is None and heading_key(key) in _KEYS}
        return {key: _without_none(value) for key, value in node.items() if key not in unset}
    return [_without_none(item) for item in node] if isinstance(node, list) else node
