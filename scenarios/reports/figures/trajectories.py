"""Figures of what happened over time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from equilibrium import Equilibrium, InputError
from equilibrium.answers.certificate import EXACT
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats
from scenarios.analysis.measures import heading
from scenarios.analysis.reference_totals import ReferenceOf, ReferenceTotals
from scenarios.analysis.summary import gaps
from scenarios.reports.figures import style
from scenarios.reports.figures.sizing import sized
from scenarios.reports.figures.style import DASHED, Highlights
from simulator import Run

_DOTTED: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1}
# Dashes blur into a smudge on a line of many steps.
_MOST_DASHED_STEPS = 30
_THIN: dict[str, Any] = {"color": "black", "linewidth": 0.5}
# Multipliers within this ratio of each other share an axis as they are.
_LIKE_SIZE = 20
# Early multipliers swing widely, so only this many of the last checkpoints set the vertical scale.
_LATE = 95


def plot_multipliers(runs: Mapping[str, Run], reference_of: ReferenceOf, highlights: Highlights) -> Figure:
    """A few multipliers of like size are drawn as they are; otherwise each is divided by its equilibrium value."""
    first = next(iter(runs.values()))
    bidders, reference = first.market.bidders, reference_of(first)
    levels = reference.multipliers[bidders & (reference.multipliers > 0)]
    alike = not highlights.crowded and levels.max(initial=0) <= _LIKE_SIZE * levels.min(initial=np.inf)
    absolute = alike or not reference.found
    campaigns = first.conditions.each_campaign(first.market)
    starts, stops = np.transpose([(one.start, one.stop or np.inf) for one in campaigns])

    def shown(multipliers: Floats) -> Floats:
        return np.where(bidders & (multipliers > 0), multipliers, np.nan)

    def series(run: Run) -> Floats:
        time = run.trajectory.time[:, None]
        bids = np.where(time < starts, 0, run.trajectory.multipliers * (time <= stops))
        return shown(bids) / (1 if absolute else shown(reference_of(run).course(run).multipliers))

    title = "Do the multipliers settle at the equilibrium?" if reference.found else "Do the multipliers settle?"
    unit = "multiplier (bid / value)" if absolute else "multiplier / equilibrium multiplier"
    guide = DASHED if len(reference.schedule.start) <= _MOST_DASHED_STEPS or not absolute else _THIN
    figure = trajectory_figure(
        title, unit, runs, highlights, series, [("equilibrium", guide)] if reference.found else []
    )
    drawn = [np.asarray(line.get_ydata(), float)[-_LATE:] for ax in figure.axes for line in ax.lines]
    for ax, run in zip(figure.axes, runs.values() if reference.found else ()):
        own = reference_of(run).schedule
        if not absolute:
            drawn.append(np.asarray(ax.axhline(1, **DASHED).get_ydata(), float))
        for i in highlights.shown if absolute else ():
            drawn.append(steps := shown(own.multipliers)[:, i])
            colour = {"color": highlights.colour(i)} if len(bidders) > 1 else {}
            ax.plot(np.c_[own.start, own.stop].ravel(), steps.repeat(2), **guide | colour)
    known = (values := np.concatenate(drawn))[~np.isnan(values)]
    low, high = (known.min() / 1.25, known.max() * 1.25) if len(known) else (0.8, 1.25)
    for ax in figure.axes:
        if high > 8 * low:
            style.log_scale(ax, "y", low, high)
        ax.set_ylim(low, high)
    return figure


def plot_spend(runs: Mapping[str, Run], reference_of: ReferenceOf, highlights: Highlights) -> Figure:
    first = next(iter(runs.values()))
    budgets, found = np.where(first.market.budgets > 0, first.market.budgets, np.nan), reference_of(first).found
    figure = trajectory_figure(
        "Does spend follow the plan and the equilibrium?" if found else "Does spend follow the plan?",
        "spend / budget",
        runs,
        highlights,
        lambda run: run.trajectory.spend / budgets,
        [("plan", _DOTTED), ("equilibrium", DASHED)] if found else [("plan", _DOTTED)],
    )
    for ax, run in zip(figure.axes, runs.values()):
        path, course = run.trajectory, reference_of(run).course(run)
        plans = np.nan_to_num(path.planned / budgets)[:, [i for i in highlights.shown if budgets[i] > 0]]
        if plans.size:
            ax.plot(path.time, np.unique(plans.round(6), axis=1), **_DOTTED)
        for i in highlights.shown if found else ():
            ax.plot(path.time, course.spend[:, i] / budgets[i], **DASHED | {"color": highlights.colour(i)})
        style.as_percent(ax.yaxis)
    return figure


def plot_envy(runs: Mapping[str, Run], reference_of: ReferenceOf, highlights: Highlights) -> Figure:
    def envy(run: Run) -> Floats:
        path, reference = run.trajectory, reference_of(run)
        elapsed = path.impressions / path.impressions[-1]
        beyond = np.maximum(path.envy - reference.course(run).envy, 0)
        relative = beyond / np.outer(elapsed, reference.utility_scale(run.market.budgets))
        return np.where(elapsed[:, None] >= 0.01, relative, np.nan)

    unit = "envy / value the budget buys"
    figure = trajectory_figure("Does envy fade?", unit, runs, highlights, envy, [("equilibrium", DASHED)])
    for ax, run in zip(figure.axes, runs.values()):
        if not (envy(run) > 1e-9).any():
            style.remark(ax, "no envy")
        ax.axhline(0, **DASHED)
        ax.set_yscale("symlog", linthresh=0.01, linscale=0.7)
        style.as_percent(ax.yaxis)
    figure.axes[0].set_ylim(-0.001, max(*(ax.dataLim.y1 for ax in figure.axes), 0.01) * 1.5)
    return figure


def trajectory_figure(
    title: str,
    unit: str,
    runs: Mapping[str, Run],
    highlights: Highlights,
    series: Callable[[Run], Floats],
    guides: list[tuple[str, dict[str, Any]]],
) -> Figure:
    """A panel for each policy: a line for each advertiser shown, over a band for the crowd.

    `guides` are the legend's entries for lines that the caller adds.
    """
    figure, axes = style.new_figure(title, len(runs), 2.9 if len(runs) < 4 else 2.4, share=True)
    for ax, (policy, run) in zip(axes, runs.items()):
        time, values, periods = run.trajectory.time, series(run), run.conditions.period_starts
        if highlights.crowded and (known := ~np.isnan(values).all(1)).any():
            ax.fill_between(
                time[known], *np.nanpercentile(values[known], [5, 95], axis=1), color=style.GREY, alpha=0.6, linewidth=0
            )
        for i in highlights.shown:
            ax.plot(time, values[:, i], color=highlights.colour(i), linewidth=1.2)
        if len(periods) > 1:
            even = np.array(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]).tick_values(1, len(periods)))
            numbers = np.unique(np.maximum(even[even <= len(periods)], 1).astype(int))
            ax.set_xticks(periods[numbers - 1], map(str, numbers))
        else:
            ax.locator_params("x", steps=[1, 1.2, 2.4, 3, 4.8, 6, 10])
        style.heading(ax, policy)
    style.label_axes(axes, "start of period" if len(periods) > 1 else "time (hours)", unit)
    style.add_legend(figure, [*highlights.legend("middle 90% of all"), *guides])
    return figure


@checked
def plot_convergence(
    runs: Sequence[Run] | Mapping[str, Sequence[Run]],
    target: Equilibrium,
    *,
    width: float | None = None,
    titles: bool | None = None,
) -> Figure:
    """Each gap from the equilibrium against impressions, on log axes: the mean over the runs of each policy."""
    reference, groups = ReferenceTotals.of(target), runs if isinstance(runs, Mapping) else {"runs": runs}
    if not groups or not all(groups.values()):
        raise InputError("plot_convergence: runs: there are none")
    check_same_market((run for own in groups.values() for run in own), target)
    if any(len({round(run.market.impressions) for run in own}) > 1 for own in groups.values()):
        raise InputError("plot_convergence: runs: those that are averaged must have the same number of impressions")
    with sized(width, titles):
        return convergence_figure(groups, lambda run: reference)


def check_same_market(runs: Iterable[Run], equilibrium: Equilibrium) -> None:
    for run in runs:
        own, solved = run.market, equilibrium.market
        if (own.count, own.features.dimensions) != (solved.count, solved.features.dimensions):
            raise InputError("runs: a run has other advertisers or features than the equilibrium")


def convergence_figure(groups: Mapping[str, Sequence[Run]], reference_of: ReferenceOf) -> Figure:
    rivals = next(iter(groups.values()))[0].market.count > 1
    names = ("multiplier_gap", "spend_gap", "utility_gap", *(["envy"] if rivals else []))
    figure, axes = style.new_figure("How fast does the gap from equilibrium close?", len(names), 2.4)
    entries = []
    for place, (policy, own) in enumerate(groups.items()):
        found, impressions = [gaps(run, reference_of(run)) for run in own], own[0].trajectory.impressions
        marked = impressions.searchsorted(np.geomspace(1, impressions[-1], 7)[:-1])
        line = style.series_style(place)
        entries.append((style.label(policy, 44), line))
        for ax, name in zip(axes, names):
            mean = np.mean([one[name] for one in found], axis=0)
            ax.plot(impressions, np.where(mean > EXACT, mean, np.nan), markevery=marked, **line)
    for ax, name in zip(axes, names):
        if all(np.isnan(drawn.get_ydata()).all() for drawn in ax.lines):
            style.remark(ax, "0 throughout")
        ax.plot(impressions[[0, -1]], impressions[[0, -1]] ** -0.5, **DASHED)
        style.log_scale(ax, "x", 1, impressions[-1])
        style.log_scale(ax, "y", ax.dataLim.y0, ax.dataLim.y1)
        style.as_percent(ax.yaxis)
        style.heading(ax, heading(name))
        ax.set_ylabel("relative error" if name == names[0] else "share of revenue so far")
    style.label_axes(axes, "impressions")
    style.add_legend(figure, [*entries, ("1 / √impressions", DASHED)])
    return figure
