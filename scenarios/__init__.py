"""What a person runs: scenario files, logs, comparisons, figures, reports and sweeps.

Names are imported on first use, so that the command line starts quickly.
"""

import ast
import importlib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from equilibrium.support.display import Listing
    from equilibrium.support.replication import mean_interval
    from scenarios.analysis.changes import change_scenario, scenario_settings
    from scenarios.analysis.comparison import Comparison, compare, label_policies
    from scenarios.analysis.reference_totals import ReferenceTotals
    from scenarios.analysis.response_curve import Curve, response_curve
    from scenarios.analysis.standings import Standings
    from scenarios.analysis.tuning import HeldOut, Tuning, tune
    from scenarios.analysis.what_if import WhatIf, what_if
    from scenarios.commands.study import Findings, study_main
    from scenarios.loading.generated import generated_scenario
    from scenarios.loading.scenario import Scenario, example_market, load_scenario
    from scenarios.readers.file_report import FileReport
    from scenarios.reports.figures.allocation import plot_allocation
    from scenarios.reports.figures.style import PALETTE, add_legend, new_figure
    from scenarios.reports.figures.trajectories import plot_convergence
    from scenarios.reports.figures.what_if import plot_curve, plot_what_if
    from scenarios.reports.run_report import write_report
    from scenarios.reports.scenario_run import run_scenario
    from scenarios.reports.tables import policy_listing
    from scenarios.reports.tuning import plot_tuning
    from scenarios.reports.verdict import verdict
    from scenarios.sweeps.sweep import Sweep, run_sweep

__all__ = [
    "PALETTE",
    "Comparison",
    "Curve",
    "FileReport",
    "Findings",
    "HeldOut",
    "Listing",
    "ReferenceTotals",
    "Scenario",
    "Standings",
    "Sweep",
    "Tuning",
    "WhatIf",
    "add_legend",
    "change_scenario",
    "compare",
    "example_market",
    "generated_scenario",
    "label_policies",
    "load_scenario",
    "mean_interval",
    "new_figure",
    "plot_allocation",
    "plot_convergence",
    "plot_curve",
    "plot_tuning",
    "plot_what_if",
    "policy_listing",
    "response_curve",
    "run_scenario",
    "run_sweep",
    "scenario_settings",
    "study_main",
    "tune",
    "verdict",
    "what_if",
    "write_report",
]


@cache
def _homes() -> dict[str, str]:
    """The module that each name comes from, read from the imports above."""
    nodes = ast.walk(ast.parse(Path(__file__).read_text("utf-8")))
    return {one.name: str(node.module) for node in nodes if isinstance(node, ast.ImportFrom) for one in node.names}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(importlib.import_module(_homes()[name]), name)
