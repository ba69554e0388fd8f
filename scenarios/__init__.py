"""What a person runs: scenario files, logs, comparisons, figures, reports and sweeps.

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from equilibrium.replication import mean_interval
    from scenarios.comparison import Comparison, compare
    from scenarios.figures.paths import plot_convergence
    from scenarios.figures.style import new_figure
    from scenarios.figures.territory import plot_allocation
    from scenarios.report import write_report
    from scenarios.running import run_scenario
    from scenarios.scenario import Scenario, example_market, load_scenario
    from scenarios.studying import Findings, study_main
    from scenarios.sweeps.sweep import run_sweep

__all__ = [
    "Comparison",
    "Findings",
    "Scenario",
    "compare",
    "example_market",
    "load_scenario",
    "mean_interval",
    "new_figure",
    "plot_allocation",
    "plot_convergence",
    "run_scenario",
    "run_sweep",
    "study_main",
    "write_report",
]
_HOMES = {
    "equilibrium.replication": ("mean_interval",),
    ".comparison": ("Comparison", "compare"),
    ".figures.paths": ("plot_convergence",),
    ".figures.style": ("new_figure",),
    ".figures.territory": ("plot_allocation",),
    ".report": ("write_report",),
    ".running": ("run_scenario",),
    ".scenario": ("Scenario", "example_market", "load_scenario"),
    ".studying": ("Findings", "study_main"),
    ".sweeps.sweep": ("run_sweep",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home, __name__), name)
    raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
