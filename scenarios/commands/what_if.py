"""`pacelab what-if`: solve a scenario before and after a change."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from scenarios.commands.flags import Assignments, Budgets, Reading, option, reads_tables
from scenarios.reports import terminal

_FILES = ("changes.csv", "figures/what-if.png", "figures/what-if.pdf")


@reads_tables
def what_if(
    reading: Reading,
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario or a table of values. Default: the bundled market.")
    ] = None,
    assignments: Assignments = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print both answers and the change as JSON.")] = False,
    out: Annotated[Path | None, option("A folder for the figure and the whole table.", "DIR")] = None,
    budgets: Budgets = None,
) -> None:
    """Show who gains and who loses from a change to a market."""
    with terminal.plain_errors():
        from equilibrium import InputError
        from scenarios.analysis import what_if as analysis
        from scenarios.analysis.changes import read_changes
        from scenarios.loading.scenario import build, read_spec
        from scenarios.reports import what_if as report
        from scenarios.reports.results_folder import Folder, csv_bytes

        if not (changes := read_changes(assignments or [])):
            raise InputError("--set: say what changes, such as --set auction.reserve=0.002")
        folder = out and Folder(out, "what-if.json", subject={"source": scenario, "set": assignments})
        with folder.held(_FILES) if folder else nullcontext():
            loaded = build(*read_spec(scenario, budgets, reading()), to_run=False)
            terminal.show_notes(loaded.notes)
            with terminal.progress(quiet=True) as progress:
                result = analysis.what_if(loaded, changes, progress)
            if folder:
                from scenarios.reports.figures.what_if import plot_what_if
                from scenarios.reports.html_page import figure_files

                files = {"changes.csv": csv_bytes(result.to_frame()), **figure_files({"what-if": plot_what_if(result)})}
                folder.publish(files, {"revenue": dict(zip(("before", "after"), result.revenue))})
        if as_json:
            print(json.dumps(report.as_json(result)))
        else:
            terminal.show(report.effects_listing(result))
            terminal.say(f"\n{report.summary(result)}")
        if out:
            terminal.say(f"Figure: {out / _FILES[1]}", aside=as_json)
