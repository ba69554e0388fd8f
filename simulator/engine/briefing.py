"""Make each advertiser's `Brief`: what it is told before it starts."""

from dataclasses import fields
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from scipy import sparse

from equilibrium import Market, Table
from equilibrium.markets.auction import Auction
from equilibrium.solvers.dual_averaging import most_revenue, multiplier_box
from equilibrium.support.checks import MAX_DENSE_ADVERTISERS, Floats
from simulator.policies import Brief
from simulator.setting.conditions import FIRST_ROWS, Conditions
from simulator.setting.impressions import POLICIES, as_table, blocks, stream
from simulator.setting.plan import Plans

# Outside bidders' money is unknown, and a brief must not reveal their prices. So the market's money is taken to be at
# least this many times the advertiser's own. At a lone one's first guess, its budget buys a tenth of all value.
_OUTSIDE_MONEY = 100.0
# Rivals do not spread their money evenly, so the rows that one advertiser values may draw this many times their share.
_UNEVEN_SPEND = 2.0


def briefs_for(
    market: Market, auction: Auction, conditions: Conditions, plans: Plans, ticks: Floats, hard: bool, seed: int
) -> list[Brief]:
    """`market` is the steady one, with time taken out, and `hard` says whether budgets cap the bids."""
    if conditions.forecast == "past" and isinstance(market.valuations, Table):
        market = market.replace(valuations=_first_rows(market, conditions, seed))
    stages, (first, last) = plans.stages, _first_period(plans)
    periods, spans = stages["period"][first], stages["next_share"][last] - stages["share"][first]
    budgets = np.where(stages["granted"][first], stages["granted"][first], plans.budgets[periods, range(market.count)])
    counts = ticks.searchsorted(stages["horizon"][last]) - ticks.searchsorted(stages["start"][first], side="right")
    lower, upper, money = _bounds(market, conditions, plans, stages["pace"][first])
    campaigns = conditions.each_campaign(market)
    columns = {
        "budget": budgets,
        "impressions": np.maximum(spans * market.impressions, 1.0),
        "ticks": np.maximum(counts, 0) + 1,
        "quasilinear": market.quasilinear,
        "mean_value": market.total_values / market.impressions,
        "mean_price": money / market.impressions,
        "lower": lower,
        "upper": upper,
        "target_cost": plans.limits.targets,
        "start": plans.limits.flights[0],
        "stop": np.minimum(plans.limits.flights[1], conditions.hours),
        "tick_length": (conditions.period_stops - plans.period_starts)[periods] / conditions.ticks,
    }
    starts = plans.period_starts.copy()
    for array in (starts, plans.forecast.times, plans.forecast.shares):
        array.setflags(write=False)
    common = {"hard_budget": hard, "auction": auction.format, "forecast": plans.forecast, "periods": starts}
    common |= {"outside_bidders": conditions.prices is not None, "total_impressions": market.impressions}
    given: dict[str, Any] = {
        "name": market.names,
        "rng": [partial(stream, seed, POLICIES, i) for i in range(market.count)],
        "noise": [one.noise for one in campaigns],
        "report_delay": [one.report_delay for one in campaigns],
        "daily_budget": [np.inf if one.daily_budget is None else one.daily_budget for one in campaigns],
    }
    given |= {name: repeat(value) for name, value in common.items()}
    given |= {name: column.tolist() for name, column in columns.items()}
    return list(map(Brief, *(given[one.name] for one in fields(Brief))))


def _first_rows(market: Market, conditions: Conditions, seed: int) -> Table:
    """The run's first impressions. An advertiser who values none of them is taken to be like the average one."""
    parts = []
    for block in blocks(market, conditions, seed):
        parts.append(sparse.csr_array(as_table(block, block.values, market.count)[: FIRST_ROWS - block.first]))
        if block.first + len(block.times) >= FIRST_ROWS:
            break
    totals = (rows := sparse.vstack(parts, "csr")).sum(0)
    unseen = sparse.csr_array([(totals == 0) * (totals.mean() or 1.0)])
    return Table(sparse.vstack([rows, unseen], "csr") if unseen.nnz else rows)


def _first_period(plans: Plans) -> tuple[Any, Any]:
    """The first and last of each advertiser's stages in the first period in which it plans to spend."""
    stages, firsts = plans.stages, plans.first_stages[:-1]
    places = np.where(stages["pace"] > 0, np.arange(len(stages)), len(stages))
    spending = np.minimum.reduceat(places, firsts)
    keys = stages["advertiser"] * len(plans.period_starts) + stages["period"]
    own = keys[np.where(spending < len(stages), spending, firsts)]
    return keys.searchsorted(own), keys.searchsorted(own, side="right") - 1


def _bounds(market: Market, conditions: Conditions, plans: Plans, first_paces: Floats) -> tuple[Floats, Floats, Floats]:
    """The lower and upper bounds on each multiplier, and the money that each advertiser takes to be in the market.

    A campaign that spends its budget in part of the run bids like one with a larger budget for all of it. At its upper
    bound, an advertiser's bids on all impressions would add up to all that money.
    """
    paces, firsts = plans.stages["pace"], plans.first_stages[:-1]
    peak = np.maximum.reduceat(paces, firsts)
    least = np.minimum(np.minimum.reduceat(np.where(paces > 0, paces, np.inf), firsts), peak)
    money = np.full(market.count, most_revenue(market, peak))
    if market.count > MAX_DENSE_ADVERTISERS:
        money = np.minimum(money, _UNEVEN_SPEND * _money_on_own_rows(market, peak))
    if conditions.prices is not None:
        money = np.maximum(money, _OUTSIDE_MONEY * np.maximum(first_paces, least))
    upper = market.with_idle(money / np.where(market.bidders, market.total_values, 1))
    upper = np.where(market.quasilinear, np.minimum(upper, 1), upper)
    return np.where(market.bidders, multiplier_box(market, least)[0], 0), upper, money


def _money_on_own_rows(market: Market, budgets: Floats) -> Floats:
    """What the rows that each advertiser values would cost, if everyone spread its budget in proportion to value.

    In a market this wide nearly all the money goes to other rows, and a bid that matched it would empty a budget.
    """
    table = market.valuations
    per_value = budgets / np.where(market.bidders, market.total_values, np.inf)
    prices = table.values @ np.where(market.quasilinear, np.minimum(per_value, 1), per_value) + market.reserve
    valued = type(table.values)(
        ((table.values.data > 0) * 1.0, table.values.indices, table.values.indptr), table.values.shape
    )
    return (prices * table.supply * (market.impressions / table.supply.sum())) @ valued
