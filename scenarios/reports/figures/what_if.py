"""The figure of a what-if: who gains, who loses, and what becomes of revenue."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from equilibrium.support.arguments import checked
from equilibrium.support.display import shortened
from scenarios.analysis.response_curve import Curve
from scenarios.analysis.what_if import WhatIf
from scenarios.reports.figures import fonts, style
from scenarios.reports.what_if import most_affected, revenue_sentence, signed

_RISE, _FALL = style.PALETTE[0], style.PALETTE[4]
_MOST_BARS, _MOST_MARKERS = 15, 40
_UNITS = {"cost_per_value": "money per value", "value": "value", "utility": "value"}
_PANELS = {"utility": "change in utility", "value": "change in value won", "spend": "change in spend"}


@checked
def plot_what_if(result: WhatIf, *, width: float | None = None, titles: bool | None = None) -> Figure:
    """Each advertiser's change in utility, value and spend. Of many, the most affected, and the spread of all."""
    frame = result.to_frame()
    shown = most_affected(frame, _MOST_BARS)
    crowded = len(shown) < len(frame)
    title = f"Who gains and who loses? {revenue_sentence(result)}" + (" (estimate)" if result.estimate else "")
    figure, axes = style.new_figure(
        title, 6 if crowded else 3, max(0.2 * len(shown) + 0.7, 1.8), wide_panels=True, width=width, titles=titles
    )
    names = list(style.advertiser_labels(shown["advertiser"].to_dict()).values())
    for ax, (name, text) in zip(axes, _PANELS.items()):
        _draw_bars(ax, shown[f"{name}_change"])
        ax.set_xlabel(f"{text} (money)")
        if style.starts_a_row(ax):
            ax.set_yticks(range(len(names)), names, fontfamily=fonts.families(*names))
    if crowded:
        style.heading(axes[0], f"the {len(shown)} most affected")
        for ax, (name, text) in zip(axes[3:], _PANELS.items()):
            _draw_spread(ax, frame[f"{name}_change"], frame[f"{name}_before"])
            ax.set_xlabel(f"{text} (% of before)")
            ax.set_ylabel("advertisers" if ax is axes[3] or style.starts_a_row(ax) else "")
    return figure


@checked
def plot_curve(curve: Curve, *, width: float | None = None, titles: bool | None = None) -> Figure:
    """Revenue against the setting, and any named advertiser's figures. Stars mark the best points."""
    table, key = curve.to_frame(), style.label(curve.key, 44)
    panels = table.columns[1:]
    title = f"What does {key} change?" + (" (estimate)" if curve.error else "")
    figure, axes = style.new_figure(
        title, len(panels), 2.9 if len(panels) == 1 else 2.4, wide_panels=True, width=width, titles=titles
    )
    for ax, name in zip(axes, panels):
        ax.plot(table["setting"], table[name], marker="o" if len(table) <= _MOST_MARKERS else "", markersize=3)
        if name in curve.best:
            at, most = table.iloc[curve.best[name]][["setting", name]]
            ax.plot(at, most, "*", color="black", markersize=12)
        whose = "" if name == "revenue" else f"{shortened(curve.advertiser or '', 26)}: "
        best = f", highest at {at:.4g}" if name in curve.best else ""
        style.heading(ax, whose + name.replace("_", " ") + best, longest=80)
        ax.set_ylabel(_UNITS.get(name, "money"))
        ax.update_datalim([(curve.values[0], 0)])
    style.label_axes(axes, key)
    return figure


def _draw_bars(ax: Axes, changes: pd.Series) -> None:
    ax.barh(range(len(changes)), changes, color=np.where(changes > 0, _RISE, _FALL))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set(ylim=(len(changes) - 0.4, -0.6), yticks=[])
    amounts = ax.secondary_yaxis("right")
    amounts.set_ticks(range(len(changes)), list(map(signed, changes)), fontsize=style.font_size(ax) - 1)
    amounts.tick_params(length=0)
    amounts.spines[:].set_visible(False)
    ax.grid(False, axis="y")


def _draw_spread(ax: Axes, changes: pd.Series, before: pd.Series) -> None:
    """A histogram of relative changes, whose end bars hold the few that lie further out."""
    shares = 100 * (changes / before)[(changes != 0) & (before > 0)]
    if not shares.empty:
        reach = 1.05 * np.quantile(abs(shares), 0.98, method="lower")
        edges = np.linspace(-reach, reach, 41)
        counts, _ = np.histogram(shares.clip(-reach, reach), edges)
        ax.bar(edges[:-1], counts, np.diff(edges), align="edge", color=np.repeat([_FALL, _RISE], 20))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.locator_params(axis="y", integer=True)
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    style.heading(ax, f"{(changes != 0).sum():,} of all {len(changes):,} change")
