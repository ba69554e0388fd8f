"""`pacelab what-if`: solve a scenario before and after a change."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from scenarios.commands.flags import Assignments, Budgets, Reading, only, option, reads_tables, split_range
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
) -> None:
    """Show who gains and who loses from a change to a market, or from each step of one."""
    with terminal.plain_errors():
        from equilibrium import InputError
        from scenarios.analysis import response
        from scenarios.analysis import what_if as analysis
        from scenarios.analysis.changes import change_scenario, read_changes, settings_changed
        from scenarios.loading.scenario import build, read_spec
        from scenarios.loading.schema import located
        from scenarios.reports import what_if as report
        from scenarios.reports.results_folder import Folder, csv_bytes

        over = only("--over", overs)
        if not (changes := read_changes(assignments or [])) and not over:
            raise InputError("--set: say what changes, such as --set auction.reserve=0.002; or use --over")
        if seat and not over:
            raise InputError("--seat goes with --over")
        key, ends = split_range("--over", over, _OVER) if over else ("", [])
        with located(f"--over {over}"):
            steps = response.values_between(*ends) if over else []
        subject, table = {"source": scenario, "set": assignments}, "curve.csv" if over else "changes.csv"
        folder = out and Folder(out, "what-if.json", subject | ({"over": over} if over else {}))
        with folder.held([table, *_FIGURES]) if folder else nullcontext():
            loaded = build(*read_spec(scenario, budgets, reading()), to_run=False)
            terminal.show_notes(loaded.notes)
            if reading()["auction"]:
                terminal.show_notes(["--auction applies before the change too; --set auction.format would compare."])
            changed = change_scenario(loaded, changes) if changes else loaded
            made = list(report.changes_made(settings_changed(loaded, changed, changes), changes))
            with terminal.progress(quiet=True) as progress:
                if over:
                    result: Any = response.response_curve(changed, key, steps, seat, progress)
                else:
                    result = analysis.between(loaded, changed, changes, progress)
            if folder:
                from scenarios.reports.figures.what_if import plot_curve, plot_what_if
                from scenarios.reports.html_page import figure_files

                figures = figure_files({"what-if": (plot_curve if over else plot_what_if)(result)})
                revenue = result.revenue if over else dict(zip(("before", "after"), result.revenue))
                folder.publish({table: csv_bytes(result.to_frame()), **figures}, {"revenue": revenue})
        if as_json:
            terminal.show_notes(made)
            print(json.dumps((report.curve_json if over else report.as_json)(result)))
        else:
            terminal.show((report.curve_listing if over else report.effects_listing)(result))
            terminal.say("\n".join(["", *made, (report.curve_summary if over else report.summary)(result)]))
        if out:
            terminal.say(f"Figure: {out / _FIGURES[0]}", aside=as_json)
