"""Expand a [sweep] table into cells, each with a key that changes whenever its result could."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.loading.document import read_document
from scenarios.loading.key_paths import with_value
from scenarios.loading.scenario import scenario_in, with_paths_in
from scenarios.loading.schema import ScenarioSpec, build_policy, validate
from scenarios.readers.cells.names import name_key
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources.folders import files_of
from scenarios.sweeps.code_version import code_digest, digest
from scenarios.sweeps.packed_policy import PackedPolicy
from simulator.policies import describe, parameters_of, with_parameters
from simulator.policies.parameters import spelt

MAX_CELLS = 100_000
# These keys change only what policies do. Settings that differ in them share a reference, and a seed's impressions.
_RUN_ONLY: dict[str, Any] = {
    **dict.fromkeys(("hard_budgets", "hindsight", "ticks", "report_delay", "forecast", "seat", "rivals"), True),
    "advertisers": {"__all__": {"policy", "report_delay"}},
}
_NOT_THE_SETTING = dict.fromkeys(("title", "seed", "seeds", "policy", "sweep"), True)


@dataclass(frozen=True, eq=False)
class Setting:
    """One combination of the swept values, apart from the policy and the seed.

    `files` maps each input file to its digest. Settings that have the same reference have the same `reference_key`.
    """

    spec: ScenarioSpec
    label: str
    files: dict[str, str]
    key: str
    reference_key: str


@dataclass(frozen=True, eq=False)
class Cell:
    """One run. `columns` holds its policy, its seed and its value of each swept key."""

    columns: dict[str, Any]
    setting: Setting
    policy: PackedPolicy

    @cached_property
    def key(self) -> str:
        return digest([self.setting.key, self.policy.key, self.columns["seed"]])

    @property
    def hindsight_key(self) -> str | None:
        """The key of the equilibrium of the impressions drawn, which every policy meets under this seed."""
        return digest([self.setting.reference_key, self.columns["seed"]]) if self.setting.spec.hindsight else None


@dataclass(eq=False)
class SweepGrid:
    """The `cells` of a sweep, and the swept `keys` other than policy and seed.

    `invalid` maps each combination that is not a valid scenario to the cause.
    """

    title: str
    document: dict[str, Any]
    keys: list[str]
    cells: list[Cell] = field(default_factory=list)
    invalid: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def expand(
    path: Path, policies: Mapping[str, Any] | None = None, reference: str | None = None, seat: str | None = None
) -> SweepGrid:
    """List the cells of the sweep in a scenario file.

    `policies` (by label), `reference` and `seat` replace the file's own, even where it sweeps them. A swept parameter,
    such as `policy.gain`, goes to each of the policies that has it.
    """
    document = scenario_in(read_document(path, ReadOptions()))
    base = validate(ScenarioSpec, document, str(path))
    swept = dict(_swept_values(base.sweep, path))
    if not swept:
        raise InputError(f"{path}: has no [sweep] table, such as: [sweep] seed = [1, 2, 3]")
    given, policies = {"policy": policies, "reference": reference, "seat": seat}, policies or {}
    known = {f"policy.{name}" for policy in policies.values() for name in parameters_of(policy)}
    replaced = [key for key in swept if given.get(name_key(key.partition(".")[0])) and key not in known]
    if policies and not {"policy", "policy.name"} & swept.keys():
        # A swept parameter that no given policy has is a mistake, unless it belongs to the policy that they replace.
        meant = {name for table in base.policy for name in parameters_of(build_policy(table))}
        for key in (key for key in replaced if key.startswith("policy.")):
            if name_key(key.rpartition(".")[2]) not in meant:
                hint = checks.suggest(key, known) if known else "they have none"
                raise InputError(f"{path}: sweep: no policy has the parameter {key!r}; {hint}")
    swept = {key: values for key, values in swept.items() if key not in replaced}
    size = (
        math.prod(map(len, swept.values()))
        * (1 if "seeds" in swept else base.seeds)
        * (1 if "policy" in swept else len(policies or base.policy))
    )
    checks.within(f"{path}: sweep", size, MAX_CELLS, "cells")
    firsts = [validate(ScenarioSpec, {"seed": seed}, f"{path}: sweep").seed for seed in swept.pop("seed", [base.seed])]
    seeds = [first + k for first in firsts for k in range(base.seeds)]
    if len(set(seeds)) < len(seeds) or "seeds" in swept:
        raise InputError(
            f"{path}: sweep: replications would share a seed; list distinct values of `seed`, or set `seeds`, not both"
        )
    grid = SweepGrid(base.title or path.name, document, [key for key in swept if key != "policy"])
    grid.notes = [f"The sweep over {key} is replaced by what the command was given." for key in replaced]
    plain = base.model_dump(exclude_unset=True, exclude={"sweep"})
    flags = {key: given[key] for key in ("reference", "seat") if given[key] is not None}
    plain |= validate(ScenarioSpec, flags, "options").model_dump(exclude_unset=True)
    if plain.get("seat") or "seat" in swept:
        plain["rivals"] = base.rivals or base.policy[0]
    digest_of, built_in, packed = cache(file_digest), cache(_built_in), dict[str, list[PackedPolicy]]()
    for values in itertools.product(*swept.values()):
        chosen, changed = dict(zip(swept, values)), plain
        columns = {
            key: value if isinstance(value, str | int | float) else json.dumps(value, default=str)
            for key, value in chosen.items()
        }
        # A table is set before any key inside it.
        for key in sorted(chosen.keys() - known, key=lambda key: (len(key), key)):
            changed = with_value(changed, key, chosen[key], f"{path}: sweep: {key}")
        try:
            spec = with_paths_in(validate(ScenarioSpec, changed, str(path)), path.absolute().parent)
            setting = _setting(spec, str(path), {name: digest_of(name) for name in _input_files(spec)})
            parameters = {key.partition(".")[2]: value for key, value in chosen.items() if key in known}
            if repr(parameters) not in packed:
                packed[repr(parameters)] = [_pack_with_parameters(*pair, parameters) for pair in policies.items()]
        except InputError as error:
            grid.invalid[describe_cell(columns)] = str(error)
            continue
        compared = packed[repr(parameters)] or [built_in(json.dumps(table)) for table in spec.policy]
        for policy, seed in itertools.product(compared, seeds):
            own = {"policy": policy.label, "seed": seed} | {key: columns[key] for key in grid.keys}
            grid.cells.append(Cell(own, setting, policy))
        checks.within(f"{path}: sweep", len(grid.cells), MAX_CELLS, "cells")
    if not grid.cells:
        raise InputError(next(iter(grid.invalid.values())))
    if len({describe_cell(cell.columns) for cell in grid.cells}) < len(grid.cells):
        raise InputError(f"{path}: sweep: a value is listed twice")
    return grid


def _pack_with_parameters(label: str, policy: Any, parameters: dict[str, Any]) -> PackedPolicy:
    """Set those of the parameters that the policy has, add them to its label, and pack it."""
    if own := {name: value for name, value in parameters.items() if name in parameters_of(policy)}:
        before, policy = describe(policy), with_parameters(policy, own)
        label = describe(policy) if label == before != describe(policy) else spelt(label, own)
    return PackedPolicy.of(label, policy)


def _built_in(table: str) -> PackedPolicy:
    policy = build_policy(json.loads(table))
    return PackedPolicy.of(describe(policy), policy)


def describe_cell(columns: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in columns.items())


def _swept_values(table: dict[str, Any], path: Path, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yield each swept key with its values. TOML reads an unquoted dotted key as nested tables, which are rejoined."""
    for key, values in table.items():
        name = prefix + (key.strip() if prefix or "." in key else name_key(key))
        if isinstance(values, dict):
            yield from _swept_values(values, path, f"{name}.")
        elif isinstance(values, list) and values:
            yield name, values
        else:
            raise InputError(f"{path}: sweep: {name}: expected a list of values to try")


def _input_files(spec: ScenarioSpec) -> list[str]:
    named = [spec.advertisers_file, spec.traffic.profile, *((spec.log.path, spec.log.bids) if spec.log else ())]
    return [name for name in named if isinstance(name, str)]


def file_digest(name: str) -> str:
    """Digest the content of a file, or of a folder's tables with their paths, as a path may hold data too."""
    parts = []
    for path in files_of(Path(name)):
        with path.open("rb") as file:
            parts.append([path.relative_to(name).as_posix(), hashlib.file_digest(file, "sha256").hexdigest()])
    return digest(parts)


def _setting(spec: ScenarioSpec, label: str, files: dict[str, str]) -> Setting:
    def key(left_out: dict[str, Any]) -> str:
        text = spec.model_dump_json(exclude=left_out)
        # Files count by their content, so that a sweep still resumes after its folder has moved.
        for name, content in files.items():
            text = text.replace(json.dumps(name, ensure_ascii=False), content)
        return digest([code_digest(), text])

    return Setting(spec, label, files, key(_NOT_THE_SETTING), key(_NOT_THE_SETTING | _RUN_ONLY))
