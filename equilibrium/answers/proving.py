"""`certify`: prove an answer again, or check multipliers and an allocation from anywhere."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.answers.allocation import AnyAllocation, Intervals
from equilibrium.answers.bounds import MultiplierBounds, last_in_force
from equilibrium.answers.certificate import EXACT, Certificate, audit
from equilibrium.answers.polytopes import Polytopes
from equilibrium.answers.result import Equilibrium
from equilibrium.answers.timed_certificate import certify_timed
from equilibrium.answers.whole_table import on_own_rows, top_slot
from equilibrium.markets.market import Market
from equilibrium.markets.table import Table
from equilibrium.markets.timed import TimedMarket
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats
from equilibrium.support.errors import InputError


@checked
def certify(
    market: Market | Equilibrium,
    multipliers: ArrayLike | None = None,
    allocation: Any = None,
    tolerance: float | None = None,
) -> Certificate:
    """Work out the residuals of the conditions of equilibrium, trusting nothing that a solver says.

    `certify(answer)` proves any `Equilibrium` in its own auction, calendar and limits, to the tolerance of its method.
    A sampled one is proved on its sample. Totals that do not follow from its allocations count under `budget`.
    `certify(market, multipliers, allocation)` checks any allocation under first price, by default to 1e-7.
    """
    if isinstance(market, Equilibrium) and multipliers is None and allocation is None:
        return replace(_prove(market), tolerance=market.certificate.tolerance if tolerance is None else tolerance)
    if not isinstance(market, Market) or multipliers is None or allocation is None:
        raise InputError("certify: expected an answer alone, or a market with multipliers and an allocation")
    multipliers = checks.numbers("multipliers", multipliers, 1, largest=np.finfo(float).max).copy()
    if len(multipliers) != market.count:
        raise InputError(f"multipliers: expected {market.count}, not {len(multipliers)}")
    return audit(market, multipliers, allocation, EXACT if tolerance is None else tolerance)[0]


def _prove(answer: Equilibrium) -> Certificate:
    schedule, model = answer.schedule, answer.schedule.setting
    if model.steady:
        last = np.array(schedule.multipliers[0])
        proof, value, _ = audit(answer.sample or answer.market, last, schedule.allocations[0][0], EXACT)
        spend, value = (last * value)[None], value[None]
    else:
        with np.errstate(all="ignore"):
            bounds = MultiplierBounds.of(model)
            share = answer.certificate.tolerance if answer.certificate.of_revenue else None
            proof, spend, value, *_ = certify_timed(model, schedule.multipliers, on_own_rows(schedule), bounds, share)
        last = last_in_force(model, bounds, schedule.multipliers)
    if model.stretches[0].true_values is not None:
        # The conditions are on the estimates, and the answer gives true values.
        value = schedule.value
    claims = [
        _gap(answer.multipliers, last, np.maximum(answer.multipliers, last)),
        float(not _is_solved_market(answer.market, model)),
        *(_gap(own, found, found.sum()) for own, found in ((schedule.spend, spend), (answer.spend, spend.sum(0)))),
        *(_gap(own, found, found.sum()) for own, found in ((schedule.value, value), (answer.value, value.sum(0)))),
        float(not _same(answer.allocation, top_slot(schedule))),
    ]
    return replace(proof, budget=float(np.max([proof.budget, *claims])))


def _is_solved_market(market: Market, model: TimedMarket) -> bool:
    """Whether an answer's market is still the one that its stretches, or its sample, were made from."""
    solved = model.market
    terms = [(one.reserve, one.impressions, one.utility, one.budgets.tolist()) for one in (market, solved)]
    features = isinstance(market.valuations, Table) or market.features is solved.features
    return terms[0] == terms[1] and (model.steady or (market.valuations is solved.valuations and features))


def _gap(claimed: Floats, found: Floats, scale: Any) -> float:
    """The largest difference between claimed and recomputed amounts, as a share of `scale`."""
    return float(np.max(abs(claimed - found) / np.where(scale > 0, scale, 1)))


def _same(one: AnyAllocation, other: Any) -> bool:
    if isinstance(one, Polytopes):
        return all(map(np.array_equal, (*one.vertices, one.shares), (*other.vertices, other.shares)))
    if isinstance(one, Intervals):
        return all(map(np.array_equal, one.intervals, other.intervals))
    return one.shares.shape == other.shares.shape and not (one.shares != other.shares).nnz
