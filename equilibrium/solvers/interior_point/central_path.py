"""Mehrotra's predictor-corrector method on a working set.

A line's slack is the log multiplier that it requires in order to win its part, less its bidder's log multiplier. At the
equilibrium every budget is spent or saved, each slack is at least 0, and spend x slack = 0. The central path keeps
spend x slack = μ x capacity, and lets μ fall. Scaling by capacity makes μ mean the same to small and large advertisers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.division import Division, divide, weight_change
from equilibrium.solvers.interior_point.newton_system import Direction, NewtonSystem, required_change
from equilibrium.solvers.interior_point.working_set import WorkingSet
from equilibrium.support.checks import Floats
from equilibrium.support.compiled import kernel


class Iterate(NamedTuple):
    """`weights` and `slack` for each line and saving; `logs` for each bidder, relative to the working set's base."""

    weights: Floats
    slack: Floats
    logs: Floats


class Residuals(NamedTuple):
    """How far an iterate is from the equilibrium: in each line's slack, in each budget, and in complementarity.

    `error` is the largest of the three, with money measured against `capacity` or the budget.
    """

    dual: Floats
    budget: Floats
    complementarity: float
    capacity: Floats
    error: float


def follow_path(working: WorkingSet, initial_slack: float, step_fraction: float) -> Iterator[tuple[Iterate, float]]:
    """Yield ever better iterates, each with its error, until the steps run out or the arithmetic fails.

    `initial_slack` is about how wrong the logs of the base multipliers are. `step_fraction`, below 1, is how far a
    step may go towards the boundary.
    """
    iterate = _starting_point(working, initial_slack)
    division = divide(working, iterate.weights)
    for _ in range(settings.MAX_STEPS):
        residuals = _residuals(working, iterate, division)
        if not np.isfinite(residuals.error):
            return
        yield iterate, residuals.error
        try:
            iterate, spend = _step(working, iterate, division, residuals, step_fraction)
        except FloatingPointError:
            return
        mismatch = min(settings.MISMATCH_SHARE * residuals.complementarity, settings.MAX_MISMATCH)
        weights, division = _match_spend(working, iterate.weights, spend, mismatch)
        iterate = iterate._replace(weights=weights)


def _starting_point(working: WorkingSet, initial_slack: float) -> Iterate:
    """Each piece costs its highest mean bid, and is shared in inverse proportion to the lines' slacks."""
    bid = (working.left + working.right) / 2
    cost = working.per_piece(bid, np.maximum)
    slack = initial_slack + np.r_[np.log(cost / bid), working.ceiling]
    even = np.r_[cost / working.per_piece(np.ones(working.size)), working.ceiling]
    weights = working.capacity(even) * initial_slack / slack
    weights[: working.size] *= cost / working.per_piece(weights)
    return Iterate(weights, slack, np.zeros(len(working.budgets) + 1))


def _residuals(working: WorkingSet, iterate: Iterate, division: Division) -> Residuals:
    capacity = working.capacity(iterate.weights)
    dual = division.required - iterate.logs[working.bidder] - iterate.slack
    budget = working.budgets - working.per_bidder(division.spend)
    usage = division.spend / capacity
    complementarity = float(usage @ iterate.slack) / len(usage)
    error = np.max([complementarity, abs(dual * usage).max(), abs(budget / working.budgets).max()])
    return Residuals(dual, budget, complementarity, capacity, error)


def _step(
    working: WorkingSet, iterate: Iterate, division: Division, residuals: Residuals, step_fraction: float
) -> tuple[Iterate, Floats]:
    """The next iterate, and the spend that it is meant to have."""
    weights, slack, logs = iterate
    system = NewtonSystem(working, division, division.spend / (slack + settings.REGULARISATION))

    def towards(wanted_slack: Floats | float) -> tuple[Direction, Floats, float]:
        """Newton's direction, the change in slack, and the step to the boundary."""
        direction = system.solve(wanted_slack - slack - residuals.dual, residuals.budget, residuals.error)
        slack_change = wanted_slack - slack - slack * direction.spend / division.spend
        longest = min(_step_to_boundary(division.spend, direction.spend), _step_to_boundary(slack, slack_change))
        return direction, slack_change, longest

    predictor, slack_change, longest = towards(0.0)
    predicted = min(longest, 1.0)
    centring = max((1 - predicted) ** 2, (1 - step_fraction) ** 2, settings.MIN_CENTRING)
    centre = centring * max(residuals.complementarity, settings.MIN_COMPLEMENTARITY) * residuals.capacity
    corrector, slack_change, longest = towards((centre - predicted * predictor.spend * slack_change) / division.spend)

    length = min(1.0, step_fraction * longest, settings.MAX_LOG_STEP / abs(corrector.logs).max())
    spend = division.spend + length * corrector.spend
    linear = weights + length * weight_change(working, weights, division, corrector.spend, corrector.required)
    weights = np.maximum(linear, weights * spend / division.spend / settings.MAX_WEIGHT_LAG)
    return Iterate(weights, slack + length * slack_change, logs + length * corrector.logs), spend


def _match_spend(working: WorkingSet, weights: Floats, spend: Floats, mismatch: float) -> tuple[Floats, Division]:
    """Adjust the weights by Newton's method until they give `spend`, to within a share `mismatch` of capacity.

    This keeps the budget equations linear. Without it, the cut between two nearly parallel lines moves so far in a step
    that it leaves an error in spend too large for the next step to correct.
    """
    division, limit = divide(working, weights), settings.MAX_WEIGHT_FACTOR
    for _ in range(0 if working.pieces.flat else settings.MATCHING_STEPS):
        missing = spend - division.spend
        if not abs(missing / working.capacity(weights)).max() > max(mismatch, settings.MIN_COMPLEMENTARITY):
            break
        change = weight_change(working, weights, division, missing, required_change(working, division, missing))
        weights = weights * np.clip(1 + change / weights, 1 / limit, limit)
        division = divide(working, weights)
    return weights, division


@kernel
def _step_to_boundary(level: Floats, change: Floats) -> float:
    """How many times `change` can be added before some level reaches 0."""
    steepest = 0.0
    for j in range(len(level)):
        steepest = max(steepest, -change[j] / level[j])
    return 1 / steepest
