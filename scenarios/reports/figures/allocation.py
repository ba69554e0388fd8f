"""Figures over the feature space: bids, prices, and who wins where."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from equilibrium import Equilibrium, InputError, Intervals, Polytopes
from equilibrium.answers.allocation import AnyAllocation
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats, Ints
from scenarios.reports.figures import style
from scenarios.reports.figures.sizing import sized
from scenarios.reports.figures.style import Highlights
from scenarios.reports.figures.trajectories import check_same_market
from simulator import Run
from simulator.observers.territory import can_map, divided

_BORDER = 0.6
# Bins without traffic are pale and not white, so that the winners of very narrow bins beside them still show.
_VEIL = (1, 1, 1, 0.75)


@checked
def plot_allocation(
    equilibrium: Equilibrium,
    runs: Mapping[str, Run] | None = None,
    *,
    width: float | None = None,
    titles: bool | None = None,
) -> Figure:
    """Who wins where at the equilibrium, and in each labelled run. It needs a market of one feature or two."""
    highlights = Highlights.of(equilibrium.market.names, np.argsort(-equilibrium.spend, kind="stable"))
    check_same_market((runs or {}).values(), equilibrium)
    with sized(width, titles):
        return allocation_figure(equilibrium, runs or {}, highlights)


def allocation_figure(equilibrium: Equilibrium, runs: Mapping[str, Run], highlights: Highlights) -> Figure:
    market = equilibrium.market
    if not can_map(market):
        raise InputError("only a market of one feature or two can be drawn")
    greys = [str(0.68 + 0.05 * (i % 4)) for i in range(market.count)]
    colours = to_rgba_array(
        [highlights.colour(i) if i in highlights.shown else greys[i] for i in range(market.count)] + ["white"]
    )
    flat = market.features.dimensions == 1
    title = "Who bids what, and who wins where?" if flat else "Who wins where?"
    figure, axes = style.new_figure(title, 1 + len(runs), 2.8 if runs else 4, share=True)
    for ax, heading in zip(axes, ["equilibrium" + (" (estimate)" if equilibrium.estimate else " (exact)"), *runs]):
        style.heading(ax, heading)
        ax.grid(False)
    if flat:
        _draw_lines(axes, equilibrium, runs, highlights, colours)
        style.label_axes(axes, "feature θ; strip: share of wins", "money per impression")
        prices = [("equilibrium price", {"color": "black", "linewidth": 1.2})]
        paid = (
            [("mean price paid", {"color": "black", "marker": ".", "linestyle": "", "markersize": 3})] if runs else []
        )
        style.add_legend(figure, [*highlights.legend("the others"), *prices, *paid])
    else:
        _draw_maps(axes, equilibrium, runs, colours)
        style.label_axes(axes, "first feature", "second feature")
        unsold = ("unsold, or no traffic", {"color": "white", "marker": "s", "markeredgecolor": "black"})
        entries = [*highlights.legend("the others"), unsold]
        if isinstance(allocation := equilibrium.allocation, Polytopes):
            entries.append(("equilibrium borders", {"color": "black", "linewidth": _BORDER}))
            if (allocation.shares % 1).any():
                entries.append(("stripes: shared", {"color": "grey", "linewidth": 6, "dashes": (0.3, 0.3)}))
        style.add_legend(figure, entries)
    return figure


def _stretches(equilibrium: Equilibrium) -> list[tuple[float, Floats, AnyAllocation]]:
    """Each stretch's share of the traffic, its multipliers, and who has its top slot."""
    schedule = equilibrium.schedule
    shares = schedule.impressions / schedule.impressions.sum()
    return [(share, own, slots[0]) for share, own, slots in zip(shares, schedule.multipliers, schedule.allocations)]


def _highest_bidders(bids: Floats, reserve: float) -> Ints:
    """The highest bidder on each row, or -1."""
    return np.where((bids.max(1) > 0) & (bids.max(1) >= reserve), bids.argmax(1), -1)


def _sales_along(equilibrium: Equilibrium, theta: Floats, values: Floats) -> tuple[Floats, Floats]:
    """At each θ: each advertiser's share of the top slot over the run, with the unsold last, and its mean price."""
    reserve, wins, price = equilibrium.market.reserve, np.zeros((len(theta), values.shape[1] + 1)), np.zeros(len(theta))
    slots = len((auction := equilibrium.schedule.setting.auction).positions)
    for share, multipliers, allocation in _stretches(equilibrium):
        bids = values * multipliers
        owner = _highest_bidders(bids, reserve)
        # Intervals know how tied bids are shared.
        for i, spans in enumerate(allocation.intervals if isinstance(allocation, Intervals) else ()):
            for first, end in np.searchsorted(theta, spans):
                owner[first:end] = i
        wins[np.arange(len(theta)), owner] += share
        ranked = -np.sort(-np.pad(bids, ((0, 0), (0, slots))))[:, : slots + 1]
        price += share * auction.price(0, ranked, reserve)
    return wins, price


def _draw_lines(
    axes: list[Axes],
    equilibrium: Equilibrium,
    runs: Mapping[str, Run],
    highlights: Highlights,
    colours: Floats,
) -> None:
    """Bids are at the last multipliers. Strips and prices cover the whole run."""
    theta = (np.arange(1000) + 0.5) / 1000
    values = equilibrium.market.values(theta[:, None])
    shares, price = _sales_along(equilibrium, theta, values)
    strips: list[Floats | Ints] = [shares]
    top = max(price.max(), (values * equilibrium.multipliers).max())
    for ax, run in zip(axes[1:], runs.values()):
        assert run.territory is not None
        wins, side = run.territory.wins, run.territory.side
        sales = wins[:, :-1].sum(1)
        paid = np.divide(run.territory.paid, sales, out=np.full(side, np.nan), where=sales > 0)
        ax.plot((np.arange(side) + 0.5) / side, paid, ".", color="black", markersize=1.8, zorder=4)
        strips.append(wins)
        top = max(
            top, np.nan_to_num(paid).max(), (values[:, highlights.shown] * run.multipliers[highlights.shown]).max()
        )
    top = 1.05 * top or 1.0
    for ax, strip, last in zip(axes, strips, [equilibrium.multipliers, *(run.multipliers for run in runs.values())]):
        for i in highlights.shown:
            ax.plot(theta, values[:, i] * last[i], color=highlights.colour(i), linewidth=1.8 if ax is axes[0] else 1.2)
        ax.plot(theta, price, color="black", linewidth=0.8)
        image = colours[divided(strip, 30).T]
        ax.imshow(image, extent=(0, 1, -0.14 * top, -0.03 * top), origin="lower", aspect="auto", interpolation="none")
        ax.set(xlim=(0, 1), ylim=(-0.14 * top, top))
    axes[0].set_yticks([tick for tick in axes[0].get_yticks() if 0 <= tick <= top])


def _draw_maps(axes: list[Axes], equilibrium: Equilibrium, runs: Mapping[str, Run], colours: Floats) -> None:
    """A run's cell is divided among those who won there. Exact borders are drawn over every panel."""
    maps = {ax: run.territory.image() for ax, run in zip(axes[1:], runs.values()) if run.territory}
    if isinstance(allocation := equilibrium.allocation, Polytopes):
        parts, polygons = allocation.parts(equilibrium.market), [own for own in allocation.vertices if len(own)]
        fills = [colours[i] if i >= 0 else _VEIL for i, _ in parts]
        axes[0].add_collection(PolyCollection([own for _, own in parts], facecolors=fills, linewidths=0))
        for ax in axes:
            ax.add_collection(PolyCollection(polygons, facecolors="none", edgecolors="black", linewidths=_BORDER))
            ax.set(xlim=(0, 1), ylim=(0, 1))
    else:
        maps[axes[0]] = _highest_on_a_grid(equilibrium)
    for ax, owners in maps.items():
        ax.imshow(colours[owners], extent=(0, 1, 0, 1), origin="lower", aspect="auto", interpolation="none")


def _highest_on_a_grid(equilibrium: Equilibrium) -> Ints:
    """Who is the highest bidder at each point for the largest part of the run."""
    points = (np.arange(200) + 0.5) / 200
    market, stretches, parts = equilibrium.market, _stretches(equilibrium), []
    for features in np.array_split(np.stack(np.meshgrid(points, points), -1).reshape(-1, 2), 20):
        values, shares = market.values(features), np.zeros((len(features), market.count + 1))
        for share, multipliers, _ in stretches:
            shares[np.arange(len(features)), _highest_bidders(values * multipliers, market.reserve)] += share
        parts.append(shares.argmax(1))
    return np.concatenate(parts).reshape(200, 200)
