"""Figures of where each advertiser ended up."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from equilibrium.support.checks import Floats
from equilibrium.support.replication import mean_interval
from scenarios.analysis.measures import MEASURES, heading
from scenarios.analysis.reference_totals import ReferenceOf, ReferenceTotals
from scenarios.analysis.standings import Standings
from scenarios.reports.figures import fonts, style
from scenarios.reports.figures.style import Highlights
from scenarios.reports.tables import SEAT
from simulator import Run

_MATRIX_SIDE = 200
# A figure that is narrower than this, in inches, has its colour bar below.
_ROOM_FOR_A_BAR = 5
_UNITS = {"utility": "", "cost_per_value": "", "regret": " / its equilibrium spend"}
_BOX: dict[str, Any] = {
    "orientation": "horizontal",
    "whis": (0, 100),
    "widths": 0.6,
    "manage_ticks": False,
    "patch_artist": True,
    "boxprops": {"facecolor": style.GREY},
    "medianprops": {"color": "black"},
}


def plot_utility(runs: Mapping[str, Sequence[Run]], reference_of: ReferenceOf, highlights: Highlights) -> Figure:
    """A row for each advertiser shown, under the distribution over all if there are many."""
    rows = len(highlights.shown) + highlights.crowded
    figure, axes = style.new_figure(
        "Does each advertiser get its equilibrium utility?", len(runs), 0.9 + 0.2 * rows, share=True, wide_panels=True
    )
    for ax, (policy, own) in zip(axes, runs.items()):
        mean, margin = mean_interval([_utility_gaps(run, reference_of(run)) for run in own])
        errors = margin[highlights.shown] if len(own) > 1 else None
        ax.barh(
            range(len(highlights.shown)),
            mean[highlights.shown],
            0.7,
            xerr=errors,
            color=list(map(highlights.colour, highlights.shown)),
            error_kw={"linewidth": 0.8},
        )
        if highlights.crowded:
            ax.boxplot(mean, positions=[rows - 1], **_BOX)
        ax.axvline(0, **style.DASHED)
        reach = max(*np.abs(ax.get_xlim()), 1e-4)
        ax.set_xlim(-1.05 * reach, 1.05 * reach)
        style.as_percent(ax.xaxis)
        style.heading(ax, policy)
    names = [*map(highlights.label, highlights.shown), f"all {len(highlights.names):,}: quartiles, range"][:rows]
    for ax in axes:
        ax.set_yticks(range(rows), names, fontfamily=fonts.families(*names))
    axes[0].set_ylim(rows - 0.4, -0.6)
    figure.supxlabel(
        "(utility − equilibrium utility) / value the budget buys; each panel has its own scale",
        fontsize=style.font_size(axes[0]),
    )
    return figure


def _utility_gaps(run: Run, reference: ReferenceTotals) -> Floats:
    return (run.utility - reference.utility) / reference.utility_scale(run.market.budgets)


def plot_seat(standings: Standings) -> Figure:
    """A seat's measures under each policy."""
    policies, seat = standings.ranking()["policy"].tolist(), standings.seat or ""
    title = f"Which policy is best for {style.label(seat, 40)}?"
    figure, axes = style.new_figure(title, len(SEAT), 1 + 0.25 * len(policies), share=True, wide_panels=True)
    for ax, name in zip(axes, SEAT):
        first, _ = standings.means(["policy"], [name])[policies[0],][name]
        gaps = standings.differences(name, policies[0])
        gap, margin = np.transpose([gaps[policy] for policy in policies])
        ax.errorbar(first + gap, range(len(policies)), xerr=np.nan_to_num(margin), fmt="o", markersize=5)
        ax.axvline(first, color=style.GREY, linewidth=1, zorder=1)
        ax.set_xlabel(heading(name).lower() + _UNITS.get(name, " (money)"))
        ax.ticklabel_format(axis="x", useOffset=False)
        if MEASURES[name].unit == "share":
            style.as_percent(ax.xaxis)
    labels = [style.label(policy, 36) for policy in policies]
    for ax in axes:
        ax.set_yticks(range(len(policies)), labels, fontfamily=fonts.families(*labels))
    axes[0].set_ylim(len(policies) - 0.4, -0.6)
    return figure


def plot_spread(runs: Mapping[str, Run], reference_of: ReferenceOf) -> Figure:
    """The distribution over advertisers of the gaps in spend and utility."""
    figure, axes = style.new_figure("How far from the equilibrium are the advertisers?", 2, share=True)
    shares, entries = np.linspace(0.01, 0.99, 197), []
    for place, (policy, run) in enumerate(runs.items()):
        reference, bidders = reference_of(run), run.market.bidders
        spend = (run.spend - reference.spend)[bidders] / run.market.budgets[bidders]
        line = style.series_style(place)
        entries.append((style.label(policy, 44), line))
        for ax, own in zip(axes, (spend, _utility_gaps(run, reference)[bidders])):
            ax.plot(np.quantile(own if len(own) else [0], shares), shares, markevery=28, **line)
    for ax, name in zip(axes, ("spend gap / budget", "utility gap / value the budget buys")):
        ax.axvline(0, **style.DASHED)
        ax.set_xlabel(name)
        style.as_percent(ax.xaxis)
    for ax in filter(style.starts_a_row, axes):
        ax.set_ylabel("advertisers at or below")
    style.as_percent(axes[0].yaxis)
    style.add_legend(figure, [*entries, ("equilibrium", style.DASHED)])
    return figure


def plot_envy_matrix(runs: Mapping[str, Run], reference_of: ReferenceOf, highlights: Highlights) -> Figure:
    envious = any(reference_of(run).envy.max() > 1e-6 * reference_of(run).value.max() for run in runs.values())
    title = "Who envies whom at the end? At the equilibrium, " + ("some do too" if envious else "nobody does")
    figure, axes = style.new_figure(title, len(runs), 2.7, share=True, wide_panels=True)
    count = len(highlights.names)
    # With more advertisers than pixels, a cell shows the worst of those it covers.
    starts = np.unique(np.linspace(0, count, _MATRIX_SIDE, endpoint=False).astype(int))
    relative = (run.envy_matrix / reference_of(run).utility_scale(run.market.budgets)[:, None] for run in runs.values())
    matrices = [np.maximum.reduceat(np.maximum.reduceat(envy, starts, 0), starts, 1) for envy in relative]
    shades = PowerNorm(0.5, 0, max(np.max(matrices), 1e-3))
    for ax, policy, envy in zip(axes, runs, matrices):
        extent = (0.5, count + 0.5, count + 0.5, 0.5)
        image = ax.imshow(envy, cmap="Blues", norm=shades, extent=extent, aspect="auto", interpolation="none")
        if envy.max() < 1e-9:
            style.remark(ax, "no envy")
        if not highlights.crowded:
            ax.set_xticks(range(1, count + 1))
            ax.set_yticks(
                range(1, count + 1),
                [f"{highlights.label(i)} (#{i + 1})" for i in highlights.shown],
                family=fonts.families(*highlights.names),
            )
        ax.grid(False)
        ax.spines[:].set_visible(True)
        style.heading(ax, policy)
    style.label_axes(axes, "envied advertiser (number)", "envious advertiser")
    below = figure.get_figwidth() < _ROOM_FOR_A_BAR
    bar = figure.colorbar(image, ax=axes, aspect=25, pad=0.02, fraction=0.1, location="bottom" if below else "right")
    bar.set_label("envy / value the budget buys", fontsize=style.font_size(ax))
    bar.ax.tick_params(labelsize=style.font_size(ax) - 1)
    bar.ax.locator_params(nbins=2 if below else 4)
    style.as_percent(bar.long_axis)
    return figure
