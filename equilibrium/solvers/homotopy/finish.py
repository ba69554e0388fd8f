"""Turn the last point of a path into multipliers and allocations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import Allocation
from equilibrium.answers.ranking import Cells, Inventory
from equilibrium.solvers.homotopy.equations import Equations, Evaluation
from equilibrium.solvers.homotopy.newton import RIDGE, PathPoint, lu_factor
from equilibrium.solvers.homotopy.slot_allocation import SlotShares, lay_out_slots
from equilibrium.solvers.homotopy.soft_auction import Multipliers, SoftRule, list_shares
from equilibrium.support.checks import Floats

# Smoothing moves a log multiplier by some tens of τ. A larger slope is along a range of equilibria, and is damped.
_MOST_SLOPE = 300
# Polishing takes at most this many steps. It moves duals by at most this many τ, since frozen cells do not follow.
_POLISHES, _FROZEN_REACH = 12, 1e4
# An estimate throttles advertisers who exceed a budget by more than one of these shares, which are tried in turn. Half
# of all binding budgets are exceeded very slightly, and throttling those would only leave slivers unsold.
_OVERSPEND = np.array([0.02, 1.0, np.inf])


class Solution(NamedTuple):
    """Multipliers (S x n), and for each stretch the allocation of each slot."""

    multipliers: Floats
    allocations: list[list[Allocation]]


def finish(equations: Equations, cold: PathPoint) -> Solution:
    """The exact answer: solve for the shares in ties to full precision, and extrapolate the multipliers to τ = 0."""
    tau, best = cold.temperature, _polish(equations, cold)
    slope = lu_factor(best.jacobian).solve(-best.by_log_tau)
    if not abs(equations.multipliers(slope, tau)[1]).max() < _MOST_SLOPE * tau:
        slope = lu_factor(best.jacobian, RIDGE).solve(-best.by_log_tau)
    # Extrapolate the multipliers, which are linear in τ by now. The dual of a crossed limit need not be.
    frozen, change = equations.multipliers(best.duals - slope, tau)
    multipliers = (frozen * np.exp(change))[:, :-1]
    found = _solution(equations, best.duals, tau, multipliers, np.ones(multipliers.shape))
    equations.frozen = None
    return found


def smoothed_solutions(equations: Equations, point: Evaluation) -> Iterator[Solution]:
    """Estimates: the smoothed auction's own shares and multipliers, with duals that are nearly 0 set to 0.

    An advertiser that is well past a budget is throttled to it, and what it gives up stays unsold. More steps would not
    avoid this: in a large market, some small advertiser is always in a tie that is worth many times its money. What
    stays unsold counts against a candidate, so each later one throttles fewer advertisers.
    """
    problem, duals, tau = equations.problem, point.duals, point.temperature
    used = np.where(problem.target_scale > 0, 0, problem.per_limit(point.amounts[:, 0]) / problem.limits.amount)
    (limit, place), multipliers = problem.cover, problem.multipliers(np.where(duals < tau / 10, 0, duals))
    throttled = used > 1 + _OVERSPEND[:, None]
    for chosen in throttled[np.diff(throttled.sum(1), prepend=-1) != 0]:
        excess = np.ones(problem.active.shape)
        np.maximum.at(excess.ravel(), place, np.where(chosen, used, 1)[limit])
        yield _solution(equations, duals, tau, multipliers, 1 / excess)


def _solution(equations: Equations, duals: Floats, tau: float, multipliers: Floats, kept: Floats) -> Solution:
    """The smoothed auction's allocations at `duals`, of which each advertiser gets the fraction `kept` (S x n)."""
    problem, allocations = equations.problem, []
    multipliers = np.minimum(multipliers, problem.ceilings)
    for s, bids in enumerate(map(Multipliers, *equations.multipliers(duals, tau))):
        inventory, cells = problem.inventories[s], equations.cells(s, bids.multipliers, tau)
        shares = _shares(equations, inventory, cells, bids, equations.rule(tau))
        shares.share[:] *= kept[s, shares.advertiser]
        multipliers[s] = np.minimum(_meeting_reserves(inventory, cells, shares, multipliers[s]), problem.ceilings)
        cuts = equations.cuts(s, bids.multipliers, tau)
        allocations.append(lay_out_slots(inventory, cuts, cells, shares, len(problem.model.auction.positions)))
    return Solution(multipliers, allocations)


def _polish(equations: Equations, cold: PathPoint) -> Evaluation:
    """Refine the cold point by Newton's method on frozen equations. The result's duals are changes from its own."""
    tau, proximal = cold.temperature, cold.proximal
    equations.freeze(cold.duals, tau)
    best = trial = equations.at(np.zeros(equations.size), tau, proximal)
    for _ in range(_POLISHES):
        moved = trial.duals - lu_factor(trial.jacobian, RIDGE).solve(trial.residual)
        if best.error < tau / 10 or not abs(moved).max() < _FROZEN_REACH * tau:
            break
        trial = equations.at(moved, tau, proximal)
        best = min(best, trial, key=lambda one: one.error)
    return best


def _shares(equations: Equations, inventory: Inventory, cells: Cells, bids: Multipliers, rule: SoftRule) -> SlotShares:
    room, arguments = 2 * len(cells.piece) * (len(rule.positions) - 1) + 1000, (cells, bids, rule, equations.ranks)
    while (found := list_shares(inventory.pieces.lines, *arguments, out := np.empty((room, 4)))) > room:
        room = found
    cell, slot, advertiser = out[:found, :3].T.astype(np.int64)
    return SlotShares(cell, slot, advertiser, out[:found, 3])


def _meeting_reserves(inventory: Inventory, cells: Cells, shares: SlotShares, multipliers: Floats) -> Floats:
    """Raise multipliers whose winning bids are under the reserve by rounding alone. In a run they would never win."""
    if not cells.reserve.any():
        return multipliers
    values, reserve = inventory.values(cells, shares.cell, shares.advertiser), cells.reserve[shares.cell]
    bids, raised = values * multipliers[shares.advertiser], multipliers.copy()
    short = (bids < reserve) & (bids > reserve * (1 - 1e-8)) & (shares.share > 1e-9)
    if not inventory.pieces.flat:
        piece, advertiser = cells.piece[shares.cell], shares.advertiser
        short &= inventory.pieces.left[piece, advertiser] == inventory.pieces.right[piece, advertiser]
    needed = reserve[short] / values[short]
    needed = np.where(needed * values[short] < reserve[short], np.nextafter(needed, np.inf), needed)
    np.maximum.at(raised, shares.advertiser[short], needed)
    return raised
