"""`pacelab run`: simulate a scenario and write its report."""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.commands.flags import (
    Assignments,
    Budgets,
    FigureWidth,
    Impressions,
    Policies,
    Reading,
    Reference,
    ScenarioFile,
    Seat,
    Tolerance,
    figures_at,
    option,
    reads_tables,
)
from scenarios.reports import terminal


@reads_tables
def run(
    reading: Reading,
    scenario: ScenarioFile = None,
    policy: Policies = None,
    seat: Seat = None,
    seed: Annotated[int | None, option("The first seed.", "N")] = None,
    seeds: Annotated[int | None, option("How many seeds to run, for confidence intervals.", "COUNT")] = None,
    impressions: Impressions = None,
    out: Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")] = Path("results"),
    hindsight: Annotated[
        bool, typer.Option("--hindsight", help="Also compare with the equilibrium of the impressions drawn.")
    ] = False,
    soft_budgets: Annotated[
        bool, typer.Option("--soft-budgets", help="Let spend pass budgets, as in the paper's SDA.")
    ] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Write a Parquet row for every impression.")] = False,
    order: Annotated[str | None, option("Replay a table logged, shuffled, resampled or local.", "ORDER")] = None,
    forecast: Annotated[str | None, option("exact; or past, to keep a log's future from policies.", "KIND")] = None,
    reference: Reference = None,
    tolerance: Tolerance = None,
    budgets: Budgets = None,
    assignments: Assignments = None,
    figure_width: FigureWidth = None,
) -> None:
    """Simulate a market, and report how far it is from equilibrium."""
    with terminal.plain_errors(), figures_at(figure_width):
        with terminal.progress() as progress:
            progress("Reading the market", 0.0)
            from equilibrium.support import checks
            from scenarios.analysis.changes import load_changed
            from scenarios.reports.scenario_run import policy_from_flag, run_scenario
            from scenarios.reports.spare_cores import compiling_ahead
            from scenarios.reports.tables import headline, policy_listing
            from scenarios.reports.verdict import verdict
            from simulator.setting.conditions import MAX_IMPRESSIONS

            if impressions is not None:
                checks.whole("--impressions", impressions, 1, MAX_IMPRESSIONS)
            own = [policy_from_flag(text) for text in policy or []]
            switches = {"hindsight": hindsight or None, "hard_budgets": False if soft_budgets else None}
            built_in = [text for text in policy or [] if ":" not in text.partition("(")[0]] or None
            settings = {"seed": seed, "seeds": seeds, "horizon": impressions, "order": order, "policy": built_in}
            settings |= {"reference": reference, "tolerance": tolerance, "forecast": forecast, "seat": seat}
            loaded = load_changed(scenario, budgets, settings | switches | reading(), assignments or [])
            terminal.show_notes(loaded.notes)
            with compiling_ahead():
                comparison = run_scenario(loaded, out, own, trace, progress)
        terminal.show_notes(comparison.notes)
        terminal.show(policy_listing(comparison, headline(comparison), paired=comparison.seat is not None))
        terminal.say(f"\n{verdict(comparison)}\nReport: {out / 'report.html'}")
