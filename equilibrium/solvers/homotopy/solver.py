"""The homotopy's entry: solve each subproblem until its certificate passes, and join the solutions."""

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
# The exact search may do this much `Work`, which is enough for a sparse table of 1,000 advertisers. It is skipped if
# that would not pay for this many evaluations of the Jacobian.
_EXACT_WORK, _EVALUATIONS = 6e9, 200
# On top of that, each stretch is allowed the fixed cost of this many evaluations, so that long calendars are solved.
_FREE_EVALUATIONS = 5_000
# Retries of an estimate get as much work again. Subproblems share it by their stretches, but each gets this share.
_LEAST_SHARE = 0.1
# A candidate ends the search only if its residual is under this share of the tolerance.
_MARGIN = 0.7
# A target counts as reached if its slack is under this share, which is a tenth of the certificate's tolerance.
_UNUSED = 1e-8


def solve_by_homotopy(
    model: TimedMarket, bounds: MultiplierBounds, start: Floats | None, tolerance: float, progress: Progress
) -> tuple[Solution, Audit]:
    """The exact answer if it is within reach, and otherwise the best estimate. The caller checks its certificate.

    Under first price, cost per value equals the multiplier, so a target is first treated as a ceiling on it. If that
    leaves slack in one stretch which another could use, the target becomes a limit, and the model is solved again.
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
    # The joined estimate can be a little worse than its subproblems, which lack the implied limits. Then aim lower.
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
    """The factor by which a tolerance below the default raises the work allowed."""
    return max(ESTIMATE / tolerance, 1) ** 0.5


def _passes_with_margin(audit: Audit) -> bool:
    return audit.certificate.worst < audit.certificate.tolerance * _MARGIN


def _target_has_slack(model: TimedMarket, solution: Solution, audit: Audit) -> Flags:
    """The advertisers whose target holds them down as a ceiling, although their cost over the period is below it.

    Where limits cross, a ceiling also distorts multipliers that are under it, which shows as a failed certificate.
    """
    targets, near = target_limits(model), 1 - _UNUSED
    under = targets.total(audit.spend) < near * targets.amount * targets.total(audit.value)
    at_ceiling = targets.total(solution.multipliers >= near * model.targets) > 0
    held = under & (at_ceiling | (not audit.certificate.passed))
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
    """The first candidate that passes the subproblem's certificate with a margin, or else the closest one."""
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
    """Lower linear advertisers who cannot spend their money to twice the multiplier that wins all they value.

    Their ceilings are absurdly high. They hold the top slot wherever they bid, so lowering them changes no price.
    """
    multipliers, needed = found.multipliers, np.zeros(len(problem.ceilings))
    unspendable = problem.at_ceiling(multipliers)
    for s in np.flatnonzero(unspendable.any(1)):
        _raise_to_win(needed, problem.inventories[s], multipliers[s], np.flatnonzero(unspendable[s]))
    enough = np.minimum(np.where(needed > 0, 2 * needed, 1), problem.ceilings)
    return found._replace(multipliers=np.where(unspendable, enough, multipliers))


def _raise_to_win(needed: Floats, inventory: Inventory, multipliers: Floats, advertisers: Ints) -> None:
    """Raise `needed` to the multiplier that matches all rivals and the reserve. It is infinite if none does."""
    pieces, whole = inventory.pieces, inventory.whole
    piece, place = (pieces.left[:, advertisers] + pieces.right[:, advertisers]).nonzero()
    for along in (0.0,) if pieces.flat else (0.0, 1.0):
        cells, i = whole._replace(along=np.full(len(whole.piece), along)), advertisers[place]
        bidders, bids = (own[piece] for own in highest_bids(pieces.lines, cells, multipliers.copy(), 2))
        rivals = np.maximum(np.where(bidders[:, 0] == i, bids[:, 1], bids[:, 0]), whole.reserve[piece])
        counts = (rivals > 0) & (pieces.supply[piece] > 0)
        np.maximum.at(needed, i[counts], (rivals / inventory.values(cells, piece, i))[counts])
