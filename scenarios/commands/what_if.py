"""`pacelab what-if`: solve a scenario before and after a change."""

import json
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from scenarios.commands.flags import (
    Assignments,
    Budgets,
    FigureWidth,
    Reading,
    figures_at,
    option,
    reads_tables,
    single_value,
    split_range,
)
from scenarios.reports import terminal

_FIGURES = ("figures/what-if.png", "figures/what-if.pdf")
_OVER_HELP = "Solve at COUNT even steps of a key, after any --set."
_OVER = "KEY=LOW:HIGH:COUNT, such as auction.reserve=0:0.004:9"


@reads_tables
def what_if(
    reading: Reading,
    scenario: Annotated[
        Path | None, typer.Argument(help="A scenario or a table of values. Default: the bundled market.")
    ] = None,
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
        from scenarios.loading.scenario import build, read_spec
        from scenarios.reports.results_folder import ResultsFolder, csv_bytes
        from scenarios.reports.what_if import changes_made

        changes = read_changes(assignments or [])
        if over := single_value("--over", overs):
            question = _curve(over, seat)
        elif not changes:
            raise InputError("--set: say what changes, such as --set auction.reserve=0.002; or use --over")
        elif seat:
            raise InputError("--seat goes with --over")
        else:
            question = _before_and_after(changes)
        folder = out and ResultsFolder(
            out, "what-if.json", {"source": scenario, "set": assignments} | ({"over": over} if over else {})
        )
        with folder.held([question.table, *_FIGURES]) if folder else nullcontext():
            loaded = build(*read_spec(scenario, budgets, reading()), to_run=False)
            terminal.show_notes(loaded.notes)
            if reading()["auction"]:
                terminal.show_notes(["--auction applies before the change too; --set auction.format would compare."])
            changed = change_scenario(loaded, changes) if changes else loaded
            made = list(changes_made(settings_changed(loaded, changed, changes), changes))
            with terminal.progress(quiet=True) as progress:
                result = question.solve(loaded, changed, progress)
            if folder:
                from scenarios.reports.figures import what_if as plots
                from scenarios.reports.html_page import figure_files

                figures = figure_files({"what-if": getattr(plots, question.plot)(result)})
                table = {question.table: csv_bytes(result.to_frame())}
                folder.publish(table | figures, {"revenue": question.revenue(result)})
        if as_json:
            terminal.show_notes(made)
            print(json.dumps(question.as_json(result)))
        else:
            terminal.show(question.listing(result))
            terminal.say("\n".join(["", *made, question.summary(result)]))
        if out:
            terminal.say(f"Figure: {out / _FIGURES[0]}", aside=as_json)


class _Question(NamedTuple):
    """One of the command's two forms: how to `solve` it from the scenario and the changed one, and how to report it.

    `table` is the name of its file, and `plot` that of its function, which is imported only if there is a figure.
    """

    solve: Callable[..., Any]
    table: str
    plot: str
    revenue: Callable[[Any], Any]
    as_json: Callable[[Any], Any]
    listing: Callable[[Any], Any]
    summary: Callable[[Any], str]


def _before_and_after(changes: dict[str, Any]) -> _Question:
    from scenarios.analysis.what_if import solve_both
    from scenarios.reports.what_if import as_json, effects_listing, summary

    return _Question(
        lambda loaded, changed, progress: solve_both(loaded, changed, changes, progress),
        "changes.csv",
        "plot_what_if",
        lambda result: dict(zip(("before", "after"), result.revenue)),
        as_json,
        effects_listing,
        summary,
    )


def _curve(over: str, seat: str | None) -> _Question:
    from scenarios.analysis.response_curve import response_curve, values_between
    from scenarios.loading.schema import located
    from scenarios.reports.what_if import curve_json, curve_listing, curve_summary

    key, ends = split_range("--over", over, _OVER)
    with located(f"--over {over}"):
        steps = values_between(*ends)
    return _Question(
        lambda loaded, changed, progress: response_curve(changed, key, steps, seat, progress),
        "curve.csv",
        "plot_curve",
        lambda curve: curve.revenue,
        curve_json,
        curve_listing,
        curve_summary,
    )
