"""Estimate the equilibrium of a market that is too large for the exact search: cool roughly, and stop at a small τ.

Following the path exactly would stall at every fold that any one advertiser meets, and a large market has many. Here
each limit has its own trust region, and τ is lowered as soon as the errors, weighted by money, are small in total.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import log

import numpy as np

from equilibrium.answers.certificate import ESTIMATE
from equilibrium.answers.duals import greedy_duals
from equilibrium.solvers.homotopy.attempts import Report
from equilibrium.solvers.homotopy.equations import FINE, ROUGH, Equations, Evaluation, Proximal
from equilibrium.solvers.homotopy.finish import Solution, smoothed_solutions
from equilibrium.solvers.homotopy.subproblems import Subproblem
from equilibrium.solvers.homotopy.work import OutOfWork, Work
from equilibrium.support.checks import Flags, Floats

# The first temperature from a guess and from given multipliers, and the factor by which it falls.
_FIRST_TAU, _FIRST_TAU_NEAR, _COOLING = 0.1, 0.02, 2.0
# An estimate is off by about τ / 2, so candidates are certified while τ is between these multiples of the tolerance.
# For a tolerance below the default they begin at the default, in case the search gets no further.
_WARMEST, _COLDEST = 1.3, 0.01
# τ is lowered when the error, as a share of revenue, is under the first times τ or the second times the tolerance.
_SETTLED, _ENOUGH = 0.3, 0.1
# The most steps at one temperature, in each attempt.
_MOST_STEPS = (40, 200, 1000, 1000, 1000, 1000)
# A trust radius starts at the first of these, stays under the second, and stays over the third times τ.
_RADIUS, _MOST_RADIUS, _LEAST_RADIUS = 0.3, 1.0, 0.5
# The least damping keeps steps finite where spend does not respond. The second holds a dual where it is.
_LEAST_DAMPING, _FIXED_DAMPING = 0.01, 1e9
# A residual below this may change sign at random while tied bids move together, so its sign is ignored.
_SMALL_RESIDUAL = 0.1
# The rough cutoff is enough while all that advertisers bid on is worth at most this many times their money.
_USUAL_BIDS = 50
# A long table's sample has this many rows for each advertiser, or the second number over τ if that is more.
_ROWS_EACH, _ROWS_TIMES_TAU = 25, 100


def estimates(
    problem: Subproblem, start: Floats | None, tolerance: float, work: Work, allowed: float, report: Report
) -> Iterator[Solution]:
    """Candidates at ever lower τ, from a guess or from the multipliers `start` (S x n, 0 where unknown).

    The first attempt may do any work, unless it stalls. Later ones share `allowed`, or twice the first's if more.
    """
    guess, rng, work.allowed = problem.guess(local=True), np.random.default_rng(0), np.inf
    duals = problem.duals_for(guess if start is None else np.where(start > 0, start, guess))
    most_spend = problem.per_limit(problem.bounds.most_spend(problem.model.targets))
    money = np.minimum(np.where(problem.target_scale > 0, np.inf, problem.limits.amount), most_spend)
    first, shown = _FIRST_TAU if start is None else _FIRST_TAU_NEAR, 0.0
    # If the money buys only a tiny share of what is on offer, the cutoff must be wide enough to give such shares.
    offered = (guess * problem.active * problem.bounds.totals).sum()
    cutoff = float(np.clip(ROUGH.cutoff + log(offered / money.sum() / _USUAL_BIDS), ROUGH.cutoff, FINE.cutoff))
    with suppress(OutOfWork):
        for attempt, most_steps in enumerate(_MOST_STEPS):
            whole = Equations(problem, work, ROUGH._replace(cutoff=FINE.cutoff if attempt else cutoff))
            # An attempt that failed was going in circles, so the next starts elsewhere.
            perturbed = duals * np.exp(rng.normal(0, 0.5, len(duals)) / (1 + duals)) if attempt else duals
            region, tau = _TrustRegion(perturbed, money, np.full(len(duals), _RADIUS), 0 * duals, 0 * duals), first
            while tau > _COLDEST * tolerance:
                rows = int(max(_ROWS_EACH * whole.count, _ROWS_TIMES_TAU / tau))
                final = tau < _WARMEST * max(tolerance, ESTIMATE)
                own = whole if final else whole.on_sample(rows)
                best = region.settle(own, tau, max(_SETTLED * tau, _ENOUGH * tolerance), most_steps)
                shown = max(shown, log(first * _COOLING / tau) / log(first * _COOLING**2 / tolerance))
                report(min(shown, 0.99))
                if final:
                    yield from smoothed_solutions(whole, best)
                tau /= _COOLING
            work.allowed = work.allowed if attempt else work.spent + max(allowed, 2 * work.spent)


@dataclass(eq=False)
class _TrustRegion:
    """For each limit: its dual, the `money` at stake, its own trust `radius`, and its last `move` and `residual`."""

    duals: Floats
    money: Floats
    radius: Floats
    move: Floats
    residual: Floats

    def settle(self, equations: Equations, tau: float, goal: float, most_steps: int) -> Evaluation:
        """Step until the error is under `goal` x revenue, and return the best point. The last step aims at the next
        τ."""
        best, least = None, np.inf
        for step in range(1, most_steps + 1):
            point = equations.at(self.duals, tau, Proximal(self.duals, 0.0, tau))
            fixed = (point.slack > 0) & _wins_all(equations.problem, point)
            unspent = np.min([point.slack, self.duals, abs(point.residual)], axis=0).clip(0, 1) * ~fixed
            if (error := float(self.money @ np.where(point.slack < 0, np.expm1(-point.slack), unspent))) < least:
                best, least = point, error
            done = error <= goal * point.amounts[:, 0].sum() or step == most_steps
            residual = point.residual + done * point.by_log_tau * (1 / _COOLING - 1)
            self._step(equations, point, residual * ~fixed, fixed)
            if done:
                break
        return best or point

    def _step(self, equations: Equations, point: Evaluation, residual: Floats, fixed: Flags) -> None:
        """Take Newton's step, damped so that each dual moves by about its radius at most, and adapt the radii."""
        weights = np.sqrt(self.money / self.money.mean() + 1e-3)
        damping = abs(residual) / self.radius + _LEAST_DAMPING + _FIXED_DAMPING * fixed
        move = point.jacobian.solve(-residual, damping, weights)
        equations.work.spend(point.jacobian.work)
        move = np.maximum(np.nan_to_num(move).clip(-2 * self.radius, 2 * self.radius), -self.duals)
        # A radius shrinks if the step worsens a large residual that has kept its sign, or else if the step reverses.
        large = abs(residual) > _SMALL_RESIDUAL
        shrinks = np.where(large & (residual * self.residual > 0), move * residual > 0, move * self.move < 0)
        shorter = np.minimum(self.radius, np.maximum(abs(move), abs(self.move))) / 2
        longer = (4 * abs(move)).clip(0.7 * self.radius, 1.5 * self.radius)
        self.radius = np.where(shrinks, shorter, longer).clip(_LEAST_RADIUS * point.temperature, _MOST_RADIUS)
        self.duals = _move_to_tightest(equations.problem, self.duals + move, point)
        self.move, self.residual = move, residual


def _wins_all(problem: Subproblem, point: Evaluation) -> Flags:
    """The limits under which a linear advertiser already wins all that it values. Their duals are held: a higher bid
    would gain nothing, and would be slow to come down again if a rival caught up."""
    auction = problem.model.auction
    most = (1 - 1e-9) * auction.positions[0] * problem.bounds.totals
    return problem.per_limit((point.amounts[:, 1] < most) | ~problem.unbounded | auction.pays_own_bid) == 0


def _move_to_tightest(problem: Subproblem, duals: Floats, point: Evaluation) -> Floats:
    """Shift each advertiser's duals onto its limits with the least slack, without changing its multipliers.

    When a target becomes tighter than a budget, say, steps alone would take long to move the whole dual across.
    """
    (limit, place), owner, least = problem.cover, problem.limits.advertiser, np.full(problem.active.size, np.inf)
    slack = np.where((duals < point.temperature) & (point.slack > 0), np.inf, point.slack)
    np.minimum.at(least, place, slack[limit])
    tightest = np.bincount(limit, slack[limit] <= least[place], len(duals)) > 0
    order = np.lexsort((-np.bincount(limit, minlength=len(duals)), ~tightest))
    moved = greedy_duals(problem.limits, order, problem.active, problem.per_multiplier(duals))
    changed = np.bincount(owner, abs(moved - duals) > point.temperature) > 0
    return np.where((changed & (np.bincount(owner, problem.crossed) == 0))[owner], moved, duals)
