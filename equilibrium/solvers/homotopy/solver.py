"""Solve each independent part of a model until its certificate passes, and join the parts."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from equilibrium.answers.bounds import Bounds, chosen, over, target_limits
from equilibrium.answers.envelope import end_prices
from equilibrium.answers.ranking import Inventory
from equilibrium.answers.timed_certificate import Audit, certify_timed
from equilibrium.markets.timed import TimedMarket
from equilibrium.solvers.homotopy.finish import Solution
from equilibrium.solvers.homotopy.layout import SlotShares, lay_out_slots
from equilibrium.solvers.homotopy.parts import Part, split
from equilibrium.solvers.homotopy.search import Report, solutions, solutions_near
from equilibrium.solvers.homotopy.stacked import MAX_STACKED_VALUES, Solver, can_stack, solve_stacked
from equilibrium.support.checks import MAX_TABLE_CELLS, Flags, Floats, Progress
from equilibrium.support.errors import SolveError

METHOD = "homotopy"
# Each step factorises a matrix with a row for each advertiser, and there are hundreds of steps.
MAX_ADVERTISERS = 1_000
MAX_SLOPES = 20_000_000
# Each step also cuts every piece anew, at a cost of microseconds for each of its lines.
MAX_LINES = 1_000_000
# The search stops at a residual of this share of the tolerance.
_AMPLY = 0.7
# Less slack than this share of a target is not worth using: a tenth of the tolerance.
_UNUSED = 1e-8


def solve_by_homotopy(
    model: TimedMarket, bounds: Bounds, start: Floats | None, progress: Progress, solve: Solver
) -> tuple[Solution, Audit]:
    """The best answer found. The caller checks that its certificate passes.

    Under first price, cost per value is the multiplier, so a target is at first taken as a cap. It becomes a limit like
    any other if that leaves slack in one stretch, which could be used in another.
    """
    capped = np.isfinite(model.targets) & model.auction.pays_own_bid
    while True:
        parts = split(model, bounds, capped)
        for part in parts:
            if part.active.any() and not can_stack(part):
                _check_size(part)
        reports = (partial(_report, progress, k, len(parts)) for k in range(len(parts)))
        searches = [_search(part, start, solve, report) for part, report in zip(parts, reports)]
        found = [first for search in searches for first in itertools.islice(search, 1)]
        if len(found) < len(parts):
            where = "from any start" if start is None else "near the given start"
            cause = f"the smoothed auction could not be cooled to the real one {where}"
            raise SolveError(f"no equilibrium was found: {cause}")
        solution, audit = _joined(model, bounds, found)
        if not (freed := capped & _held_back(model, solution, audit)).any():
            break
        capped &= ~freed
    if audit.certificate.worst < audit.certificate.tolerance * _AMPLY:
        return solution, audit
    rest = map(itertools.chain, ([first] for first in found), searches)
    return _joined(model, bounds, [_best(model, bounds, part, candidates) for part, candidates in zip(parts, rest)])


def _held_back(model: TimedMarket, solution: Solution, audit: Audit) -> Flags:
    """Who bids its target in some stretch, although the period as a whole is under it.

    Where limits cross, a cap changes multipliers that are below it too. Only the certificate shows that.
    """
    targets, near = target_limits(model), 1 - _UNUSED
    under = over(targets, audit.spend) < near * targets.amount * over(targets, audit.value)
    at_cap = over(targets, solution.multipliers >= near * model.targets) > 0
    held = under & (at_cap | (not audit.certificate.passed))
    return np.isin(np.arange(model.market.count), targets.advertiser[held])


def _report(progress: Progress, done: int, parts: int, share: float) -> None:
    progress("Solving the equilibrium", (done + share) / parts)


def _joined(model: TimedMarket, bounds: Bounds, found: list[Solution]) -> tuple[Solution, Audit]:
    multipliers = np.vstack([solution.multipliers for solution in found])
    allocations = [slots for solution in found for slots in solution.allocations]
    return Solution(multipliers, allocations), certify_timed(model, multipliers, allocations, bounds)


def _check_size(part: Part) -> None:
    count, stretches = len(part.caps), len(part.inventories)
    if count > MAX_ADVERTISERS:
        raise SolveError(
            f"this setting is solved for at most {MAX_ADVERTISERS:,} advertisers, not {count:,}; more need first "
            f"price, one limit each, and tables with at most {MAX_STACKED_VALUES:,} values over all stretches of time"
        )
    sizes = [(one.pieces, np.prod(one.pieces.left.shape)) for one in part.inventories]
    if any(size > MAX_TABLE_CELLS and not sparse.issparse(pieces.left) for pieces, size in sizes):
        raise SolveError(f"this setting needs its table in memory, which holds at most {MAX_TABLE_CELLS:,} values")
    if (lines := sum(size for pieces, size in sizes if pieces.density is not None)) > MAX_LINES:
        what = "advertisers x pieces x stretches of time"
        raise SolveError(f"this setting is solved for at most {MAX_LINES:,} {what}, not {lines:,}")
    if stretches * count**2 > MAX_SLOPES:
        raise SolveError(
            f"limits tie {stretches:,} stretches of time together, which is too many for {count:,} advertisers: "
            f"stretches x advertisers² may be at most {MAX_SLOPES:,}"
        )


def _search(part: Part, start: Floats | None, solve: Solver, report: Report) -> Iterator[Solution]:
    if not part.active.any():
        slots = len(part.auction.positions)
        yield Solution(np.zeros(part.active.shape), [_nothing(one, slots) for one in part.inventories])
    elif can_stack(part):
        yield solve_stacked(part, solve)
    else:
        near = None if start is None else start[part.stretches]
        candidates: Iterable[Solution] = [] if near is None else solutions_near(part, near, report)
        # Under first price there is one equilibrium, so every way leads to the one that is near.
        if near is None or part.auction.pays_own_bid:
            candidates = itertools.chain(candidates, solutions(part, report))
        for found in candidates:
            yield found._replace(multipliers=_modest(part, found.multipliers))


def _best(model: TimedMarket, bounds: Bounds, part: Part, candidates: Iterable[Solution]) -> Solution:
    """The first candidate that amply passes the certificate of its part alone, or else the one that comes closest."""
    span, limits = part.stretches, chosen(part.limits, part.stakes == 0)
    periods = np.unique(np.maximum(model.periods[model.periods < span.stop] - span.start, 0))
    alone = replace(model, stretches=model.stretches[span], limits=limits, periods=periods)
    own, tried = Bounds(part.inventories, bounds.totals[span], bounds.money[span], part.active, bounds.caps), []
    for solution in candidates:
        proof = certify_timed(alone, *solution, own).certificate
        tried.append((proof.worst, solution))
        if proof.worst < proof.tolerance * _AMPLY:
            break
    return min(tried, key=lambda one: one[0])[1]


def _nothing(inventory: Inventory, slots: int) -> list:
    none = np.empty(0, int)
    return lay_out_slots(
        inventory, inventory.pieces.knots, inventory.whole, SlotShares(none, none, none, none * 1.0), slots
    )


def _modest(part: Part, multipliers: Floats) -> Floats:
    """Bring down those who stand at their ceilings to twice the multiplier that wins all they value.

    They hold the top slot wherever they bid, so their bids set no price.
    """
    modest, free = multipliers.copy(), part.at_ceiling(multipliers)
    for i in np.flatnonzero(free.any(0)).tolist():
        stretches = np.flatnonzero(free[:, i])
        needed = max(_winning_multiplier(part.inventories[s], multipliers[s], i) for s in stretches)
        modest[stretches, i] = min(2 * needed or 1, part.caps[i])
    return modest


def _winning_multiplier(inventory: Inventory, multipliers: Floats, advertiser: int) -> float:
    """The least that matches every other bid and the reserve. It is infinite if a value falls to 0 under a rival."""
    pieces, own = inventory.pieces, np.arange(len(multipliers)) == advertiser
    rivals = np.maximum(end_prices(pieces.lines, multipliers * ~own, 0.0), inventory.reserves)
    values = end_prices(pieces.lines, own * 1.0, 0.0)
    return float(np.max(rivals / values, where=values.any(0) & (rivals > 0) & (pieces.supply > 0), initial=0))
