"""What a person runs: scenario files, logs, comparisons, figures, reports and sweeps.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from equilibrium.support.display import Listing
    from equilibrium.support.replication import mean_interval
    from scenarios.analysis.changes import change_scenario, scenario_settings
    from scenarios.analysis.comparison import Comparison, compare, label_policies
    from scenarios.analysis.response_curve import Curve, response_curve
    from scenarios.analysis.standings import Standings
    from scenarios.analysis.tuning import HeldOut, Tuning, tune
    from scenarios.analysis.what_if import WhatIf, what_if
    from scenarios.commands.study import Findings, study_main
    from scenarios.loading.generated import generated_scenario
    from scenarios.loading.scenario import Scenario, example_market, load_scenario
    from scenarios.readers.file_report import FileReport
    from scenarios.reports.figures.allocation import plot_allocation
    from scenarios.reports.figures.style import PALETTE, new_figure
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
    "Scenario",
    "Standings",
    "Sweep",
    "Tuning",
    "WhatIf",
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
_HOMES = {
    "equilibrium.support.replication": ("mean_interval",),
    ".analysis.changes": ("change_scenario", "scenario_settings"),
    ".analysis.comparison": ("Comparison", "compare", "label_policies"),
    ".analysis.what_if": ("WhatIf", "what_if"),
    ".reports.figures.trajectories": ("plot_convergence",),
    ".reports.figures.style": ("PALETTE", "new_figure"),
    ".reports.figures.allocation": ("plot_allocation",),
    ".reports.figures.what_if": ("plot_curve", "plot_what_if"),
    ".analysis.standings": ("Standings",),
    ".analysis.tuning": ("HeldOut", "Tuning", "tune"),
    ".analysis.response_curve": ("Curve", "response_curve"),
    ".loading.generated": ("generated_scenario",),
    ".reports.tuning": ("plot_tuning",),
    ".reports.run_report": ("write_report",),
    ".reports.scenario_run": ("run_scenario",),
    ".reports.tables": ("policy_listing",),
    ".reports.verdict": ("verdict",),
    ".loading.scenario": ("Scenario", "example_market", "load_scenario"),
    ".commands.study": ("Findings", "study_main"),
    ".sweeps.sweep": ("Sweep", "run_sweep"),
    ".readers.file_report": ("FileReport",),
    "equilibrium.support.display": ("Listing",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home, __name__), name)
    raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
