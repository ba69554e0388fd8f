"""Which figures a comparison's report shows, and their captions."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from equilibrium import Polytopes
from equilibrium.support.checks import MAX_DENSE_ADVERTISERS, Ints
from scenarios.analysis.comparison import Comparison
from scenarios.analysis.delivery import is_bidding_log, reports_delivery
from scenarios.reports.figures import delivery, end_results, trajectories
from scenarios.reports.figures.allocation import allocation_figure
from scenarios.reports.figures.sizing import sized
from scenarios.reports.figures.style import Highlights
from scenarios.reports.html_page import Section
from simulator.observers.territory import can_map

FIGURES = (
    *("periods", "cost", "allocation", "spread", "multipliers", "spend"),
    *("utility", "envy", "envy-matrix", "convergence"),
)


def comparison_figures(comparison: Comparison, width: float | None, titles: bool) -> dict[str, Figure]:
    with sized(width, titles):
        return {one.name: one.figure for one in figure_sections(comparison, highlights_of(comparison)) if one.figure}


def highlights_of(comparison: Comparison) -> Highlights:
    names, seat = comparison.equilibrium.market.names, comparison.seat
    return Highlights.of(names, worst_first(comparison)) if seat is None else Highlights(names, [names.index(seat)])


def worst_first(comparison: Comparison) -> Ints:
    """Order the advertisers by their gap from the reference, largest first; or by price regret if there is none."""
    errors = []
    for run, *_ in comparison.runs.values():
        reference = comparison.target(run)
        gap = abs(run.utility - reference.utility) + np.maximum(run.envy - reference.envy, 0)
        gap = gap if reference.found or run.price_regret is None else run.price_regret
        errors.append(gap / reference.utility_scale(run.market.budgets))
    return np.argsort(-np.mean(errors, axis=0), kind="stable")


def figure_sections(comparison: Comparison, highlights: Highlights) -> Iterator[Section]:
    def section(name: str, figure: Figure, *caption: str) -> Section:
        return Section(text=" ".join(caption), figure=figure, name=name)

    market, run, found = comparison.equilibrium.market, comparison.first_run, bool(comparison.equilibria)
    runs, reference_of, seed = comparison.runs, comparison.target, f"Seed {comparison.seeds[0]}."
    first = {policy: own[0] for policy, own in runs.items()}
    shown = f"{seed} The {len(highlights.shown)} advertisers who fare worst are named." if highlights.crowded else seed
    if seat := comparison.seat:
        shown = seed
        bars = "A bar is the 95% margin of the paired difference from the first policy, which the grey line marks."
        yield section("seat", end_results.plot_seat(comparison.standings), bars)
    if found and len(run.conditions.period_starts) > 1:
        yield section("periods", delivery.plot_periods(runs, reference_of), "Means over seeds.")
    if reports_delivery(run):
        so_far = "All spend so far over all that it has brought, from the first 2% of impressions on."
        yield section("cost", delivery.plot_cost(first, reference_of, highlights), so_far, shown)
    if found and can_map(market) and not seat:
        lines = "Lines are bids at the last multipliers; strips and prices cover the whole run."
        drawn = lines if market.features.dimensions == 1 else "A run's cells are divided among those who won there."
        if isinstance(comparison.equilibrium.allocation, Polytopes):
            drawn += " Black lines are the exact borders. A striped polygon is shared, and a pale part has no traffic."
        figure = allocation_figure(comparison.equilibrium, first, highlights)
        yield section("allocation", figure, drawn, shown)
    if found and highlights.crowded and not seat:
        steep = "At the equilibrium each curve would be a step at 0. The outer 1% on each side is cut off."
        yield section("spread", end_results.plot_spread(first, reference_of), steep, seed)
    held = "A multiplier is held once its budget has run dry."
    yield section("multipliers", trajectories.plot_multipliers(first, reference_of, highlights), held, shown)
    below = "An advertiser with money to spare stays below its plan at the equilibrium too."
    yield section("spend", trajectories.plot_spend(first, reference_of, highlights), below, shown)
    if seat or not found or (market.count == 1 and is_bidding_log(run.conditions)):
        return
    if market.count > 1:
        means = "Means over seeds, with 95% intervals if there are several."
        scale = "The value that a budget buys is at the equilibrium's cost per value."
        yield section("utility", end_results.plot_utility(runs, reference_of, highlights), means, scale)
        axis = "Envy so far beyond the reference's own, from the first 1% of impressions on; linear below 1%."
        yield section("envy", trajectories.plot_envy(first, reference_of, highlights), axis, shown)
    if 1 < market.count <= MAX_DENSE_ADVERTISERS:
        order = "Advertisers are numbered in input order."
        yield section("envy-matrix", end_results.plot_envy_matrix(first, reference_of, highlights), order, seed)
    slope = "Means over seeds. The dashed line has the slope of sampling noise."
    yield section("convergence", trajectories.convergence_figure(runs, reference_of), slope)
