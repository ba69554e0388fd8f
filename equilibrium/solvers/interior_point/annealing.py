"""Sharpen a guess by deterministic annealing: solve a softmax market by Newton's method, at a falling temperature.

At temperature τ, a piece is shared in proportion to bid ** (1 / τ), and costs the (1 / τ)-norm of its bids. Spend is
then the gradient of a smooth convex function of the log multipliers, and the equilibrium is the limit as τ falls to 0.
Only bids within a few τ of the highest get a share, so each temperature (a level) has fewer lines than the one before.
Nothing here depends on how far apart the bids are: where they are alike, the temperature just falls further.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces
from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.close_bids import CloseBids, close_bids
from equilibrium.solvers.interior_point.conjugate_gradients import conjugate_gradients
from equilibrium.support.checks import Flags, Floats
from equilibrium.support.compiled import kernel

# A share below exp(-60) is raised to that, so that no spend is 0 and no arithmetic is subnormal.
_LEAST_EXPONENT = -60.0


class Level(NamedTuple):
    """The multipliers at a `temperature`. Each log may be wrong by a few temperatures, plus its own `radius`."""

    multipliers: Floats
    temperature: float
    radius: Floats


class SmoothedMarket(NamedTuple):
    """The `share` of each close bid and the `cost` of each piece. For each bidder: its `spend`, the `uncontested` part
    of that, and the `curvature`, which is the derivative of spend by its own log multiplier."""

    share: Floats
    cost: Floats
    spend: Floats
    uncontested: Floats
    curvature: Floats


def cool(
    market: Market, pieces: Pieces, level: Level, rivals: float, coldest: float, report: Callable[[float], object]
) -> Level:
    """Lower the temperature until no more than `rivals` bids are close to a higher one, or until it is `coldest`."""
    previous, rivals_before, repeats = None, np.inf, 0
    while True:
        solved, outcome = _solve_level(market, pieces, level)
        report(min(np.log(pieces.size / max(outcome.rivals, 1)) / np.log(max(pieces.size / rivals, 2)), 1))
        if outcome.rivals <= rivals or level.temperature <= coldest:
            if not solved.radius.any() or (repeats := repeats + 1) > settings.REPEATS:
                return solved
            level = solved
            continue
        # Exact ties stay close at any temperature, and make Newton's equations ever harder, so stop. But if most of all
        # bids are still close, the values are only similar, and more cooling will separate them.
        stagnant = settings.STAGNATION * rivals_before < outcome.rivals < settings.STAGNATION * pieces.size
        if previous is not None and stagnant and not outcome.converged:
            return previous
        factor = settings.COOLING ** (2 if previous is not None and outcome.predictable else 1)
        # Rivals fall in proportion to the temperature, so the last step need not be a whole one.
        factor = min(factor, settings.LAST_COOLING * outcome.rivals / rivals)
        level = _extrapolate(market, previous, solved, max(level.temperature / factor, coldest))
        previous, rivals_before = solved, outcome.rivals


class _Outcome(NamedTuple):
    """How many bids were close to a higher one, whether Newton's method converged, and whether its start was good."""

    rivals: int
    converged: bool
    predictable: bool


def _solve_level(market: Market, pieces: Pieces, level: Level) -> tuple[Level, _Outcome]:
    """The multipliers at one temperature. One that moves further than was allowed for gets that move as its radius."""
    multipliers, temperature, radius = level
    allowed = np.append(radius, 0) + settings.MARGIN * temperature / 2
    bids = close_bids(pieces, multipliers, market.reserve, np.exp(allowed))
    in_play = np.bincount(bids.bidder, minlength=len(allowed)) + bids.uncontested > 0
    present = np.append(market.bidders, False) & in_play
    ceiling = np.append(np.where(market.quasilinear, -np.log(multipliers), np.inf), np.inf)
    rivals = int(np.count_nonzero(bids.gap > -settings.MARGIN * temperature)) - len(bids.cost)
    logs, converged = _minimise(_Problem(bids, temperature, np.append(market.budgets, 0), ceiling, present, allowed))
    if not (present.any() and np.isfinite(logs).all()):
        return level._replace(radius=np.zeros(market.count)), _Outcome(rivals, False, False)
    moved = np.where(present, abs(logs - np.median(logs[present])), 0)
    radius = np.where(moved > allowed, np.minimum(moved, settings.MAX_MARGIN), 0)[:-1]
    predictable = np.mean(moved[present] > settings.PREDICTABLE_MOVE * temperature) < settings.STRAGGLERS
    return Level(multipliers * np.exp(logs[:-1]), temperature, radius), _Outcome(rivals, converged, bool(predictable))


def _extrapolate(market: Market, previous: Level | None, solved: Level, temperature: float) -> Level:
    """A start for a lower temperature. Near 0, the log multipliers are about linear in it."""
    if previous is None:
        return solved._replace(temperature=temperature)
    ahead = (temperature - solved.temperature) / (solved.temperature - previous.temperature)
    settled = market.bidders & (solved.radius + previous.radius < settings.MARGIN * previous.temperature)
    multipliers = solved.multipliers * np.where(settled, solved.multipliers / previous.multipliers, 1) ** ahead
    return Level(np.where(market.quasilinear, np.minimum(multipliers, 1), multipliers), temperature, solved.radius)


class _Problem(NamedTuple):
    """One level, in changes of the log multipliers. Only the `present` bidders move, and none above its `ceiling`.

    `bids` has all that matter as long as no bidder moves further than `allowed`, relative to the others.
    """

    bids: CloseBids
    temperature: float
    budgets: Floats
    ceiling: Floats
    present: Flags
    allowed: Floats


def _minimise(problem: _Problem) -> tuple[Floats, bool]:
    """The changes in log multipliers at which budgets are spent, and whether all but a few stragglers got there."""
    bids, temperature, budgets, _, present, allowed = problem
    logs, trust, last = np.zeros(len(budgets)), allowed, np.zeros(len(budgets))
    state = _smooth(bids, temperature, logs)
    for _ in range(settings.SMOOTHING_STEPS):
        if abs(residual := _log_residual(problem, logs, state)).max() > 1:
            # Far from the answer, a Sinkhorn step gains more than Newton's, and never overshoots.
            logs = _bounded(problem, logs + temperature * residual)
            state = _smooth(bids, temperature, logs)
        step = _newton_step(problem, logs, state, trust)
        relative = np.where(present, step - np.median(step[present]), 0)
        moving = abs(relative) > settings.FINAL_MOVE * temperature
        if not moving.any():
            return _bounded(problem, logs + step), True
        # A bidder that keeps moving the same way has far to go, so its trust region doubles.
        onwards = moving & (relative * last > 0)
        trust = np.where(onwards, np.maximum(2 * abs(relative), trust), np.maximum(trust / 2, allowed))
        logs, state = _line_search(problem, logs, state, step)
        last = relative
    return logs, moving.mean() < settings.STRAGGLERS


def _line_search(problem: _Problem, logs: Floats, state: SmoothedMarket, step: Floats) -> tuple[Floats, SmoothedMarket]:
    """Halve the step until it does not overshoot. This tests the slope, since the objective is lost in rounding."""
    for _ in range(settings.BACKTRACKS):
        step = _bounded(problem, logs + step) - logs
        trial = _smooth(problem.bids, problem.temperature, logs + step)
        if (trial.spend - problem.budgets) @ step <= abs((state.spend - problem.budgets) @ step) / 2:
            return logs + step, trial
        step /= 2
    return logs, state


def _log_residual(problem: _Problem, logs: Floats, state: SmoothedMarket) -> Floats:
    """The log of budget over spend, or 0 for those who cannot move towards spending their budgets."""
    residual = np.where(problem.present, np.log(problem.budgets / state.spend), 0)
    # Those whom a nudge would not move are at a bound.
    nudged = _bounded(problem, logs + np.sign(residual) * settings.AT_BOUND * problem.temperature, logs)
    return np.where((nudged - logs) * np.sign(residual) < settings.AT_BOUND * problem.temperature / 2, 0, residual)


def _bounded(problem: _Problem, logs: Floats, around: Floats | None = None) -> Floats:
    """Clip `logs` to their ceilings, and to a trust region about the median of `around`, or of themselves.

    A bidder that has won or lost all its close bids meets no resistance at this level, and would move much too far.
    """
    common = np.median((logs if around is None else around)[problem.present])
    reach = settings.MAX_MOVE * problem.allowed
    return np.where(problem.present, np.minimum(np.clip(logs, common - reach, common + reach), problem.ceiling), 0)


def _newton_step(problem: _Problem, logs: Floats, state: SmoothedMarket, trust: Floats) -> Floats:
    """Levenberg and Marquardt's step for log spend = log budget, damped so that each log moves by about its `trust`
    at most. A change that is common to all is not damped."""
    residual = _log_residual(problem, logs, state)
    if not (free := residual != 0).any():
        return residual
    damping = state.spend * abs(residual) / trust
    inverse = np.where(free, 1 / (state.curvature + damping), 0)

    def multiply(step: Floats) -> Floats:
        change = _spend_change(problem.bids, problem.temperature, state, step)
        return free * (change + damping * (step - damping @ step / damping.sum()))

    # Shares add up to 1 but their logs do not, so the residuals are shifted to ask for the right total.
    spend = state.spend * free
    right_side = spend * (residual + np.log(problem.budgets[free].sum() / spend.sum()) - spend @ residual / spend.sum())
    tolerance = settings.SMOOTHING_FORCING * np.maximum(abs(right_side), state.spend * np.mean(abs(residual)))
    step, _ = conjugate_gradients(multiply, inverse.__mul__, right_side, tolerance, settings.SMOOTHING_CG_ITERATIONS)
    return np.clip(step, -settings.MAX_LOG_STEP, settings.MAX_LOG_STEP)


@kernel
def _smooth(bids: CloseBids, temperature: float, logs: Floats) -> SmoothedMarket:
    """The smoothed market when the log multipliers have changed by `logs`."""
    start, bidder, gap, cost, uncontested = bids
    share, cost, uncontested = np.empty(len(gap)), cost.copy(), uncontested * np.exp(logs)
    spend, contested, sharpness = uncontested.copy(), np.zeros(len(uncontested)), 1 / temperature
    for k in range(len(cost)):
        top, total = -np.inf, 0.0
        for j in range(start[k], start[k + 1]):
            share[j] = gap[j] + logs[bidder[j]]
            top = max(top, share[j])
        for j in range(start[k], start[k + 1]):
            share[j] = np.exp(max((share[j] - top) * sharpness, _LEAST_EXPONENT))
            total += share[j]
        cost[k] *= np.exp(top + temperature * np.log(total))
        for j in range(start[k], start[k + 1]):
            share[j] *= 1 / total
            spend[bidder[j]] += cost[k] * share[j]
            contested[bidder[j]] += cost[k] * share[j] * (1 - share[j])
    return SmoothedMarket(share, cost, spend, uncontested, spend + (sharpness - 1) * contested)


@kernel
def _spend_change(bids: CloseBids, temperature: float, state: SmoothedMarket, step: Floats) -> Floats:
    """The Hessian times `step`: a piece's cost follows the mean step, and its shares the differences from that."""
    start, bidder, share, sharpness = bids.start, bids.bidder, state.share, 1 / temperature
    change = state.uncontested * step
    for k in range(len(state.cost)):
        mean = 0.0
        for j in range(start[k], start[k + 1]):
            mean += share[j] * step[bidder[j]]
        for j in range(start[k], start[k + 1]):
            change[bidder[j]] += state.cost[k] * share[j] * (mean + sharpness * (step[bidder[j]] - mean))
    return change
