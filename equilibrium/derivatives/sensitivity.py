"""The derivatives of an equilibrium by each budget."""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.answers.result import Equilibrium
from equilibrium.derivatives.margin_network import Network, pass_on
from equilibrium.derivatives.margins import Ties, find_margins, tolerance_for
from equilibrium.derivatives.sample_hessian import draws_per_row, smooth_table
from equilibrium.derivatives.winning_bids import Sales, check_applies
from equilibrium.markets.table import Table
from equilibrium.solving import solve
from equilibrium.support.checks import Flags, Floats

# A budget of 0 is raised to this share of the least other. That errs by about as much, and stays above the tolerance.
FIRST_MONEY = 1e-6


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """`multipliers[i, j]`, `spend[i, j]` and `value[i, j]` are the derivatives of advertiser i's by j's budget, and
    `revenue[j]` is that of all spend.

    `kinks[j]` says that a rise and a fall of j's budget act differently. The derivatives are then those of a rise.
    `estimate` marks derivatives that rest on a sample.
    """

    multipliers: Floats
    spend: Floats
    value: Floats
    revenue: Floats
    kinks: Flags
    estimate: bool = False


def sensitivity(answer: Equilibrium, *, smooth: bool = False) -> Sensitivity:
    """How multipliers, spend, value and revenue change with each budget, in the paper's setting.

    With H the Hessian of the dual in log multipliers, and G its inverse over the paced, ∂ log β / ∂B = G. This is exact
    for piecewise-linear markets and tables. A table's derivatives hold only until the next row changes hands, so
    `smooth` estimates those of the market that its rows were drawn from. A sampled market is always smoothed.

    A multiplier jumps when its budget leaves 0. That is a kink, and the derivatives are those just after the jump.
    Unpaced advertisers who tie can divide their spend in many ways, and its derivatives are those of one such way.
    """
    instead = "compare two solves, as `pacelab what-if` and `scenarios.what_if` do"
    check_applies("sensitivity", answer, instead)
    market = answer.market
    entrants = (market.budgets == 0) & (market.total_values > 0)
    smooth = answer.sample is not None or (smooth and isinstance(market.valuations, Table))
    found = _differentiate(Sales.of(answer), smooth)
    if entrants.any():
        solved = answer.sample or market
        least = np.r_[market.budgets[market.bidders], market.total_values[entrants]].min()
        raised = solved.replace(budgets=np.where(entrants, FIRST_MONEY * least, market.budgets))
        entered = _differentiate(Sales.of(solve(raised)), smooth)
        for name in ("multipliers", "spend", "value", "revenue"):
            getattr(found, name)[..., entrants] = getattr(entered, name)[..., entrants]
        # The other entrants have still not come in.
        for matrix in (found.multipliers, found.spend, found.value):
            matrix[entrants] *= np.eye(market.count)[entrants]
        found.kinks[entrants] = True
    return replace(found, estimate=smooth or answer.sample is not None)


def _differentiate(sales: Sales, smooth: bool) -> Sensitivity:
    logs, spend, kinks = (_smoothed if smooth else _exact)(sales)
    logs, spend, multipliers = logs[:-1, :-1], spend[:-1, :-1], sales.multipliers[:, None]
    # Spend is multiplier x value.
    value = (spend - sales.spend[:-1, None] * logs) / np.where(multipliers > 0, multipliers, 1)
    return Sensitivity(multipliers * logs, spend, value, spend.sum(0), kinks[:-1])


def _exact(sales: Sales) -> tuple[Floats, Floats, Flags]:
    """The derivatives of log multipliers and of spend, and the kinks, with a row and a column for the reserve."""
    tolerance, budgets = tolerance_for(sales), np.r_[sales.market.budgets, np.inf]
    ties, contacts = find_margins(sales, tolerance)
    capped, idle = sales.capped(tolerance), np.r_[~sales.market.bidders, False]
    # One who spends its whole budget at its cap can fall but not rise, as if it tied with the reserve one way.
    brink = capped & (sales.spend >= (1 - tolerance) * budgets)
    to_reserve = Ties(np.r_[ties.taker, np.flatnonzero(brink)], np.r_[ties.holder, np.full(brink.sum(), len(idle) - 1)])
    network = Network(sales.spend, idle | (capped & ~brink), to_reserve, contacts)
    rising, kinks = network.respond()
    logs, paced = rising[np.ix_(network.node, network.node)], ~capped & ~idle
    logs[capped], logs[:, capped] = 0, 0
    lost, own = network.losses(logs), np.diag(paced.astype(float))
    given, pinned = pass_on(own + lost, capped, ties)
    logs[pinned], logs[:, pinned] = 0, 0
    return logs, own - capped[:, None] * (lost + given), kinks[network.node] | brink


def _smoothed(sales: Sales) -> tuple[Floats, Floats, Flags]:
    hessian, inverse, paced, *_ = smooth_table(sales, draws_per_row(sales.market.valuations))
    spend = np.where(paced[:, None], np.eye(len(paced)), hessian @ inverse)
    return inverse / (sales.spend.sum() or 1.0), spend, np.zeros(len(paced), bool)
