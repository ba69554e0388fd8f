"""The result of `tune` as a table, as sentences, as JSON and as a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np

from equilibrium.support.arguments import checked
from equilibrium.support.display import Listing, percent
from scenarios.analysis.measures import MEASURES, heading
from scenarios.analysis.standings import TOLERATED_BREACH, sign_of
from scenarios.analysis.tuning import Tuning, is_wide
from scenarios.reports.answer_json import records
from scenarios.reports.formatting import measured
from scenarios.reports.results_folder import FORMAT
from simulator.policies import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 5


def trials_listing(result: Tuning) -> Listing:
    """The best few trials, and after them any that are over a limit or failed."""
    trials, measure, rows = result.trials, result.measure, []
    order = np.lexsort((sign_of(measure) * trials[measure].astype(float), ~_keeps_limits(result)))
    for number, own in trials.iloc[order[:_MOST_ROWS]].iterrows():
        remark = "failed" if own["error"] else "over a limit" if own["worst_breach"] > TOLERATED_BREACH else ""
        rows.append(
            [str(number), *(f"{own[name]:g}" for name in result.ranges), measured(measure, own[measure]), remark]
        )
    return Listing(["Trial", *result.ranges, heading(measure), ""], rows)


def summary(result: Tuning) -> str:
    searched, judged = (f"{result.unit} {own[0]} to {own[-1]}" for own in (result.searched, result.judged))
    trials = f"{len(result.trials)} trial(s) on {searched}" + (", before the interrupt" if result.interrupted else "")
    if result.best is None:
        return f"Of {trials}, none keeps its cost targets and budgets."
    lines = [f"Best of {trials}: {describe(result.policy)}."]
    if failed := result.trials["error"][result.trials["error"] != ""].tolist():
        lines.append(f"{len(failed)} failed; the first: {failed[0]}")
    if own := result.held_out:
        measure, gain = result.measure, sign_of(result.measure) * (own.default - own.tuned)
        whose = f" for {result.seat}" if result.seat else ""
        tuned, default = (measured(measure, one) for one in (own.tuned, own.default))
        lines.append(
            f"On the held-out {judged}, {heading(measure).lower()}{whose} is {tuned}, against {default} by default."
        )
        gap = f"{'better' if gain > 0 else 'worse'} by {measured(measure, abs(gain), own.margin)} (95%, paired)"
        doubt = "" if abs(gain) > np.nan_to_num(own.margin) else ", which is within the margin"
        lines.append(f"That is {gap}{doubt}." if gain else "They are equal.")
        if own.worst_breach > TOLERATED_BREACH:
            lines.append(f"But it is {percent(own.worst_breach)} over a limit there, and so does not win.")
        elif own.default_breach > TOLERATED_BREACH:
            lines.append(f"It comes first, since the default is {percent(own.default_breach)} over a limit there.")
    return "\n".join(lines)


def as_json(result: Tuning) -> dict[str, Any]:
    own = result.held_out._asdict() if result.held_out else {}
    figures = {name: None if np.isnan(value) else value for name, value in own.items()}
    return {
        "format": FORMAT,
        "best": result.best,
        "measure": result.measure,
        "seat": result.seat,
        "searched": {result.unit: list(result.searched)},
        "held_out": figures | {"measure": result.measure, result.unit: list(result.judged)} if own else None,
        "interrupted": result.interrupted,
        "trials": records(result.trials),
    }


@checked
def plot_tuning(result: Tuning, *, width: float | None = None, titles: bool | None = None) -> "Figure":
    """Each trial's measure against each parameter."""
    from scenarios.reports.figures import style

    trials, measure, kept = result.trials, result.measure, _keeps_limits(result)
    title = f"How does {heading(measure).lower()} depend on each parameter?"
    figure, axes = style.new_figure(title, len(result.ranges), share=True, width=width, titles=titles)
    best = np.all([trials[name] == value for name, value in (result.best or {}).items()], axis=0) & kept
    marks: list[tuple[str, Any, dict[str, Any]]] = [
        ("a trial", kept, {"marker": "o", "color": style.PALETTE[0], "markersize": 4}),
        ("over a limit", ~kept, {"marker": "x", "color": style.PALETTE[4], "markersize": 5}),
        ("the best", best * bool(result.best), {"marker": "*", "color": "black", "markersize": 12}),
    ]
    for ax, (name, ends) in zip(axes, result.ranges.items()):
        for _, chosen, mark in marks:
            ax.plot(trials[name][chosen], trials[measure][chosen], linestyle="", **mark)
        if is_wide(*ends):
            style.log_scale(ax, "x", *ends)
        ax.set_xlabel(style.label(name))
    values = trials[measure].dropna()
    if len(values) and is_wide(values.min(), values.max()) and sign_of(measure) > 0:
        style.log_scale(axes[0], "y", values.min(), values.max())
    if MEASURES[measure].unit == "share":
        style.as_percent(axes[0].yaxis)
    for ax in filter(style.starts_a_row, axes):
        ax.set_ylabel(f"{heading(measure).lower()}, on the {result.unit} searched")
    style.add_legend(figure, [(text, mark | {"linestyle": ""}) for text, chosen, mark in marks if chosen.any()])
    return figure


def _keeps_limits(result: Tuning) -> Any:
    return (result.trials["worst_breach"] <= TOLERATED_BREACH).to_numpy(bool)
