"""`pacelab what-if`: solve a scenario before and after a change."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scenarios.commands.flags import (
    Assignments,
    Budgets,
    FigureWidth,
    Reading,
    ScenarioFile,
    figures_at,
    option,
    reads_tables,
    single_value,
    split_range,
)
from scenarios.reports import terminal

if TYPE_CHECKING:
    from scenarios.analysis.response_curve import Curve
    from scenarios.analysis.what_if import WhatIf
    from scenarios.reports.results_folder import ResultsFolder

_FIGURES = ("figures/what-if.png", "figures/what-if.pdf")
_OVER_HELP = "Solve at COUNT even steps of a key, after any --set."
_OVER = "KEY=LOW:HIGH:COUNT, such as auction.reserve=0:0.004:9"


@reads_tables
def what_if(
    reading: Reading,
    scenario: ScenarioFile = None,
    assignments: Assignments = None,
    overs: Annotated[list[str] | None, typer.Option("--over", help=_OVER_HELP, metavar="KEY=LOW:HIGH:COUNT")] = None,
    seat: Annotated[
        str | None, option("With --over: the advertiser to follow. Default: the one in KEY.", "NAME")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print both answers and the change as JSON.")] = False,
    out: Annotated[Path | None, option("A folder for the figure and the whole table.", "DIR")] = None,
    budgets: Budgets = None,
    figure_width: FigureWidth = None,
) -> None:
    """Show who gains and who loses from a change to a market, or from each step of one."""
    with terminal.plain_errors(), figures_at(figure_width):
        from equilibrium import InputError
        from scenarios.analysis.changes import change_scenario, read_changes, settings_changed
        from scenarios.analysis.response_curve import response_curve
        from scenarios.analysis.what_if import solve_both
        from scenarios.loading.scenario import build, read_spec
        from scenarios.reports.results_folder import ResultsFolder
        from scenarios.reports.what_if import changes_made

        changes, over = read_changes(assignments or []), single_value("--over", overs)
        if not (changes or over):
            raise InputError("--set: say what changes, such as --set auction.reserve=0.002; or use --over")
        if seat and not over:
            raise InputError("--seat goes with --over")
        steps, table = (_steps(over), "curve.csv") if over else (None, "changes.csv")
        subject = {"source": scenario, "set": assignments} | ({"over": over} if over else {})
        folder = out and ResultsFolder(out, "what-if.json", subject)
        with folder.held([table, *_FIGURES]) if folder else nullcontext():
            loaded = build(*read_spec(scenario, budgets, reading()), to_run=False)
            terminal.show_notes(loaded.notes)
            if reading()["auction"]:
                terminal.show_notes(["--auction applies before the change too; --set auction.format would compare."])
            changed = change_scenario(loaded, changes) if changes else loaded
            made = list(changes_made(settings_changed(loaded, changed, changes), changes))
            with terminal.progress(quiet=True) as progress:
                result = (
                    response_curve(changed, *steps, seat, progress)
                    if steps
                    else solve_both(loaded, changed, changes, progress)
                )
            if folder:
                _publish(result, folder, table)
        _show(result, made, as_json)
        if out:
            terminal.say(f"Figure: {out / _FIGURES[0]}", aside=as_json)


def _steps(over: str) -> tuple[str, list[float]]:
    """The key that `--over` names, and the values to give it."""
    from scenarios.analysis.response_curve import values_between
    from scenarios.loading.schema import located

    key, ends = split_range("--over", over, _OVER)
    with located(f"--over {over}"):
        return key, values_between(*ends)


def _publish(result: "WhatIf | Curve", folder: "ResultsFolder", table: str) -> None:
    from scenarios.analysis.response_curve import Curve
    from scenarios.reports.figures.what_if import plot_curve, plot_what_if
    from scenarios.reports.html_page import figure_files
    from scenarios.reports.results_folder import csv_bytes

    figure = plot_curve(result) if isinstance(result, Curve) else plot_what_if(result)
    revenue = result.revenue if isinstance(result, Curve) else dict(zip(("before", "after"), result.revenue))
    folder.publish({table: csv_bytes(result.to_frame()), **figure_files({"what-if": figure})}, {"revenue": revenue})


def _show(result: "WhatIf | Curve", made: list[str], as_json: bool) -> None:
    """Print the result, with a line for each of the changes that were `made`."""
    from scenarios.analysis.response_curve import Curve
    from scenarios.reports import what_if as report

    if as_json:
        terminal.show_notes(made)
        print(json.dumps(report.curve_json(result) if isinstance(result, Curve) else report.as_json(result)))
    else:
        terminal.show(report.curve_listing(result) if isinstance(result, Curve) else report.effects_listing(result))
        summary = report.curve_summary(result) if isinstance(result, Curve) else report.summary(result)
        terminal.say("\n".join(["", *made, summary]))
