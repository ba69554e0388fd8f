"""The derivatives of an equilibrium by each budget."""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.answers.result import Equilibrium
from equilibrium.derivatives.margin_network import MarginNetwork, take_from_unpaced
from equilibrium.derivatives.margins import TiedPairs, find_margins, tolerance_for
from equilibrium.derivatives.sample_hessian import draws_per_row, estimate_hessian
from equilibrium.derivatives.winning_bids import WinningBids, check_applies
from equilibrium.markets.table import Table
from equilibrium.solving import solve
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Flags, Floats

# A budget of 0 is raised to this share of the smallest other. The error is about as large, and the tolerance smaller.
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


@checked
def sensitivity(answer: Equilibrium, *, smooth: bool = False) -> Sensitivity:
    """How multipliers, spend, value and revenue change with each budget, in the paper's setting.

    With H the Hessian of the dual in log multipliers, and G its inverse over the paced, ∂ log β / ∂B = G. This is exact
    for an exact answer. A table's derivatives hold only until the next row changes hands, so
    `smooth` estimates those of the market that its rows were drawn from. A sampled market is always smoothed.

    A multiplier jumps when its budget leaves 0. That is a kink, and the derivatives are those just after the jump.
    Unpaced advertisers who tie can divide their spend in many ways, and its derivatives are those of one such way.
    """
    instead = "compare two solves, as `pacelab what-if` and `scenarios.what_if` do"
    check_applies("sensitivity", answer, instead)
    market = answer.market
    entrants = (market.budgets == 0) & (market.total_values > 0)
    smooth = answer.sample is not None or (smooth and isinstance(market.valuations, Table))
    found = _differentiate(WinningBids.of(answer), smooth)
    if entrants.any():
        solved = answer.sample or market
        least = np.r_[market.budgets[market.bidders], market.total_values[entrants]].min()
        raised = solved.replace(budgets=np.where(entrants, FIRST_MONEY * least, market.budgets))
        entered = _differentiate(WinningBids.of(solve(raised)), smooth)
        for name in ("multipliers", "spend", "value", "revenue"):
            getattr(found, name)[..., entrants] = getattr(entered, name)[..., entrants]
        # Each derivative is for one entrant alone, so the others stay at 0.
        for matrix in (found.multipliers, found.spend, found.value):
            matrix[entrants] *= np.eye(market.count)[entrants]
        found.kinks[entrants] = True
    return replace(found, estimate=smooth or answer.sample is not None)


def _differentiate(won: WinningBids, smooth: bool) -> Sensitivity:
    logs, spend, kinks = (_smoothed if smooth else _exact)(won)
    logs, spend, multipliers = logs[:-1, :-1], spend[:-1, :-1], won.multipliers[:, None]
    # Spend is multiplier x value.
    value = (spend - won.spend[:-1, None] * logs) / np.where(multipliers > 0, multipliers, 1)
    return Sensitivity(multipliers * logs, spend, value, spend.sum(0), kinks[:-1])


def _exact(won: WinningBids) -> tuple[Floats, Floats, Flags]:
    """The derivatives of log multipliers and of spend, and the kinks, with a row and a column for the reserve."""
    tolerance, budgets = tolerance_for(won), np.r_[won.market.budgets, np.inf]
    ties, contacts = find_margins(won, tolerance)
    unpaced, idle = won.unpaced(tolerance), np.r_[~won.market.bidders, False]
    # An unpaced advertiser that spends its whole budget can fall but not rise, like a one-way tie with the seller.
    at_kink = unpaced & (won.spend >= (1 - tolerance) * budgets)
    takers = np.flatnonzero(at_kink)
    to_reserve = TiedPairs(np.r_[ties.taker, takers], np.r_[ties.holder, np.full(len(takers), len(idle) - 1)])
    network = MarginNetwork(won.spend, idle | (unpaced & ~at_kink), to_reserve, contacts)
    rising, kinks = network.respond()
    logs, paced = rising[np.ix_(network.node, network.node)], ~unpaced & ~idle
    logs[unpaced], logs[:, unpaced] = 0, 0
    lost, own = network.losses(logs), np.diag(paced.astype(float))
    given, pinned = take_from_unpaced(own + lost, unpaced, ties)
    logs[pinned], logs[:, pinned] = 0, 0
    return logs, own - unpaced[:, None] * (lost + given), kinks[network.node] | at_kink


def _smoothed(won: WinningBids) -> tuple[Floats, Floats, Flags]:
    hessian, inverse, paced, *_ = estimate_hessian(won, draws_per_row(won.market.valuations))
    spend = np.where(paced[:, None], np.eye(len(paced)), hessian @ inverse)
    return inverse / (won.spend.sum() or 1.0), spend, np.zeros(len(paced), bool)
