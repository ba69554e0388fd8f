"""`pacelab tune`: search a policy's parameters."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from scenarios.commands.flags import (
    Assignments,
    Budgets,
    FigureWidth,
    Impressions,
    Reading,
    ScenarioFile,
    Seat,
    figures_at,
    option,
    reads_tables,
    single_value,
    split_range,
)
from scenarios.reports import terminal

_POLICY = "A built-in policy or module:Class, with any parameters that stay fixed."
_FILES = ("trials.csv", "figures/parameters.png", "figures/parameters.pdf")


@reads_tables
def tune(
    reading: Reading,
    policies: Annotated[list[str], typer.Option("--policy", help=_POLICY, metavar="P")],
    param: Annotated[list[str], option("A parameter to search. Repeat for several.", "NAME=LOW:HIGH")],
    scenario: ScenarioFile = None,
    seat: Seat = None,
    trials: Annotated[int, typer.Option(help="How many sets of parameters to try.", metavar="N")] = 40,
    seed: Annotated[int | None, option("The first seed, of the runs and of the search.", "N")] = None,
    seeds: Annotated[int | None, option("How many seeds each trial runs; at least 3.", "COUNT")] = None,
    impressions: Impressions = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result and all trials as JSON.")] = False,
    out: Annotated[Path | None, option("A folder for the trials, and their figure.", "DIR")] = None,
    budgets: Budgets = None,
    assignments: Assignments = None,
    figure_width: FigureWidth = None,
) -> None:
    """Find a policy's best parameters, and test them on seeds or periods that were held out."""
    with terminal.plain_errors(), figures_at(figure_width):
        from equilibrium import InputError
        from scenarios.analysis import tuning
        from scenarios.analysis.changes import load_changed
        from scenarios.reports import tuning as report
        from scenarios.reports.results_folder import ResultsFolder, csv_bytes
        from scenarios.reports.scenario_run import policy_from_flag

        policy = single_value("--policy", policies)
        ranges = dict(split_range("--param", text, "NAME=LOW:HIGH, such as kp=0.005:0.1") for text in param)
        if len(ranges) < len(param):
            raise InputError("--param: a parameter is given twice")
        folder = out and ResultsFolder(
            out, "tune.json", {"source": scenario, "policy": policy, "param": param, "seat": seat}
        )
        with folder.held(_FILES) if folder else nullcontext():
            settings = {"seed": seed, "seeds": seeds, "horizon": impressions, "seat": seat}
            own = policy_from_flag(policy)
            loaded = load_changed(scenario, budgets, settings | reading(), assignments or [])
            terminal.show_notes(loaded.notes)
            with terminal.progress() as progress:
                result = tuning.tune(loaded, own, ranges, trials=trials, progress=progress)
            if folder and len(result.trials):
                from scenarios.reports.html_page import figure_files

                table = csv_bytes(result.trials.rename_axis("trial").reset_index())
                figures = figure_files({"parameters": report.plot_tuning(result)})
                folder.publish({_FILES[0]: table, **figures}, report.as_json(result))
        terminal.show_notes(result.notes)
        if as_json:
            print(json.dumps(report.as_json(result)))
        elif len(result.trials):
            terminal.show(report.trials_listing(result))
            terminal.say(f"\n{report.summary(result)}")
        if out and len(result.trials):
            terminal.say(f"Figure: {out / _FILES[1]}", aside=as_json)
        if result.interrupted:
            raise KeyboardInterrupt
