"""A comparison's report, figures and tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from equilibrium import Equilibrium
from equilibrium.support.arguments import checked
from equilibrium.support.checks import MAX_DENSE_ADVERTISERS, Ints
from equilibrium.support.display import Listing
from scenarios.analysis.comparison import Comparison
from scenarios.analysis.delivery import has_one_bidder, is_bidding_log, reports_delivery
from scenarios.analysis.measures import WELFARE
from scenarios.analysis.schedules import schedule_frame
from scenarios.readers.file_report import FileReport
from scenarios.reports import tables
from scenarios.reports.figures.sizing import sized
from scenarios.reports.figures.style import Highlights
from scenarios.reports.formatting import explained
from scenarios.reports.html_page import Section, page_files
from scenarios.reports.results_folder import ResultsFolder, csv_bytes
from scenarios.reports.run_figures import FIGURES, figure_sections, highlights_of, worst_first
from scenarios.reports.verdict import margins, verdict
from simulator.policies.knowledge import what_policies_are_told

_PACING = ("multiplier_gap", "budget_use", "first_exhaustion", "plan_deviation")
_TABLES = (
    "advertisers",
    "trajectory",
    "measures",
    "summary",
    "ranking",
    "reference",
    "equilibrium",
    "schedule",
    "periods",
)
FILES = (
    "report.html",
    *(f"{name}.csv" for name in _TABLES),
    *(f"figures/{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")),
)
SEAT_FILES = ("figures/seat.png", "figures/seat.pdf")
_REFERENCES = {
    "optimum": "The reference is the optimum: the best bundle in hindsight. ",
    "best single multiplier": (
        "The reference is the best single multiplier for each budget. Under first price that is no optimum: bids that "
        "are shaded to each impression can win more. "
    ),
}
_MOST_ROWS = 25
_MOST_PERIODS = 5


@checked
def write_report(
    comparison: Comparison,
    out: str | Path,
    title: str = "Pacing against the equilibrium",
    *,
    width: float | None = None,
    titles: bool | None = None,
) -> Path:
    """Write the report, its figures and its tables to the folder `out`, and return the report's path.

    `width` and `titles` are those of `Comparison.figures`.
    """
    with sized(width, titles):
        return publish(comparison, ResultsFolder(out, "run.json"), title, [], {}, {})


def publish(
    comparison: Comparison,
    folder: ResultsFolder,
    title: str,
    input_notes: Sequence[str],
    details: Mapping[str, Any],
    traces: Mapping[str, Path],
    layouts: Sequence[FileReport] = (),
) -> Path:
    """Write the report. `details` go into the manifest, `traces` are moved in, and `layouts` say how files were
    read."""
    worst, highlights = worst_first(comparison), highlights_of(comparison)
    files = {f"{name}.csv": csv_bytes(table) for name, table in _data(comparison, worst).items()}
    sections = [
        *_rankings(comparison, [*comparison.notes, *input_notes]),
        Section("Figures"),
        *figure_sections(comparison, highlights),
        *_advertisers(comparison, worst, highlights),
        *_reading(layouts),
    ]
    page = page_files(title, " · ".join(comparison.facts()), verdict(comparison), sections, list(files))
    folder.publish(
        {**files, **page, **traces}, {"policies": list(comparison.runs), "seeds": comparison.seeds, **details}
    )
    return folder.path / "report.html"


def _data(comparison: Comparison, worst: Ints) -> dict[str, pd.DataFrame]:
    whole, conditions = len(worst) <= MAX_DENSE_ADVERTISERS, comparison.first_run.conditions

    def each_equilibrium(rows: Callable[[Equilibrium], pd.DataFrame]) -> pd.DataFrame:
        parts = dict(enumerate(map(rows, comparison.equilibria), 1)) or {1: rows(comparison.equilibrium)[:0]}
        return pd.concat(parts, names=["equilibrium"]).reset_index(level=0)

    return {
        "advertisers": comparison.advertisers,
        "trajectory": comparison.trajectory if whole else comparison.trajectory_of(worst[:_MOST_ROWS]),
        "measures": comparison.measures,
        "summary": comparison.summary,
        "ranking": comparison.ranking(),
        "reference": comparison.reference_summary,
        "equilibrium": each_equilibrium(lambda one: one.to_frame().assign(envy=one.schedule.envy[-1])),
        "schedule": each_equilibrium(lambda one: schedule_frame(one, conditions)),
    } | ({"periods": comparison.periods} if reports_delivery(comparison.first_run) else {})


def _rankings(comparison: Comparison, notes: list[str]) -> Iterator[Section]:
    """The tables of policies. A bidding log leads with what was delivered, and any other run with its distance."""
    run, standings = comparison.first_run, comparison.standings

    def section(heading: str, measures: Sequence[str], more: str = "") -> Section:
        measures = tables.applicable(standings, measures)
        text = f"{explained(measures)} {more}".strip()
        return Section(heading, text, table=tables.policy_listing(comparison, measures, paired=not heading))

    alone, log = has_one_bidder(run.market), is_bidding_log(run.conditions)
    first = [name for name in tables.headline(comparison) if name not in _PACING]
    if not log and comparison.seat is None:
        first.append("hindsight_distance")
    seated = f"These are the results of {comparison.seat} alone, with regret as a share of its spend at the reference. "
    about = _REFERENCES.get(standings.reference, "") if comparison.seat is None else seated
    yield section("", first, about + margins(standings))
    told = what_policies_are_told(run.market, run.conditions)
    yield Section(text="" if told in notes else told, notes=notes)
    if comparison.seat is not None:
        if len(comparison.runs) > 1:
            yield Section("Paired differences", table=tables.paired_listing(standings, first))
        yield section("The whole market", ("distance", *WELFARE))
    elif log and not alone:
        yield section("Distance from the equilibrium", (*tables.DISTANCES, "hindsight_distance"))
    elif reports_delivery(run) and not log:
        yield section("Cost targets", tables.delivery_measures(standings))
    if (periods := len(run.conditions.period_starts)) > 1:
        more = f"The first {_MOST_PERIODS} periods are listed; periods.csv has all." if periods > _MOST_PERIODS else ""
        yield Section("By period", more, table=tables.period_listing(comparison, range(periods)[:_MOST_PERIODS]))
    yield section("Pacing", _PACING if comparison.seat is None else _PACING[1:])
    if comparison.seat is None:
        yield section("Regret" if alone else "Regret and welfare", ("price_regret", "regret", *WELFARE))


def _advertisers(comparison: Comparison, worst: Ints, highlights: Highlights) -> Iterator[Section]:
    listed, which, conditions = list(range(len(worst))), "", comparison.first_run.conditions
    if len(worst) > _MOST_ROWS:
        listed, which = worst[:_MOST_ROWS].tolist(), f" The {_MOST_ROWS} advertisers furthest from it are listed."
        which += " trajectory.csv has only these." if len(worst) > MAX_DENSE_ADVERTISERS else ""
    for k, equilibrium in enumerate(comparison.equilibria, 1):
        heading = "The equilibrium" if len(comparison.equilibria) == 1 else f"Equilibrium {k}"
        yield Section(heading, equilibrium.proof + which, table=tables.equilibrium_listing(equilibrium, listed))
        if conditions.periods is None and (changes := tables.schedule_listing(equilibrium, conditions)).rows:
            yield Section(text="Where multipliers change over time.", table=changes)
    if highlights.crowded:
        spread = f"Over the advertisers who bid, under seed {comparison.seeds[0]}."
        yield Section("Budget use", spread, table=tables.spread_listing(comparison))
    named = " These are the advertisers named in the figures." if highlights.crowded else ""
    means = f"Means over seeds, and the earliest hour of running dry.{named}"
    yield Section("Advertisers", means, table=tables.advertiser_listing(comparison, highlights.shown))


def _reading(layouts: Sequence[FileReport]) -> Iterator[Section]:
    if layouts:
        yield Section("How the files were read")
    for layout in layouts:
        yield Section(subheading=layout.label, lines=layout.lines)
        for table in layout.tables:
            yield Section(text=table.title, table=Listing(table.headings, table.rows, len(table.headings)))
