"""The parts of the page. Users' text goes in as plain strings, which are never read as markup."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from dash import dcc, html

from equilibrium import Equilibrium
from scenarios import PALETTE, Comparison, WhatIf, policy_listing, verdict
from scenarios.explorer.charts import colours
from scenarios.explorer.session import Controls, Session
from simulator import Auction, Conditions

# A slider reaches this many times the budget, or the mean price.
_SLIDER_RANGE = 3
# It has at least this many notches, each a power of ten.
_NOTCHES = 100
# A limit binds if less than this share of it is left: ten times the certificate's tolerance.
_BINDING = 1e-5


def number(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def layout(session: Session, policies: Sequence[str], chosen: Sequence[str]) -> html.Div:
    scenario, market, schedule = session.scenario, session.scenario.market, session.original.schedule
    largest = np.sort(np.argsort(-session.original.spend, kind="stable")[: len(PALETTE)]).tolist()
    price = (session.original.spend.sum() or market.total_values.max()) / market.impressions
    names = [{"label": name, "value": i} for i, name in enumerate(market.names)]
    picker = dcc.Dropdown(names, largest, multi=True, id="shown", placeholder=f"Choose up to {len(PALETTE)}")
    controls = [
        html.H2("Auction"),
        dcc.RadioItems(Auction.titles(), scenario.auction.format, id="format", inline=True),
        _slider("reserve", "Reserve", market.reserve, _SLIDER_RANGE * max(price, market.reserve)),
        html.H2("Budgets"),
        html.Div(picker, hidden=market.count <= len(PALETTE)),
        html.Div(id="sliders"),
        html.Div([html.Button("Download scenario", id="save"), html.A("Reset", href="/")], className="row"),
    ]
    equilibrium = [
        html.H2("Who wins where"),
        html.P(id="caption", className="aside"),
        html.Div(_slider("hour", "Hour", 0, scenario.conditions.hours), hidden=len(schedule.start) == 1),
        _graph("winners"),
        html.Div(id="advertisers", className="scrolls"),
    ]
    running = [
        html.H2("Run policies"),
        dcc.Checklist(list(policies), list(chosen), id="policies", inline=True),
        html.Div(
            [html.Button("Run", id="run"), html.Progress(id="progress", max="1", value="0"), html.Span(id="stage")],
            className="row",
        ),
        html.Div(id="measures", className="scrolls"),
        html.Div(id="curves", hidden=True, children=_curves()),
    ]
    return html.Div(
        [
            html.Header([html.H1(scenario.title), html.P(id="revenue", role="status"), html.Span(id="busy")]),
            html.Aside(controls),
            html.Main([html.Section(equilibrium), html.Section(running), _notes(scenario.notes)]),
            dcc.Store("controls", data=dict(session.start)),
            dcc.Store("tab"),
            dcc.Store("finished"),
            dcc.Interval("poll", interval=250, disabled=True),
            dcc.Download("download"),
        ],
        id="page",
    )


def budget_sliders(session: Session, shown: Sequence[int], controls: Controls) -> list[html.Div]:
    market = session.scenario.market
    return [
        _slider(
            "budget",
            html.Span([_name(market.names[i], colour), _daily_budget(session.scenario.conditions, market.names[i])]),
            controls["budgets"].get(str(i), float(market.budgets[i])),
            _SLIDER_RANGE * (market.budgets[i] or market.budgets.max()),
            i,
        )
        for i, colour in colours(shown).items()
    ]


def _daily_budget(conditions: Conditions, name: str) -> html.Small | None:
    daily = conditions.campaign(name).daily_budget
    return None if daily is None else html.Small(f"at most {number(daily)} a day")


def revenue_line(result: WhatIf) -> list[Any]:
    (before, after), change = result.revenue, result.revenue_change
    share = f" ({change / before:+.1%})" if before else ""
    moved = f"{'+' * (change > 0)}{number(change)}{share}" if change else ""
    return ["Revenue ", html.B(number(after)), " (estimate)" * result.estimate, " ", html.Span(moved)]


def advertiser_table(result: WhatIf, shown: Sequence[int], hour: float, conditions: Conditions) -> html.Table:
    """The advertisers shown, and then the most affected of the others. Multipliers and limits are as at `hour`."""
    frame, colour, timed = result.to_frame(), colours(shown), len(result.after.schedule.start) > 1
    others = frame[frame["impact"] > 0].drop(index=shown, errors="ignore").nlargest(len(PALETTE) // 2, "impact")
    for side, answer in {"before": result.before, "after": result.after}.items():
        frame[f"multiplier_{side}"] = answer.schedule.multipliers[answer.schedule.stretch_at(hour)]

    def moved(row: Any, name: str) -> list[Any]:
        before, after = number(row[f"{name}_before"]), number(row[f"{name}_after"])
        changed = before != after and (name == "multiplier" or row[f"{name}_change"])
        return [html.Small(f"{before} →"), f" {after}"] if changed else [after]

    for side in ("utility_before", "utility_after"):
        frame[side] *= abs(frame[side]) > _BINDING * frame[side.replace("utility", "value")]
    rows = []
    for i, row in frame.loc[[*shown, *others.index]].iterrows():
        figures = [moved(row, name) for name in ("multiplier", "spend", "value", "utility")]
        limit, effect = _binding_limit(result.after, i, hour, conditions), row["effect"].replace("same", "")
        rows.append([_name(row["advertiser"], colour.get(i)), figures[0], limit, *figures[1:], effect])
    at, whole = f" at hour {hour:g}" * timed, " in all" * timed
    headings = [f"Multiplier{at}", f"Limit{at}", *(name + whole for name in ("Spend", "Value", "Utility"))]
    return _table(["Advertiser", *headings, "Effect"], rows)


def _binding_limit(answer: Equilibrium, i: int, hour: float, conditions: Conditions) -> str:
    """The limit that holds an advertiser's multiplier down. Its slider acts only if that is the budget."""
    schedule, campaign = answer.schedule, conditions.campaign(answer.market.names[i])
    stretch = schedule.stretch_at(hour)
    if not schedule.present[stretch, i]:
        return "not running"
    if answer.market.quasilinear[i] and schedule.multipliers[stretch, i] > 1 - _BINDING:
        return "none"
    limits, reached = schedule.setting.limits, []
    for k in np.flatnonzero((limits.advertiser == i) & (limits.first <= stretch) & (stretch < limits.end)):
        if schedule.spend[limits.first[k] : limits.end[k], i].sum() >= (1 - _BINDING) * limits.amount[k]:
            reached.append(limits.amount[k])
    if campaign.daily_budget is not None and campaign.daily_budget in reached:
        return f"daily budget of {number(campaign.daily_budget)}"
    return "budget" if reached else "cost target" if campaign.target_cost and not answer.unspendable[i] else "none"


def measures_table(comparison: Comparison) -> list[Any]:
    """The verdict and the first table of the report on these runs."""
    listing = policy_listing(comparison)
    return [html.P(verdict(comparison)), _table(listing.headings, listing.rows)]


def _curves() -> list[Any]:
    text = "Dashes mark the equilibrium's multipliers, and the planned spend. Point at a curve to read its values."
    charts = html.Div([_graph("multipliers"), _graph("spend")], className="pair")
    beside = html.P("Who wins where at the equilibrium, at hour 0, and who won in the run.", className="aside")
    maps = html.Div([beside, html.Div([_graph("reference-map"), _graph("run-map")], className="pair")], id="maps")
    return [dcc.RadioItems([], id="policy", inline=True), html.P(text, className="aside"), charts, maps]


def slider_id(kind: str, of: Any, number: Any = 0) -> dict[str, Any]:
    """The id of a slider's `handle`, of the `box` with its amount, or of the `step` between its notches."""
    return {"kind": kind, "of": of, "number": number}


def _slider(of: str, name: Any, value: float, top: float, number: int = 0) -> html.Div:
    """The handle counts notches, and the box holds the amount, so that any amount can be typed."""
    top = float(top or 1)
    step = 10.0 ** math.floor(math.log10(top / _NOTCHES))
    notches, notch = math.ceil(top / step), round(value / step)
    handle = dcc.Slider(
        0, notches, 1, marks=None, value=notch, id=slider_id("handle", of, number), allow_direct_input=False
    )
    box = dcc.Input(value, id=slider_id("box", of, number), type="number", min=0, step="any", debounce=True)
    return html.Div(
        [html.Label([name, box]), handle, dcc.Store(slider_id("step", of, number), data=step)], className="slider"
    )


def _name(name: str, colour: str | None) -> html.Span:
    return html.Span([html.I(style={"background": colour}), html.Bdi(name)], className="name", title=name)


def _graph(key: str) -> dcc.Graph:
    return dcc.Graph(id=key, config={"displayModeBar": False}, responsive=True, className="chart")


def _table(headings: list[str], rows: list[list[Any]]) -> html.Table:
    body = [html.Tr([html.Td(cell) for cell in row]) for row in rows]
    return html.Table([html.Thead(html.Tr([html.Th(heading) for heading in headings])), html.Tbody(body)])


def _notes(notes: Sequence[str]) -> html.Section:
    return html.Section([html.H2("Notes"), html.Ul([html.Li(note) for note in notes])], hidden=not notes)
