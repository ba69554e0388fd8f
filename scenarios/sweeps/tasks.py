"""The tasks that a worker performs: solving a market, and running cells. Each returns plain data and writes nothing."""

import threading
from collections.abc import Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from equilibrium import InputError
from scenarios.analysis.sweep_cells import measure_cells, solve_cell_reference, solve_hindsight
from scenarios.loading.scenario import Scenario, build
from scenarios.readers.options import ReadOptions
from scenarios.sweeps.grid import Cell, Setting, file_digest

# The latest scenario is kept for the next task. Threads cannot share one, as they would share its log's file position.
_latest = threading.local()


def solve_setting(setting: Setting) -> dict[str, Any]:
    return solve_cell_reference(_scenario(setting))


def solve_in_hindsight(setting: Setting, seed: int) -> dict[str, Any]:
    return solve_hindsight(_scenario(setting), seed)


def run_cells(cells: Sequence[Cell], answers: dict[str, Any]) -> list[dict[str, Any]]:
    """Run and measure cells of one setting. `answers` holds the results of the solves that they need, by key."""
    setting = cells[0].setting
    scenario = _scenario(setting)
    runs = [(cell.policy.unpack(), cell.columns["seed"], answers.get(cell.hindsight_key or "")) for cell in cells]
    # More threads could add in another order, and results must not depend on the worker.
    with threadpool_limits(1):
        return measure_cells(scenario, answers[setting.reference_key], runs)


def _scenario(setting: Setting) -> Scenario:
    if getattr(_latest, "key", None) != setting.key:
        scenario = build(setting.spec, ReadOptions(), setting.label)
        for name, digest in setting.files.items():
            if file_digest(name) != digest:
                raise InputError(f"{name}: has changed since the sweep began, or differs on this worker")
        _latest.key, _latest.scenario = setting.key, scenario
    return _latest.scenario
