"""The exact last step: guess the active set from an iterate, and solve its equations to the level of rounding."""

import numpy as np

from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.central_path import Iterate
from equilibrium.solvers.interior_point.division import divide, weight_change
from equilibrium.solvers.interior_point.newton_system import NewtonSystem
from equilibrium.solvers.interior_point.working_set import WorkingSet
from equilibrium.support.checks import Flags, Floats


def polish(working: WorkingSet, iterate: Iterate) -> tuple[WorkingSet, Iterate]:
    """Drop the lines whose slack exceeds their share of capacity. Solve for slack 0 on the rest by Newton's method."""
    weights, logs = iterate.weights, iterate.logs
    active = _active(working, weights / working.capacity(weights) / iterate.slack)
    for _ in range(settings.POLISH_STEPS):
        working, weights = working.only(active), weights[active]
        division = divide(working, weights)
        dual_residual = division.required - logs[working.bidder]
        budget_residual = working.budgets - working.per_bidder(division.spend)
        error = max(abs(dual_residual).max(), abs(budget_residual / working.budgets).max())
        if not error > settings.POLISHED_RESIDUAL:
            break
        try:
            system = NewtonSystem(working, division, division.spend * settings.POLISH_CONDUCTANCE)
        except FloatingPointError:
            break
        direction = system.solve(-dual_residual, budget_residual, settings.POLISHED_RESIDUAL)
        growth = 1 + weight_change(working, weights, division, direction.spend, direction.required) / weights
        if not np.isfinite(growth).all():
            break
        active = _active(working, growth / settings.VANISHING_WEIGHT)
        weights, logs = weights * np.maximum(growth, settings.VANISHING_WEIGHT), logs + direction.logs
        if abs(growth - 1).max() < settings.POLISHED_CHANGE:
            break
    return working, Iterate(weights, np.zeros(len(weights)), logs)


def _active(working: WorkingSet, indicator: Floats) -> Flags:
    """Lines whose `indicator` is above 1, and in any case the highest of each piece and of each advertiser."""
    highest = np.full(len(working.budgets) + 1, -np.inf)
    np.maximum.at(highest, working.bidder, indicator)
    highest[-1] = np.inf
    active = (indicator > 1) | (indicator == highest[working.bidder])
    active[: working.size] |= indicator[: working.size] == working.per_piece(indicator, np.maximum)
    return active
