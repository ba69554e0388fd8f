"""`solve_timed`: the equilibrium of a market over time, under any auction, limits and targets."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.answers.allocation import resolve
from equilibrium.answers.bounds import MultiplierBounds, last_in_force
from equilibrium.answers.certificate import ESTIMATE
from equilibrium.answers.ranking import inventories
from equilibrium.answers.result import Equilibrium, Schedule
from equilibrium.answers.slot_sales import RankedBids, SlotSales
from equilibrium.answers.timed_certificate import Audit
from equilibrium.answers.whole_table import on_whole_table, top_slot
from equilibrium.fair.fairness import bundle_worth, greatest_envy
from equilibrium.markets.timed import TimedMarket
from equilibrium.solvers.homotopy.finish import Solution
from equilibrium.solvers.homotopy.solver import METHOD, solve_by_homotopy
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Progress
from equilibrium.support.errors import InputError, SolveError
from equilibrium.support.threads import one_blas_thread


def solve_timed(
    model: TimedMarket, start: ArrayLike | None = None, progress: Progress | None = None, tolerance: float = ESTIMATE
) -> Equilibrium:
    """An equilibrium, and the same one each time. Its certificate passes 1e-7 under first price, and otherwise 1e-6.

    Where that is out of reach, it is an `estimate` whose certificate is within `tolerance` of the revenue. An estimate
    that misses its tolerance is still returned if it is within the default. A worse one raises `SolveError`. With
    `start` (n or S x n multipliers, 0 where unknown), it looks for an equilibrium near those.
    """
    near = None if start is None else _multipliers("start", model, start)
    with one_blas_thread(), np.errstate(all="ignore"):
        bounds = MultiplierBounds.of(model)
        solution, audit = solve_by_homotopy(model, bounds, near, tolerance, progress or (lambda *_: None))
    if not (proof := audit.certificate).worst <= max(tolerance, ESTIMATE):
        raise SolveError(f"no equilibrium was found: the best estimate is off by {proof.worst:.1e} of the revenue")
    schedule = _schedule(model, bounds, solution, audit)
    totals = last_in_force(model, bounds, schedule.multipliers), schedule.spend.sum(0), schedule.value.sum(0)
    answer = Equilibrium(model.market, METHOD, *totals, top_slot(schedule), proof, schedule=schedule)
    return replace(answer, estimate=proof.of_revenue, unspendable=audit.unspendable)


def totals_at(model: TimedMarket, multipliers: ArrayLike) -> tuple[Floats, Floats]:
    """Spend and value (S x n) when those present bid these multipliers, whatever their limits.

    A tie goes to the advertiser who is listed first. Value is true value, where a stretch has that.
    """
    multipliers = _multipliers("multipliers", model, multipliers)
    spend, value = np.zeros((2, *multipliers.shape))
    for s, (stretch, inventory) in enumerate(zip(model.stretches, inventories(model))):
        ranked = RankedBids.of(model, inventory, multipliers[s] * stretch.present)
        for slot in range(len(model.auction.positions)):
            sales, truth = SlotSales(ranked, slot, ranked.winners(slot)), stretch.true_values
            spend[s] += sales.spend
            value[s] += sales.total(sales.values if truth is None else truth[sales.holdings[:2]])
    return spend, value


def _multipliers(what: str, model: TimedMarket, given: ArrayLike) -> Floats:
    found, shape = checks.numbers(what, given, largest=np.finfo(float).max), (len(model.stretches), model.market.count)
    if found.shape not in (shape, shape[1:]):
        raise InputError(f"{what}: expected shape {shape[1:]} or {shape}, not {found.shape}")
    return np.broadcast_to(found, shape)


def _schedule(model: TimedMarket, bounds: MultiplierBounds, solution: Solution, audit: Audit) -> Schedule:
    """The answer in each stretch, with true values and the envy so far."""
    value, envy = audit.value.copy(), np.zeros_like(audit.value)
    worth, spent = None, np.cumsum(audit.spend, axis=0)
    for s, (stretch, slots) in enumerate(zip(model.stretches, solution.allocations)):
        if (truth := stretch.true_values) is not None:
            value[s] = 0
        for position, allocation in zip(model.auction.positions, slots):
            pieces, holdings = resolve(stretch.market, allocation)
            pieces = pieces if truth is None else replace(pieces, left=truth, right=truth)
            bundles = position * bundle_worth(pieces, holdings)
            worth = bundles if worth is None else worth + bundles
            if truth is not None:
                value[s] += bundles.diagonal()
        envy[s] = greatest_envy(model.market, worth, spent[s])
    spans = np.array([(one.start, one.stop, one.market.impressions) for one in model.stretches], float)
    start, stop, impressions = spans.T
    present = np.array([stretch.present for stretch in model.stretches], bool)
    multipliers = np.where(bounds.active, solution.multipliers, bounds.money > 0)
    totals = multipliers, audit.spend, value, audit.wins, envy
    return Schedule(start, stop, impressions, present, *totals, on_whole_table(model, solution.allocations), model)
