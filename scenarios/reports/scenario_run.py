"""Run a scenario from start to report."""

import importlib
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from equilibrium import InputError
from equilibrium.support.arguments import checked
from scenarios.analysis.comparison import Comparison, compare, label_policies, trace_name
from scenarios.loading.scenario import Scenario, with_paths_in
from scenarios.reports import run_report
from scenarios.reports.results_folder import ResultsFolder
from simulator import make_policy
from simulator.policies import with_parameters
from simulator.policies.parameters import split_parameters


@checked
def run_scenario(
    scenario: Scenario,
    out: str | Path,
    policies: Sequence[Any] = (),
    trace: bool = False,
    progress: Callable[[str, float], object] | None = None,
) -> Comparison:
    """Compare the scenario's policies, or `policies` in their place, and write the report to the folder `out`."""
    labelled = label_policies(policies or scenario.policies)
    traces = [trace_name(k + 1, seed) for k in range(len(labelled)) for seed in scenario.seeds] if trace else []
    resolved = with_paths_in(scenario._spec, Path.cwd()).model_dump(exclude_none=True, exclude={"sweep"})
    folder = ResultsFolder(
        out, "run.json", {"policies": list(labelled), "seeds": list(scenario.seeds), "scenario": resolved}
    )
    with folder.held([*run_report.FILES, *(run_report.SEAT_FILES if scenario.seat else ()), *traces]) as scratch:
        comparison = compare(scenario, labelled, traces=scratch.new if trace else None, progress=progress)
        if progress:
            progress("Drawing the report", 1.0)
        written = {name: scratch.new / name for name in traces}
        details = {"layout": scenario._record}
        run_report.publish(comparison, folder, scenario.title, scenario.notes, details, written, scenario.layouts)
    return comparison


def policy_from_flag(text: str) -> Any:
    """A built-in policy by name, or the user's class as module:Class, looked for in the current folder too. Either
    may have parameters in brackets."""
    where, parameters = split_parameters(text)
    if ":" not in where:
        return make_policy(where.lower(), **parameters)
    module, _, name = where.rpartition(":")
    module = module.removesuffix(".py")
    if not re.fullmatch(r"\w+(\.\w+)*", module):
        raise InputError(f"--policy {text}: expected module:Class, such as my_policy:Cautious")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(f"--policy {text}: {type(error).__name__}: {error}") from error
    return with_parameters(found, parameters) if parameters else found
