"""A comparison's report, figures and tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.comparison import Comparison
from scenarios.figures.outcomes import plot_envy_matrix, plot_utility
from scenarios.figures.paths import plot_convergence, plot_envy, plot_multipliers, plot_spend
from scenarios.figures.style import Cast
from scenarios.figures.territory import allocation_figure, can_map
from scenarios.listings import advertiser_listing, equilibrium_listing, policy_listing, proof
from scenarios.measures import MEASURES, Target
from scenarios.output import Folder, csv_bytes
from scenarios.page import Section, page_files
from scenarios.wording import percent

HEADLINE = ("distance", "spend_gap", "utility_gap", "envy")
_TABLES = ("advertisers", "trajectory", "measures", "summary", "ranking")
_FIGURES = ("allocation", "multipliers", "spend", "utility", "envy", "envy-matrix", "convergence")
FILES = (
    "report.html",
    *(f"{name}.csv" for name in _TABLES),
    *(f"figures/{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
)
_MOST_ROWS = 25


def write_report(comparison: Comparison, out: str | Path, title: str = "Pacing against the equilibrium") -> Path:
    """Write the report, its figures and its tables to the folder `out`, and return the report's path."""
    return publish(comparison, Folder(out, "run.json"), title, [], {}, {})


def publish(
    comparison: Comparison,
    folder: Folder,
    title: str,
    input_notes: Sequence[str],
    details: Mapping[str, Any],
    traces: Mapping[str, Path],
) -> Path:
    """`details` go into the manifest, and `traces` are moved into the folder."""
    tables = {
        f"{name}.csv": csv_bytes(comparison.ranking() if name == "ranking" else getattr(comparison, name))
        for name in _TABLES
    }
    page = page_files(
        title, _facts(comparison), _lead(comparison), _sections(comparison, list(input_notes)), list(tables)
    )
    folder.publish(
        {**tables, **page, **traces}, {"policies": list(comparison.runs), "seeds": comparison.seeds, **details}
    )
    return folder.path / "report.html"


def _facts(comparison: Comparison) -> str:
    market, run = comparison.equilibrium.market, next(iter(comparison.runs.values()))[0]
    seeds = f"seed {comparison.seeds[0]}" if len(comparison.seeds) == 1 else f"{len(comparison.seeds)} seeds"
    return (
        f"{market.count:,} advertisers · {' and '.join(sorted(set(market.utility)))} utilities · {market.impressions:,.0f} impressions "
        f"over {run.conditions.hours:.4g} hours · {comparison.auction.format} auction · reserve {market.reserve:g} · {seeds}"
    )


def _lead(comparison: Comparison) -> str:
    ranking = comparison.ranking()
    # The policy that is told the answer is a benchmark, not a contender.
    contenders = ranking[ranking["policy"] != "equilibrium"] if len(ranking) > 1 else ranking
    best = contenders["policy"].iloc[0]
    spend, utility, envy = map(
        percent, comparison.summary[comparison.summary["policy"] == best][list(HEADLINE[1:])].mean()
    )
    among = "Of the policies that must find their own multipliers, " if len(contenders) < len(ranking) else ""
    place = "is nearest to the equilibrium. It is" if len(contenders) > 1 else "is"
    return f"{among if len(contenders) > 1 else ''}{best} {place} {spend} from equilibrium in spend and {utility} in utility, with envy of {envy}."


def _sections(comparison: Comparison, input_notes: list[str]) -> list[Section]:
    equilibrium, runs = comparison.equilibrium, comparison.runs
    market, target = equilibrium.market, Target.of(equilibrium)
    first = {policy: own[0] for policy, own in runs.items()}
    errors = [abs(run.utility - target.utility) + run.envy for run in first.values()]
    badness = np.mean(errors, axis=0) / target.utility_scale(market.budgets)
    cast, worst = Cast.of(market.names, badness), np.argsort(-badness, kind="stable").tolist()
    listed = list(range(market.count)) if market.count <= _MOST_ROWS else worst[:_MOST_ROWS]
    some = (
        f" The {len(listed)} advertisers furthest from the equilibrium are listed."
        if len(listed) < market.count
        else ""
    )
    one_run = f"Seed {comparison.seeds[0]}." + (
        f" The {len(cast.shown)} advertisers furthest from the equilibrium are named." if cast.crowded else ""
    )
    margins = (
        "Intervals are 95% over seeds; the last column is paired by seed."
        if len(comparison.seeds) > 1
        else "One seed gives no intervals; --seeds adds them."
    )
    sections = [
        Section(
            table=policy_listing(comparison, (*HEADLINE, "hindsight_distance"), paired=True),
            text="Gaps and envy are summed over advertisers, with utility priced at the equilibrium multipliers, as shares of the "
            f"equilibrium's revenue. Distance is the mean of the three. {margins}",
        ),
        Section(notes=comparison.notes + input_notes),
        Section(
            "Regret, budgets and welfare",
            table=policy_listing(
                comparison, [name for name in MEASURES if name not in (*HEADLINE, "hindsight_distance")]
            ),
            text="Regret is against the best bundle in hindsight at the competing bids met, as a share of the equilibrium's revenue. "
            "The first budget runs dry at this share of the duration. Deviation from plan is a share of budgets. The last three are money.",
        ),
        Section("Figures"),
    ]
    if can_map(market):
        drawn = (
            "Lines are bids at the last multipliers; strips and prices paid cover the whole run."
            if market.features.dimensions == 1
            else "Each cell has the colour of whoever won most there."
        )
        sections.append(
            Section(name="allocation", figure=allocation_figure(equilibrium, first, cast), text=f"{drawn} {one_run}")
        )
    scale = "The value that a budget buys is the budget over the equilibrium multiplier."
    return [
        *sections,
        Section(
            name="multipliers",
            figure=plot_multipliers(first, target, cast),
            text=f"A multiplier is held once its budget has run dry. {one_run}",
        ),
        Section(
            name="spend",
            figure=plot_spend(first, target, cast),
            text=f"An unpaced advertiser stays below its plan at equilibrium too. {one_run}",
        ),
        Section(
            name="utility",
            figure=plot_utility(runs, target, cast),
            text=f"Means over seeds, with 95% intervals if there are several. {scale}",
        ),
        Section(
            name="envy",
            figure=plot_envy(first, target, cast),
            text=f"Envy so far, from the first 1% of impressions on. The axis is linear below 1%. {one_run}",
        ),
        Section(
            name="envy-matrix",
            figure=plot_envy_matrix(first, target, cast),
            text=f"Advertisers are numbered in input order. Seed {comparison.seeds[0]}.",
        ),
        Section(
            name="convergence",
            figure=plot_convergence(runs, equilibrium),
            text="Means over seeds. The dashed line has the slope of sampling noise.",
        ),
        Section("The equilibrium", table=equilibrium_listing(equilibrium, listed), text=proof(equilibrium) + some),
        Section(
            "Advertisers",
            table=advertiser_listing(comparison, cast.shown),
            text="Means over seeds, in money, and the earliest hour of running dry."
            + (" These are the advertisers named in the figures." if cast.crowded else ""),
        ),
    ]
