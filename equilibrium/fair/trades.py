"""Pareto optimality, and the budgets that support it, from the rates at which advertisers could trade.

Let rate[i, j] be the least log(v_i / v_j) on i's bundle: what i gives up to hand j a unit of value. A split that
wastes nothing is Pareto optimal exactly when no cycle of trades has a negative total rate. Multipliers support it
exactly when log β_j - log β_i <= rate[i, j], which makes them shortest-path distances.
"""

from typing import Any

import numpy as np

from equilibrium.answers.allocation import AnyAllocation, Shares, as_allocation, on_pieces, resolve, taken, value_held
from equilibrium.answers.polytopes import Polytopes
from equilibrium.markets.market import Market
from equilibrium.markets.table import dense
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Flags, Floats
from equilibrium.support.errors import InputError

# Stands for log 0 in a sum: far below any total of real rates.
_FREE = -1e7


def is_pareto_optimal(market: Market, allocation: AnyAllocation, tolerance: float) -> bool:
    """Whether no bidder can gain at no cost to another, or to a seller who values impressions at the reserve."""
    rates, wasteful = _rates(market, allocation, market.bidders, market.reserve, tolerance)
    return not wasteful and _distances(rates + tolerance) is not None


@checked
def supporting_budgets(market: Market, allocation: Any, tolerance: float = 1e-6) -> Floats:
    """Budgets, adding up to 1, that make `allocation` the equilibrium under linear utilities and no reserve.

    Raises `InputError` if there are none. That can happen to a Pareto-optimal split too, where a valuation falls
    to 0 inside its own bundle.
    """
    allocation = as_allocation(market, allocation)
    value = value_held(*resolve(*on_pieces(market, allocation)))
    holders = value > 0
    rates, wasteful = _rates(market, allocation, holders, 0.0, tolerance)
    attempts = (_distances(rates + slack) for slack in tolerance * np.array([1e-8, 1e-4, 1]))
    logs = next((found for found in attempts if found is not None), None)
    if wasteful or logs is None or not holders.any():
        raise InputError("no budgets support this allocation: it is not Pareto optimal")
    if (rates <= _FREE).any():
        raise InputError(
            "no budgets support this allocation: a valuation falls to 0 on its bundle, where another does not"
        )
    budgets = np.zeros(market.count)
    budgets[holders] = np.exp(logs) * value[holders]
    return budgets / budgets.sum()


def _rates(
    market: Market, allocation: AnyAllocation, traders: Flags, reserve: float, tolerance: float
) -> tuple[Floats, bool]:
    """The rates among `traders` (and the seller, last, if there is a reserve), and whether anything is wasted."""
    checks.within("rates of trade between all pairs", market.count, checks.MAX_DENSE_ADVERTISERS, "advertisers")
    if isinstance(allocation, Polytopes):
        market, shares = allocation.as_table(market, by_vertex=True)
        allocation = Shares(shares)
    pieces, (piece, advertiser, fraction) = resolved = resolve(market, allocation)
    trading = np.append(traders, reserve > 0)
    totals = np.append(market.total_values, reserve * market.impressions)[trading]
    spare = np.maximum(1 - taken(*resolved), 0)
    piece, fraction = np.r_[piece, np.flatnonzero(spare)], np.r_[fraction, spare[spare > 0]]
    advertiser = np.r_[advertiser, np.full(np.count_nonzero(spare), market.count)]
    place = np.cumsum(trading) - 1
    rates, waste = np.full((len(totals), len(totals)), np.inf), np.zeros(len(totals))
    for i in np.unique(advertiser):
        rows, amount = piece[advertiser == i], fraction[advertiser == i]
        left, right = (
            np.c_[dense(ends[rows]), np.full(len(rows), reserve)][:, trading] for ends in (pieces.left, pieces.right)
        )
        worth = (amount * pieces.supply[rows])[:, None] * (left + (right - left) * pieces.centre[rows, None]) / totals
        useless = worth[:, place[i]] == 0 if trading[i] else np.ones(len(rows), bool)
        waste += worth[useless].sum(0)
        for ends in (left, right) if trading[i] else ():
            # Slivers that rounding left behind are not worth a trade.
            wanted = (worth > 1e-3 * tolerance) & (ends > 0) & ~useless[:, None]
            with np.errstate(divide="ignore", invalid="ignore"):
                offers = np.maximum(np.log(ends[:, [place[i]]] / ends), _FREE)
            rates[place[i]] = np.minimum(rates[place[i]], offers.min(0, where=wanted, initial=np.inf))
    return rates, bool((waste > tolerance).any())


def _distances(rates: Floats) -> Floats | None:
    """Bellman-Ford shortest distances from a source that is joined to every node, or None if a cycle is negative."""
    if (rates + rates.T < 0).any():
        return None
    distances = np.zeros(len(rates))
    for _ in range(len(rates) + 1):
        shorter = (distances[:, None] + rates).min(0, initial=0)
        if (shorter >= distances).all():
            return distances
        distances = np.minimum(distances, shorter)
    return None
