"""How far a run is from an equilibrium, and how well it paced."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from equilibrium import Market, Table
from equilibrium.fair.fairness import nash_welfare
from equilibrium.support.checks import Floats
from scenarios.analysis.delivery import Delivery, has_one_bidder, measured_advertisers, reports_delivery
from scenarios.analysis.measures import GAPS, WELFARE
from scenarios.analysis.reference_totals import ReferenceTotals
from simulator import Conditions, Run


def gaps(run: Run, reference: ReferenceTotals) -> dict[str, Floats]:
    """The `GAPS` at each checkpoint: how far the run is from what the equilibrium gets from the impressions so far.

    Utility and envy are priced at what value costs at the equilibrium, which turns them into money and lets advertisers
    be added up. Nothing is divided by a utility, which is 0 for an unpaced quasilinear advertiser.
    """
    path, budgets, course = run.trajectory, run.market.budgets, reference.course(run)
    money = reference.money_scale(budgets) * path.impressions / path.impressions[-1]
    weights = reference.spend if reference.spend.any() else budgets
    relative = np.divide(
        path.multipliers, course.multipliers, out=np.ones_like(path.spend), where=course.multipliers > 0
    )
    found = {
        "spend_gap": abs(path.spend - course.spend).sum(1) / money,
        "utility_gap": abs(path.utility - course.utility) @ reference.value_price / money,
        "envy": np.maximum(path.envy - course.envy, 0) @ reference.value_price / money,
    }
    # Envy scales a rival's bundle by the ratio of two budgets, which one idle or tiny budget can make any size.
    found["envy"] = np.minimum(found["envy"], found["spend_gap"] + found["utility_gap"])
    found = {
        "distance": sum(found.values(), np.zeros(1)) / 3,
        **found,
        "multiplier_gap": abs(relative - 1) @ weights / (weights.sum() or 1),
    }
    return found if reference.found else {name: gap * np.nan for name, gap in found.items()}


def summarise(run: Run, reference: ReferenceTotals, hindsight: ReferenceTotals | None) -> dict[str, float]:
    """A run's `MEASURES`, as far as they apply to it."""
    own = measured_advertisers(run, reference)
    budgets = run.market.budgets * own
    price = reference.value_price * own / replace(reference, spend=reference.spend * own).money_scale(budgets)
    found = {name: gap[-1] for name, gap in gaps(run, reference).items()}
    if hindsight is not None:
        found["hindsight_distance"] = gaps(run, hindsight)["distance"][-1]
    if run.regret is not None:
        found["regret"] = run.regret @ price
    found["budget_use"] = run.spend[own].sum() / (budgets.sum() or 1)
    found["first_exhaustion"] = 1 if run.first_exhaustion is None else run.first_exhaustion[own].min()
    found["plan_deviation"] = run.plan_deviation @ budgets / (budgets.sum() or 1)
    found |= {name: getattr(run, name) for name in WELFARE}
    if run.price_regret is not None:
        found["price_regret"] = run.price_regret @ price
    counted, alone = _reports_delivery(run, reference), has_one_bidder(run.market)
    if counted or alone:
        delivery = Delivery.of_run(run, reference)
        found |= delivery.measures() if counted else {}
        if "target_breach" in found or delivery.single_advertiser:
            found["worst_breach"] = delivery.worst_breach()
    found |= _of_lone_bidder(run, reference, found["utility"] if reference.periods and alone else run.utility.sum())
    return {name: float(value) for name, value in found.items()}


def _reports_delivery(run: Run, reference: ReferenceTotals) -> bool:
    return reports_delivery(run) or reference.seat is not None


def summarise_reference(reference: ReferenceTotals, run: Run) -> dict[str, float]:
    """The same measures for the equilibrium itself, in the setting of `run`. Those that it has none of are left out."""
    if not reference.found:
        return {}
    market, path, counted = run.market, run.trajectory, measured_advertisers(run, reference)
    money = market.budgets[counted].sum() or 1
    off_plan = abs(reference.course(run).spend - path.planned)[:, counted].sum(1)
    found = dict.fromkeys((*GAPS, "price_regret"), 0.0) | {
        "budget_use": reference.spend[counted].sum() / money,
        "plan_deviation": np.average(off_plan, weights=np.diff(path.impressions, prepend=0)) / money,
        "revenue": reference.spend.sum(),
        "liquid_welfare": np.minimum(reference.value, market.budgets).sum(),
        "nash_welfare": nash_welfare(market, reference.value, reference.spend),
    }
    if _reports_delivery(run, reference):
        found |= Delivery.of_reference(reference, run).measures()
    own = _of_lone_bidder(run, reference, reference.utility.sum())
    # A bound holds only for the very impressions that it was found on.
    found |= {name: value for name, value in own.items() if name == "utility" or is_replay(market, run.conditions)}
    return {name: float(value) for name, value in found.items()}


def _of_lone_bidder(run: Run, reference: ReferenceTotals, utility: float) -> dict[str, float]:
    """A lone bidder's utility. Against logged prices there is also a bound on it, unless the reference is an
    optimum."""
    if not has_one_bidder(run.market):
        return {}
    if run.conditions.prices is None or run.optimum is None or reference.name == "optimum":
        return {"utility": utility}
    bound = run.optimum.sum()
    return {"utility": utility, "bound": bound, "bound_share": utility / bound if bound > 0 else np.nan}


def is_replay(market: Market, conditions: Conditions) -> bool:
    """Whether every seed meets the same rows of a log, in the same order and with the same estimates."""
    logged = isinstance(market.valuations, Table) and conditions.replay_order(market) == "logged"
    return logged and not conditions.noise(market).any()


def replicates(run: Run, reference: ReferenceTotals, seed: Any, summary: dict[str, float]) -> dict[str, list[Any]]:
    """The run's rows of `Standings.replicates`, as columns.

    Usually there is one, for its seed. If every seed replays the same log, there is also one for each period, which
    holds the measures that can be split by period.
    """
    replay, periods = is_replay(run.market, run.conditions), range(len(run.conditions.period_starts))
    own = Delivery.of_run(run, reference).by_period() if replay and len(periods) > 1 else {}
    periods = periods[reference.periods or slice(None)] if own else range(0)
    labels = [f"{'replay' if replay else 'seed'} {seed}", *(f"period {k + 1}" for k in periods)]
    whole = {name: [value] + [np.nan] * (len(labels) - 1) for name, value in summary.items()}
    return {"replicate": labels} | whole | {name: [np.nan, *own[name].tolist()] for name in own}


def advertiser_rows(run: Run, reference: ReferenceTotals) -> pd.DataFrame:
    """The columns of `advertisers.csv` that follow policy and seed."""
    return run.to_frame().assign(**reference.columns("equilibrium"))
