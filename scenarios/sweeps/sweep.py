"""Run a sweep: reuse the cells that are stored, compute the rest, and store each as it ends."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from equilibrium import InputError
from equilibrium.support.arguments import checked
from scenarios.analysis.comparison import label_policies
from scenarios.analysis.standings import Standings
from scenarios.reports.results_folder import ResultsFolder, csv_bytes
from scenarios.reports.terminal import show_notes
from scenarios.sweeps import tasks
from scenarios.sweeps.backlog import Backlog
from scenarios.sweeps.cluster import cluster
from scenarios.sweeps.grid import SweepGrid, describe_cell, expand
from scenarios.sweeps.workers import local
from simulator.policies import policies_for


@dataclass(frozen=True, eq=False)
class Sweep:
    """What a sweep found. `results` has a row per cell and advertiser, and `summary` one per cell.

    `failures` maps a cell to its error. `ran` and `reused` count cells, and the last two count the markets solved.
    """

    results: pd.DataFrame
    summary: pd.DataFrame
    failures: dict[str, str]
    ran: int
    reused: int
    solved: int
    solved_in_hindsight: int = 0


@checked
def run_sweep(
    scenario: str | Path,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, float], object] | None = None,
    policies: Sequence[Any] | Mapping[str, Any] | type = (),
    reference: str | None = None,
    seat: str | None = None,
) -> Sweep:
    """Run every combination in the scenario file's [sweep] table, and write the results to the folder `out`.

    policies   names, classes or objects, in a list or in a mapping from labels, to replace the swept policies
    reference  "exact" or "steady", to replace the scenario's
    seat       the one advertiser who takes the policies, and by whose results they are judged
    Local workers import the calling script afresh, so call this under `if __name__ == "__main__":`.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if not isinstance(policies, Mapping):
        policies = label_policies([policies] if isinstance(policies, str | type) else policies)
    for policy in policies.values():
        policies_for([policy], ["any"])
    grid, tell = expand(Path(scenario), policies, reference, seat), progress or (lambda stage, share: None)
    show_notes(grid.notes)
    labels = list(dict.fromkeys(cell.policy.label for cell in grid.cells))
    folder = ResultsFolder(
        out,
        "sweep.json",
        {"scenario": grid.document, "policies": labels, "reference": reference} | ({"seat": seat} if seat else {}),
    )
    figures = [f"figures/key-{k + 1}.{kind}" for k in range(max(len(grid.keys), 1)) for kind in ("png", "pdf")]
    with folder.held(["results.csv", "summary.csv", "report.html", *figures, "cells/new", "markets/new"]) as scratch:
        backlog = Backlog(grid.cells, scratch)
        with cluster(scheduler) if scheduler else local(workers) as pool:
            tell(f"{backlog.done} of {backlog.size} cells done", backlog.done / backlog.size)
            for outcome in pool.drain(backlog.queue):
                backlog.record(outcome)
                tell(f"{backlog.done} of {backlog.size} cells done", backlog.done / backlog.size)
            backlog.queue_joint_runs()
            for outcome in pool.drain(backlog.queue):
                backlog.record(outcome)
                tell("Measuring against the other equilibria found", 1.0)
        tell("Drawing the report", 1.0)
        return _publish(grid, backlog, folder)


def _publish(grid: SweepGrid, backlog: Backlog, folder: ResultsFolder) -> Sweep:
    from scenarios.sweeps.report import sweep_page

    failed = {
        describe_cell(cell.columns): backlog.errors[cell.key] for cell in grid.cells if cell.key in backlog.errors
    }
    failures = grid.invalid | failed
    measured = backlog.results()
    finished = [(cell.columns, measured[cell.key]) for cell in grid.cells if cell.key in measured]
    if not finished:
        raise InputError("every cell failed; the first was {}: {}".format(*next(iter(failed.items()))))
    results = pd.concat(
        [pd.DataFrame(columns | stored["advertisers"]) for columns, stored in finished], ignore_index=True
    )
    results = results[[name for name in results if name not in grid.keys] + grid.keys]
    summary = pd.DataFrame([columns | stored["summary"] for columns, stored in finished])
    references = pd.DataFrame([columns | stored["reference"] for columns, stored in finished])
    notes = list(dict.fromkeys(grid.notes + [note for _, stored in finished for note in stored["notes"]]))
    tables = {"results.csv": csv_bytes(results), "summary.csv": csv_bytes(summary)}
    replicates = pd.concat([pd.DataFrame(columns | stored["replicates"]) for columns, stored in finished])
    names = {stored["reference_name"] for _, stored in finished}
    seat = " and ".join(dict.fromkeys(filter(None, (stored["seat"] for _, stored in finished)))) or None
    standings = Standings(summary, replicates, names.pop() if len(names) == 1 else "reference", seat)
    if len(standings.kinds(standings.measure)) > 1:
        # Only some settings replay a log, so the seeds are what all have in common.
        standings = Standings.over_seeds(summary, standings.reference, seat)
    page = sweep_page(grid.title, standings, references, grid.keys, notes, failures, list(tables))
    folder.publish(tables | page, {"failures": failures})
    solved, drawn = (backlog.finished[task] for task in (tasks.solve_setting, tasks.solve_in_hindsight))
    return Sweep(results, summary, failures, backlog.ran, backlog.reused, solved, drawn)
