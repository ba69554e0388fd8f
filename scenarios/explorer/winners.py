"""The chart of who wins where, for one feature, for two, and for tables or many features."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from equilibrium import Equilibrium, Intervals, Market, Polytopes, Shares, Table
from equilibrium.answers.ties import TIED
from scenarios.explorer.charts import GREY, Chart, axis, chart, colours, label, line
from simulator import Run

_POINTS = 400
_MAP_SIDE = 80
_BANDS = 50
# A sample of this size gives each band's shares to within a few percent, and takes a few milliseconds.
_IMPRESSIONS = 10_000
# With many advertisers the sample shrinks, so that it holds at most this many bids.
_MOST_CELLS = 5_000_000


def winners_chart(answer: Equilibrium, shown: Sequence[int], hour: float) -> tuple[Chart, str]:
    """The chart and its caption. Where the equilibrium changes over time, it is drawn as at `hour`."""
    market, schedule, stretch = answer.market, answer.schedule, answer.schedule.stretch_at(hour)
    multipliers, allocation = schedule.multipliers[stretch], schedule.allocations[stretch][0]
    if isinstance(market.valuations, Table) or market.features.dimensions > 2:
        caption = "Impressions in order of the winning bid, and who wins what share of them."
        return _by_bid(answer, stretch, shown), caption
    if isinstance(allocation, Polytopes):
        caption = "The exact map. Stripes are shared, white is unsold, and pale parts have no traffic."
        return _exact_map(market, allocation, shown), caption
    if market.features.dimensions == 2:
        return _map(answer, multipliers, shown), "The highest bidder at each pair of features. White is unsold."
    caption = "Each line is a bid: multiplier × value. The strip shows who wins the top slot."
    return _by_feature(answer, multipliers, allocation, shown), caption


def _highest(bids: Any, reserve: float) -> Any:
    """The winner of each row of bids, or -1."""
    return np.where((bids.max(1) > 0) & (bids.max(1) >= reserve), bids.argmax(1), -1)


def _by_feature(answer: Equilibrium, multipliers: Any, allocation: Any, shown: Sequence[int]) -> Chart:
    market, shares = answer.market, (np.arange(_POINTS) + 0.5) / _POINTS
    drawn = market.draw(np.random.default_rng(0), _POINTS)
    low, high = (0, 1) if drawn.min() >= 0 and drawn.max() <= 1 else (drawn.min(), drawn.max())
    theta = low + (high - low) * shares
    bids = market.values(theta[:, None]) * multipliers
    owner = _highest(bids, market.reserve)
    if isinstance(allocation, Intervals):
        owner[:] = -1
        for i, spans in enumerate(allocation.intervals):
            for first, end in np.searchsorted(theta, spans):
                owner[first:end] = i
    traces = [line(theta, bids[:, i], market.names[i], colour) for i, colour in colours(shown).items()]
    if len(shown) < market.count:
        traces.insert(0, line(theta, np.delete(bids, shown, axis=1).max(1), "highest of the others", GREY))
    traces.append(line(theta, np.full(_POINTS, market.reserve), "reserve", "black", dash="dot", width=1))
    strip = _owners(market.names, owner[None], shown) | {"x": theta.tolist(), "yaxis": "y2", "hoverinfo": "skip"}
    return _with_strip([*traces, strip], "feature θ", "bid", 0.1, {"visible": False, "fixedrange": True})


def _map(answer: Equilibrium, multipliers: Any, shown: Sequence[int]) -> Chart:
    market, side = answer.market, (np.arange(_MAP_SIDE) + 0.5) / _MAP_SIDE
    rows = (market.values(np.c_[side, np.full(_MAP_SIDE, second)]) * multipliers for second in side)
    owners = _owners(market.names, np.array([_highest(bids, market.reserve) for bids in rows]), shown)
    return _square([owners | {"x": side.tolist(), "y": side.tolist()}])


def _exact_map(market: Market, allocation: Polytopes, shown: Sequence[int]) -> Chart:
    names, filling = [*market.names, "no traffic"], colours(shown) | {-1: "rgba(255, 255, 255, 0.75)"}
    fills = [
        _outline(own, names[i], width=0) | {"fill": "toself", "fillcolor": filling.get(i, GREY)}
        for i, own in allocation.parts(market)
    ]
    return _square([*(own | {"hoveron": "fills", "hoverinfo": "name"} for own in fills), *_borders(allocation)])


def run_map(run: Run, reference: Equilibrium, shown: Sequence[int]) -> Chart:
    """Who won in each cell of two features, under the reference's borders if those are exact."""
    assert run.territory is not None
    image = run.territory.image()
    y, x = (((np.arange(size) + 0.5) / size).tolist() for size in image.shape)
    return _square([_owners(run.market.names, image, shown) | {"x": x, "y": y}, *_borders(reference.allocation)])


def _borders(allocation: Any) -> list[dict[str, Any]]:
    polygons = allocation.vertices if isinstance(allocation, Polytopes) else ()
    return [_outline(own, "", width=1) | {"hoverinfo": "skip"} for own in polygons if len(own)]


def _outline(polygon: Any, name: str, width: float) -> dict[str, Any]:
    x, y = np.vstack([polygon, polygon[:1]]).T
    return line(x, y, name, "black", width=width)


def _square(traces: list[dict[str, Any]]) -> Chart:
    x, y = (axis(f"{which} feature", range=[0, 1], showgrid=False) for which in ("first", "second"))
    return chart(traces, xaxis=x, yaxis=y, hovermode="closest")


def _owners(names: Sequence[str], owner: Any, shown: Sequence[int]) -> dict[str, Any]:
    """A grid of winners, each in its colour."""
    scale = ["white", GREY, *colours(shown).values()]
    place = np.ones(len(names) + 1, int)
    place[[-1, *shown]] = [0, *range(2, len(scale))]
    text = {i: label(names[i]) if i >= 0 else "unsold" for i in np.unique(owner)}
    return {
        "type": "heatmap",
        "z": place[owner].tolist(),
        "zmin": 0,
        "zmax": len(scale) - 1,
        "colorscale": [[k / (len(scale) - 1), colour] for k, colour in enumerate(scale)],
        "showscale": False,
        "text": [[text[i] for i in row] for row in owner],
        "hoverinfo": "x+y+text",
    }


def _by_bid(answer: Equilibrium, stretch: int, shown: Sequence[int]) -> Chart:
    """Chart who wins one stretch's impressions, in order of the winning bid. They are drawn from the market solved."""
    schedule, own = answer.schedule, answer.schedule.setting.stretches[stretch]
    market, allocation, rng = own.market, schedule.allocations[stretch][0], np.random.default_rng(0)
    drawn = market.draw(rng, min(_IMPRESSIONS, max(_MOST_CELLS // market.count, _BANDS)) // _BANDS * _BANDS)
    bids = market.values(drawn) * schedule.multipliers[stretch]
    if isinstance(allocation, Shares):
        won = allocation.shares.tocsr()[drawn if own.rows is None else own.rows[drawn]].toarray()
        if own.rows is None and answer.sample is None:
            # These shares are of each row's supply over the whole run.
            won *= schedule.impressions.sum() / schedule.impressions[stretch]
    else:
        assert isinstance(allocation, Polytopes)
        won = allocation.shares * (bids >= np.maximum(bids.max(1, keepdims=True), market.reserve) * (1 - TIED))
        won *= bids > 0
    winning = (bids * won).sum(1) / np.maximum(won.sum(1), 1e-300)
    bands = np.argsort(winning, kind="stable").reshape(_BANDS, -1)
    x, parts = (np.arange(_BANDS) + 0.5) / _BANDS, [(market.names[i], c, won[:, i]) for i, c in colours(shown).items()]
    if len(shown) < market.count:
        parts.append(("the others", GREY, won.sum(1) - won[:, shown].sum(1)))
    traces = [line(x, winning[bands].mean(1), "winning bid", "black")]
    for name, colour, share in parts:
        bars = {"type": "bar", "name": label(name), "marker": {"color": colour}, "yaxis": "y2"}
        traces.append(bars | {"x": x.tolist(), "y": share[bands].mean(1).tolist()})
    shares = axis("share won", range=[0, 1], tickformat=".0%", hoverformat=".0%")
    found = _with_strip(traces, "impressions, from unsold to dearest", "winning bid", 0.58, shares)
    found["layout"]["xaxis"] |= {"tickformat": ".0%", "hoverformat": ".0%"}
    return found


def _with_strip(traces: list[dict[str, Any]], x: str, y: str, height: float, strip: dict[str, Any]) -> Chart:
    """Curves above a strip of the given share of the height."""
    above = axis(y, domain=[height + 0.05, 1], rangemode="tozero", exponentformat="none")
    axes = {"xaxis": axis(x, anchor="y2"), "yaxis": above, "yaxis2": strip | {"domain": [0, height]}}
    return chart(traces, barmode="stack", bargap=0, hoversubplots="axis", **axes)
