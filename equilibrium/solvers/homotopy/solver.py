"""Solve each independent part of a model until its certificate passes, and join the parts."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

import numpy as np

from equilibrium.answers.allocation import nothing_sold
from equilibrium.answers.bounds import MultiplierBounds, target_limits
from equilibrium.answers.certificate import ESTIMATE
from equilibrium.answers.ranking import Inventory, highest_bids
from equilibrium.answers.timed_certificate import Audit, certify_timed
from equilibrium.markets.timed import TimedMarket
from equilibrium.solvers.homotopy.attempts import Report, solutions, solutions_near
from equilibrium.solvers.homotopy.estimate import estimates
from equilibrium.solvers.homotopy.finish import Solution
from equilibrium.solvers.homotopy.stacked import can_stack, solve_stacked
from equilibrium.solvers.homotopy.subproblems import Subproblem, split
from equilibrium.solvers.homotopy.work import PER_STRETCH, OutOfWork, Work, jacobian_work
from equilibrium.support.checks import Flags, Floats, Ints, Progress
from equilibrium.support.errors import SolveError

METHOD = "homotopy"
# The search for an exact answer may take this much work, and is not begun unless that allows for so many evaluations.
# It is enough for a sparse table of 1,000 advertisers. A tighter tolerance allows more, by its square root.
_EXACT_WORK, _EVALUATIONS = 6e9, 200
# Beyond that, each stretch may have the overhead of this many evaluations.
_FREE_EVALUATIONS = 5_000
# As much work again is for retrying estimates. Each part of a model may take at least this share of it.
_LEAST_SHARE = 0.1
# The search stops at a residual of this share of the tolerance.
_MARGIN = 0.7
# Less slack than this share of a target is not worth using: a tenth of the tolerance.
_UNUSED = 1e-8


def solve_by_homotopy(
    model: TimedMarket, bounds: MultiplierBounds, start: Floats | None, tolerance: float, progress: Progress
) -> tuple[Solution, Audit]:
    """The exact answer if it is within reach, and otherwise the best estimate. The caller checks its certificate.

    Under first price, cost per value is the multiplier, so a target is at first taken as a cap. It becomes a limit like
    any other if that leaves slack in one stretch, which could be used in another.
    """
    as_ceiling = np.isfinite(model.targets) & model.auction.pays_own_bid
    work = Work(_effort(tolerance) * (_EXACT_WORK + _FREE_EVALUATIONS * PER_STRETCH * len(model.stretches)))
    several = np.bincount(model.limits.advertiser, minlength=len(as_ceiling)) > len(model.periods)
    while True:
        problems = split(model, bounds, as_ceiling)
        each_evaluation = jacobian_work([problem for problem in problems if not can_stack(problem)])
        if _EVALUATIONS * each_evaluation > work.allowed - work.spent:
            work.allowed = 0
        reports = _reports(progress, "Solving the equilibrium", len(problems))
        searches = [_search(problem, start, work, report) for problem, report in zip(problems, reports)]
        found = [list(islice(search, 1)) for search in searches]
        if exact := all(found):
            solution, audit = _joined(model, bounds, [first for (first,) in found])
        if not (freed := as_ceiling & (_target_has_slack(model, solution, audit) if exact else several)).any():
            break
        as_ceiling &= ~freed
    if exact and not _passes_with_margin(audit):
        found = [[_best(problem, chain(*own))] for problem, *own in zip(problems, found, searches)]
        solution, audit = _joined(model, bounds, [best for (best,) in found])
    if exact and audit.certificate.passed:
        return solution, audit
    reports, works = _reports(progress, "Estimating", len(problems)), [Work(np.inf) for _ in problems]
    # The whole can be a little further off than its parts, since it also has the limits that others imply.
    for aim in (tolerance, tolerance / 4):
        found = [[_estimate(start, aim, len(model.stretches), *own)] for own in zip(problems, found, works, reports)]
        solution, audit = _joined(model, bounds, [best for (best,) in found], tolerance)
        if not tolerance < audit.certificate.worst < 3 * tolerance:
            break
    return solution, audit


def _estimate(
    start: Floats | None, aim: float, stretches: int, problem: Subproblem, known: list, work: Work, report: Report
) -> Solution:
    """The best of the `known` candidates and of a search for an estimate."""
    allowed = _effort(aim) * _EXACT_WORK * max(len(problem.active) / stretches, _LEAST_SHARE)
    candidates = estimates(problem, None if start is None else start[problem.stretches], aim, work, allowed, report)
    best = _best(problem, chain(known, map(partial(_lower_unspendable, problem), candidates)), aim, work)
    report(1)
    return best


def _effort(tolerance: float) -> float:
    return max(ESTIMATE / tolerance, 1) ** 0.5


def _passes_with_margin(audit: Audit) -> bool:
    return audit.certificate.worst < audit.certificate.tolerance * _MARGIN


def _target_has_slack(model: TimedMarket, solution: Solution, audit: Audit) -> Flags:
    """Who bids its target in some stretch, although the period as a whole is under it.

    Where limits cross, a cap changes multipliers that are below it too. Only the certificate shows that.
    """
    targets, near = target_limits(model), 1 - _UNUSED
    under = targets.total(audit.spend) < near * targets.amount * targets.total(audit.value)
    at_cap = targets.total(solution.multipliers >= near * model.targets) > 0
    held = under & (at_cap | (not audit.certificate.passed))
    return np.isin(np.arange(model.market.count), targets.advertiser[held])


def _reports(progress: Progress, stage: str, problems: int) -> list[Report]:
    def report(done: int, share: float) -> None:
        progress(stage, (done + share) / problems)

    return [partial(report, done) for done in range(problems)]


def _joined(
    model: TimedMarket, bounds: MultiplierBounds, found: list[Solution], of_revenue: float | None = None
) -> tuple[Solution, Audit]:
    multipliers = np.vstack([solution.multipliers for solution in found])
    allocations = [slots for solution in found for slots in solution.allocations]
    return Solution(multipliers, allocations), certify_timed(model, multipliers, allocations, bounds, of_revenue)


def _search(problem: Subproblem, start: Floats | None, work: Work, report: Report) -> Iterator[Solution]:
    """Candidates for the exact answer, until the work runs out."""
    if not problem.active.any():
        unsold = [[nothing_sold(one.pieces)] * len(problem.model.auction.positions) for one in problem.inventories]
        yield Solution(np.zeros(problem.active.shape), unsold)
        return
    with suppress(OutOfWork, SolveError):
        if can_stack(problem):
            yield solve_stacked(problem)
        elif work.spent < work.allowed:
            near = None if start is None else start[problem.stretches]
            candidates: Iterable[Solution] = [] if near is None else solutions_near(problem, near, work, report)
            # Under first price there is one equilibrium, so every way leads to the one that is near.
            if near is None or problem.model.auction.pays_own_bid:
                candidates = chain(candidates, solutions(problem, work, report))
            yield from map(partial(_lower_unspendable, problem), candidates)


def _best(
    problem: Subproblem, candidates: Iterable[Solution], of_revenue: float | None = None, work: Work | None = None
) -> Solution:
    """The first candidate that amply passes the certificate of its part alone, or else the one that comes closest."""
    best, least = None, np.inf
    for solution in candidates:
        audit = certify_timed(problem.model, *solution, problem.bounds, of_revenue)
        if best is None or audit.certificate.worst < least:
            best, least = solution, audit.certificate.worst
        if work:
            work.found(audit.certificate.worst)
        if _passes_with_margin(audit):
            break
    if best is None:
        raise SolveError("no equilibrium was found within the work allowed")
    return best


def _lower_unspendable(problem: Subproblem, found: Solution) -> Solution:
    """Bring down those who stand at their ceilings to twice the multiplier that wins all they value.

    They hold the top slot wherever they bid, so their bids set no price.
    """
    multipliers, needed = found.multipliers, np.zeros(len(problem.ceilings))
    unspendable = problem.at_ceiling(multipliers)
    for s in np.flatnonzero(unspendable.any(1)):
        _raise_to_win(needed, problem.inventories[s], multipliers[s], np.flatnonzero(unspendable[s]))
    enough = np.minimum(np.where(needed > 0, 2 * needed, 1), problem.ceilings)
    return found._replace(multipliers=np.where(unspendable, enough, multipliers))


def _raise_to_win(needed: Floats, inventory: Inventory, multipliers: Floats, advertisers: Ints) -> None:
    """Raise `needed` to what matches every other bid and the reserve: infinity, if a value falls to 0 under a rival."""
    pieces, whole = inventory.pieces, inventory.whole
    piece, place = (pieces.left[:, advertisers] + pieces.right[:, advertisers]).nonzero()
    for along in (0.0,) if pieces.flat else (0.0, 1.0):
        cells, i = whole._replace(along=np.full(len(whole.piece), along)), advertisers[place]
        bidders, bids = (own[piece] for own in highest_bids(pieces.lines, cells, multipliers.copy(), 2))
        rivals = np.maximum(np.where(bidders[:, 0] == i, bids[:, 1], bids[:, 0]), whole.reserve[piece])
        counts = (rivals > 0) & (pieces.supply[piece] > 0)
        np.maximum.at(needed, i[counts], (rivals / inventory.values(cells, piece, i))[counts])
