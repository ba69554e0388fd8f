"""Figures of what the money bought: value in each period, and cost against the target."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from equilibrium.support.checks import Floats
from scenarios.analysis.delivery import Delivery
from scenarios.analysis.reference_totals import ReferenceOf
from scenarios.reports.figures import style
from scenarios.reports.figures.style import DASHED, Highlights
from scenarios.reports.figures.trajectories import trajectory_figure
from simulator import Run

_MOST_MARKERS = 30
# Early costs swing widely, so only this many of the last checkpoints set the vertical scale.
_LATE = 70


def plot_periods(runs: Mapping[str, Sequence[Run]], reference_of: ReferenceOf) -> Figure:
    name = reference_of(next(iter(runs.values()))[0]).name
    figure, (ax,) = style.new_figure(f"How much of the {name}'s value does each period win?")
    entries = []
    for place, (policy, own) in enumerate(runs.items()):
        deliveries = [Delivery.of_run(run, reference_of(run)) for run in own]
        value, best = np.mean([(one.own.value.sum(1), one.equilibrium_value.sum(1)) for one in deliveries], axis=0)
        line = style.series_style(place)
        every = -(-len(value) // _MOST_MARKERS)
        ax.plot(np.arange(1, len(value) + 1), value / np.where(best > 0, best, np.nan), markevery=every, **line)
        entries.append((style.label(policy, 44), line))
    ax.axhline(1, **DASHED)
    ax.set(xlabel="period", ylabel=f"share of the {name}'s value")
    ax.update_datalim([(1, 0.95)])
    ax.locator_params("x", integer=True, nbins=12)
    style.as_percent(ax.yaxis)
    style.add_legend(figure, [*entries, (name, DASHED)])
    return figure


def plot_cost(runs: Mapping[str, Run], reference_of: ReferenceOf, highlights: Highlights) -> Figure:
    """Draw the cost per outcome so far, or the cost per value if no outcomes are counted, against the target.

    Advertisers without a target are left out. If none has one, all are drawn against their cost at the reference. With
    many advertisers, each cost is divided by the one that it is drawn against.
    """
    first = next(iter(runs.values()))
    yardstick, name = np.nan_to_num(first.conditions.targets(first.market), posinf=np.nan), "target"
    if np.isnan(yardstick).all():
        best, name = Delivery.of_reference(reference_of(first), first).own, "equilibrium"
        gained = (best.value if best.outcomes is None else best.outcomes).sum(0)
        yardstick = best.spend.sum(0) / np.where(gained > 0, gained, np.nan)
    drawn = ~np.isnan(yardstick) | (name != "target")
    unit = np.where(yardstick > 0, yardstick, np.nan) if highlights.crowded else np.ones(len(yardstick))

    def cost(run: Run) -> Floats:
        path = run.trajectory
        gained = path.value if path.outcomes is None else path.outcomes
        known = (gained > 0) & (path.impressions >= 0.02 * path.impressions[-1])[:, None]
        return path.spend / np.where(known & drawn, gained, np.nan) / unit

    what = "cost per value" if first.outcomes is None else "cost per outcome"
    title = f"Does {what} stay within the target?" if name == "target" else f"How does {what} change over time?"
    label = f"{what} / {name}" if highlights.crowded else what
    figure = trajectory_figure(title, label, runs, highlights, cost, [(name, DASHED)])
    for ax in figure.axes:
        for i in highlights.shown:
            own = {} if highlights.crowded or len(yardstick) == 1 else {"color": highlights.colour(i)}
            ax.axhline(yardstick[i] / unit[i], **DASHED | own)
    late = np.concatenate([cost(run)[-_LATE:, highlights.shown].ravel() for run in runs.values()] + [yardstick / unit])
    figure.axes[0].set_ylim(0, 1.3 * np.nan_to_num(late).max() or 1)
    return figure
