"""What the page does when a control moves."""

import uuid
from typing import Any

import tomli_w
from dash import ALL, MATCH, Dash, Input, Output, State, ctx, no_update

from equilibrium import InputError, SolveError
from scenarios import PALETTE, WhatIf, label_policies, scenario_settings
from scenarios.explorer import page
from scenarios.explorer.charts import run_charts
from scenarios.explorer.session import Controls, Job, Session
from scenarios.explorer.winners import run_map, winners_chart
from simulator import policy_names

# This runs in the browser: moving a slider's handle sets its box, and typing in the box moves the handle.
_KEEP_IN_STEP = """(notch, amount, step) => dash_clientside.callback_context.triggered_id?.kind === "handle"
    ? [dash_clientside.no_update, Number((notch * step).toPrecision(6))]
    : [Math.round(amount / step), dash_clientside.no_update]"""


def create_app(session: Session) -> Dash:
    own = label_policies(session.scenario.policies)
    # The policy `fixed` means little until a scenario gives it a multiplier.
    policies = {name: name for name in policy_names() if name != "fixed"} | own
    app = Dash(__name__, title="pacelab", update_title="", serve_locally=True)
    app.layout = page.layout(session, list(policies), list(own))
    _follow_controls(app, session)
    _follow_runs(app, session, policies)
    return app


def _follow_controls(app: Dash, session: Session) -> None:
    handle, box, step = (page.slider_id(kind, MATCH, MATCH) for kind in ("handle", "box", "step"))
    app.clientside_callback(
        _KEEP_IN_STEP,
        *(Output(key, "value") for key in (handle, box)),
        *(Input(key, "value") for key in (handle, box)),
        State(step, "data"),
        prevent_initial_call=True,
    )
    boxes = page.slider_id("box", "budget", ALL)

    @app.callback(
        Output("sliders", "children"), Output("shown", "value"), Input("shown", "value"), State("controls", "data")
    )
    def show_sliders(shown: list[int] | None, controls: Controls) -> tuple[Any, list[int]]:
        shown = (shown or [])[-len(PALETTE) :]
        return page.budget_sliders(session, shown, controls), shown

    @app.callback(
        *(Output(key, "children") for key in ("revenue", "caption", "advertisers")),
        Output("winners", "figure"),
        Output("controls", "data"),
        Input("format", "value"),
        *(Input(key, "value") for key in (page.slider_id("box", "reserve"), page.slider_id("box", "hour"), boxes)),
        State(boxes, "id"),
        State("controls", "data"),
        running=[(Output("busy", "children"), "Solving…", "")],
    )
    def solve(format: str, reserve: float, hour: float, budgets: list[float], keys: Any, last: Controls) -> Any:
        shown, original = [key["number"] for key in keys], session.scenario.market.budgets
        # A box that is empty or negative has no number.
        if None in (reserve, hour, *budgets):
            return no_update
        moved = last["budgets"] | dict(zip(map(str, shown), budgets))
        moved = {number: budget for number, budget in moved.items() if budget != original[int(number)]}
        controls = Controls(format=format, reserve=reserve, budgets=moved)
        try:
            result = WhatIf(session.original, session.solve(controls))
        except (InputError, SolveError) as error:
            return "No answer", f"Error: {error}", None, {}, controls
        figure, caption = winners_chart(result.after, shown, hour)
        table = page.advertiser_table(result, shown, hour, session.scenario.conditions)
        return page.revenue_line(result), caption, table, figure, controls

    @app.callback(
        Output("download", "data"), Input("save", "n_clicks"), State("controls", "data"), prevent_initial_call=True
    )
    def download(clicks: int, controls: Controls) -> Any:
        try:
            settings = scenario_settings(session.changed(controls))
        except InputError:
            # The page already shows why.
            return no_update
        return {"filename": "scenario.toml", "content": tomli_w.dumps(settings)}


def _follow_runs(app: Dash, session: Session, policies: dict[str, Any]) -> None:
    @app.callback(
        Output("run", "children"),
        Output("progress", "value"),
        Output("stage", "children"),
        Output("poll", "disabled"),
        Output("finished", "data"),
        Output("tab", "data"),
        Input("run", "n_clicks"),
        Input("poll", "n_intervals"),
        Input("controls", "data"),
        State("policies", "value"),
        State("finished", "data"),
        State("tab", "data"),
    )
    def run(clicks: int, polls: int, controls: Controls, chosen: list[str], drawn: str | None, tab: str | None) -> Any:
        job = session.jobs.get(tab := tab or uuid.uuid4().hex) or Job()
        if "run.n_clicks" in ctx.triggered_prop_ids:
            if job.running:
                job.stop.set()
            else:
                entered = {label: policies[label] for label in chosen}
                job = Job.begin(session, controls, entered) if chosen else Job(stage="Choose a policy first.")
                session.keep(tab, job)
        running, finished = job.running, job.comparison and job.name
        stale = " The market has changed since." * bool(finished and job.controls != controls)
        news = no_update if finished == drawn else finished
        return "Stop" if running else "Run", str(job.share), job.stage + stale, not running, news, tab

    @app.callback(
        Output("measures", "children"),
        Output("curves", "hidden"),
        Output("policy", "options"),
        Output("policy", "value"),
        Output("multipliers", "figure"),
        Output("spend", "figure"),
        Output("maps", "hidden"),
        Output("reference-map", "figure"),
        Output("run-map", "figure"),
        Input("finished", "data"),
        Input("policy", "value"),
        Input("shown", "value"),
        State("tab", "data"),
    )
    def show_run(finished: str | None, policy: str | None, shown: list[int], tab: str | None) -> Any:
        if (comparison := session.jobs.get(tab, Job()).comparison) is None:
            return None, True, [], None, no_update, no_update, True, no_update, no_update
        policy = policy if policy in comparison.runs else next(iter(comparison.runs))
        # Of several equilibria, a run is drawn against the nearest.
        nearest = comparison.summary.set_index("policy").loc[policy].get("equilibrium", 1)
        reference = comparison.equilibria[int(nearest) - 1] if comparison.equilibria else None
        run = comparison.runs[policy][0]
        maps: tuple[Any, ...] = True, no_update, no_update
        if reference and run.territory and run.market.features.dimensions == 2:
            maps = False, winners_chart(reference, shown, 0)[0], run_map(run, reference, shown)
        charts = run_charts(run, reference, shown)
        return page.measures_table(comparison), False, list(comparison.runs), policy, *charts, *maps
