"""`pacelab sweep`: run a grid of scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.commands.flags import FigureWidth, Policies, Reference, Seat, figures_at, option
from scenarios.reports import terminal


def sweep(
    scenario: Annotated[Path, typer.Argument(help="A scenario with a [sweep] table.")],
    out: Annotated[Path, option("The folder for the results. The same command resumes there.", "DIR")],
    workers: Annotated[int | None, option("Local worker processes. Default: one per core.", "N")] = None,
    scheduler: Annotated[str | None, option("A Dask scheduler, such as tcp://127.0.0.1:8786.", "ADDRESS")] = None,
    policy: Policies = None,
    reference: Reference = None,
    seat: Seat = None,
    figure_width: FigureWidth = None,
) -> None:
    """Run every combination in a scenario's [sweep] table."""
    with terminal.plain_errors(), figures_at(figure_width):
        from scenarios.reports.scenario_run import policy_from_flag
        from scenarios.sweeps.sweep import run_sweep

        policies = [policy_from_flag(text) for text in policy or []]
        with terminal.progress() as progress:
            done = run_sweep(
                scenario,
                out,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                policies=policies,
                reference=reference,
                seat=seat,
            )
        for cell, cause in list(done.failures.items())[:20]:
            terminal.say(f"Failed: {cell}: {cause}", aside=True)
        cells = f"{done.ran} cell(s) run, {done.reused} reused, {len(done.failures)} failed"
        drawn = f", and {done.solved_in_hindsight} in hindsight" if done.solved_in_hindsight else ""
        terminal.say(f"{cells}; {done.solved} market(s) solved{drawn}.")
        terminal.say(f"Report: {out / 'report.html'}")
    raise typer.Exit(1 if done.failures else 0)
