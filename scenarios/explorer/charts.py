"""What the charts share, and the curves of a run. A chart is a plain Plotly dictionary."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from equilibrium import Equilibrium
from equilibrium.support.display import shortened
from scenarios import PALETTE
from simulator import Run

Chart = dict[str, Any]
GREY = "#BBBBBB"


def colours(shown: Sequence[int]) -> dict[int, str]:
    return dict(zip(shown, PALETTE))


def label(name: str) -> str:
    """A user's text, shortened, and safe from being read as Plotly's tags."""
    return html.escape(shortened(name, 26), quote=False)


def axis(title: str, **more: Any) -> dict[str, Any]:
    """Axes do not zoom, so that a finger on a chart still scrolls the page."""
    plain = {"gridcolor": "#EEEEEE", "zeroline": False, "automargin": True, "fixedrange": True, "hoverformat": ".4~g"}
    return plain | {"title": {"text": title, "standoff": 8}} | more


def chart(traces: list[dict[str, Any]], **layout: Any) -> Chart:
    house = {
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222222"},
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1, "bgcolor": "white"},
        "showlegend": False,
    }
    return {"data": traces, "layout": house | layout}


def line(x: Any, y: Any, name: str, colour: str, **style: Any) -> dict[str, Any]:
    points = {"x": np.asarray(x).tolist(), "y": np.asarray(y).tolist()}
    return {"type": "scatter", "mode": "lines", "name": label(name), "line": {"color": colour, **style}} | points


def run_charts(run: Run, reference: Equilibrium | None, shown: Sequence[int]) -> tuple[Chart, Chart]:
    """Multipliers over time with the equilibrium's dashed, and spend with the plan dashed."""
    path, multipliers, spend, dashed = run.trajectory, [], [], {"dash": "dash", "width": 1}
    # Policies start far off, and the axis is for where they settle.
    top = np.quantile(path.multipliers[path.time >= 0.1 * path.time[-1]][:, shown], 0.95, axis=0).max(initial=0)
    for i, colour in colours(shown).items():
        name = run.market.names[i]
        multipliers.append(line(path.time, path.multipliers[:, i], name, colour))
        spend.append(line(path.time, path.spend[:, i], name, colour))
        spend.append(line(path.time, path.planned[:, i], name, colour, **dashed) | {"hoverinfo": "skip"})
        if reference is not None:
            hours, levels = _multiplier_steps(reference, i, path.time[-1])
            multipliers.append(line(hours, levels, name, colour, shape="hv", **dashed) | {"hoverinfo": "skip"})
            top = max(top, np.nan_to_num(levels).max())
    return (
        chart(multipliers, xaxis=axis("hour"), yaxis=axis("multiplier", range=[0, 1.2 * top or 1])),
        chart(spend, xaxis=axis("hour"), yaxis=axis("spend so far", rangemode="tozero")),
    )


def _multiplier_steps(reference: Equilibrium, advertiser: int, end: float) -> tuple[Any, Any]:
    """The hours at which an equilibrium multiplier changes, and its level from each."""
    schedule = reference.schedule
    levels = np.where(schedule.present[:, advertiser], schedule.multipliers[:, advertiser], np.nan)
    return np.r_[schedule.start, end], np.r_[levels, levels[-1]]
