"""Stochastic dual averaging, or SDA (Gao and Kroer, Algorithm 2), in the user's units, and its error bounds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.answers.allocation import NOBODY
from equilibrium.answers.envelope import end_prices
from equilibrium.markets.market import Market
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats, Ints, Seed
from equilibrium.support.compiled import kernel
from equilibrium.support.errors import InputError

# Stands for 1 / 0 before the first win. Infinity would turn a budget of 0 into NaN.
NOTHING_WON = 1e300


def multiplier_box(market: Market, budgets: Floats) -> tuple[Floats, Floats]:
    """The box, or lower and upper bounds on the equilibrium multipliers: the paper's [B, 1] and [B / (v(Θ) + B), 1].

    In money, a linear advertiser's upper bound is the multiplier at which its bids alone add up to `most_revenue`.
    """
    totals = np.where(market.bidders, market.total_values, 1)
    upper = np.where(market.quasilinear, 1, most_revenue(market, budgets) / totals)
    return market.with_idle(budgets / (totals + market.quasilinear * budgets)), market.with_idle(upper)


def most_revenue(market: Market, budgets: Floats) -> float:
    """What all impressions could cost together. A quasilinear advertiser never pays more than they are worth to it."""
    spendable = np.where(market.quasilinear, np.minimum(budgets, market.total_values), budgets)
    return float(spendable.sum() + market.reserve * market.impressions)


class SdaState(NamedTuple):
    """For each advertiser: budget per impression, the box, value won, its inverse, and the last and summed iterates."""

    rate: Floats
    lower: Floats
    upper: Floats
    won: Floats
    per_won: Floats
    multipliers: Floats
    summed: Floats


class Learner:
    """SDA in progress. It starts from the top of the box."""

    def __init__(self, market: Market) -> None:
        _check_size(market)
        self.market, self.steps = market, 0
        (lower, upper), zero = multiplier_box(market, market.budgets), np.zeros(market.count)
        rate = market.budgets / market.impressions
        self.state = SdaState(rate, lower, upper, zero.copy(), zero + NOTHING_WON, upper.copy(), zero)
        self.multipliers = self.state.multipliers

    def run(self, steps: int, rng: np.random.Generator) -> Iterator[tuple[Any, Ints]]:
        """Take `steps` more steps, yielding each block of draws (features or rows) with its winners."""
        block = max(2**21 // max(self.market.count, self.market.features.dimensions), 1)
        for done in range(0, steps, block):
            drawn = self.market.draw(rng, min(block, steps - done))
            winners = _learn(self.market.values(drawn), self.market.reserve, self.steps, self.state)
            self.steps += len(drawn)
            yield drawn, winners


def _check_size(market: Market) -> None:
    """Each step updates every advertiser, however few of them bid."""
    checks.within("SDA", market.count, checks.MAX_DENSE_ADVERTISERS, "advertisers")


@kernel
def _learn(values: Floats, reserve: float, done: int, state: SdaState) -> Ints:
    """One step for each row of `values` (m x n): auction it, and set each multiplier to budget so far / value won.

    Returns the winners. As in the paper, a tie goes to the smallest index.
    """
    winners = np.full(len(values), NOBODY)
    for t in range(len(values)):
        top, winner = 0.0, NOBODY
        for i in range(values.shape[1]):
            state.summed[i] += state.multipliers[i]
            if state.multipliers[i] * values[t, i] > top:
                top, winner = state.multipliers[i] * values[t, i], i
        if winner != NOBODY and top >= reserve:
            winners[t] = winner
            state.won[winner] += values[t, winner]
            state.per_won[winner] = 1 / state.won[winner]
        for i in range(values.shape[1]):
            planned = state.rate[i] * (done + t + 1)
            state.multipliers[i] = min(max(planned * state.per_won[i], state.lower[i]), state.upper[i])
    return winners


@dataclass(frozen=True, eq=False)
class Iterates:
    """SDA's `last` multipliers and the `average` of those it bid: n each, or a row for each number of steps."""

    last: Floats
    average: Floats


@checked
def sda(market: Market, steps: ArrayLike, rng: Seed = None) -> Iterates:
    """Run SDA on independent draws for a number of `steps`, or record it at each of a rising list of them."""
    stops = [checks.whole("steps", stop, 1, 10**12) for stop in np.ravel(steps)]
    if not stops or sorted(stops) != stops:
        raise InputError("steps: expected a number, or a rising list of numbers")
    learner, rng = Learner(market), checks.generator(rng)
    last, average = [], []
    for stop in stops:
        for _ in learner.run(stop - learner.steps, rng):
            pass
        last.append(learner.multipliers.copy())
        average.append(learner.state.summed / stop)
    return Iterates(np.array(last), np.array(average)) if np.ndim(steps) else Iterates(last[0], average[0])


@dataclass(frozen=True, eq=False)
class ErrorBounds:
    """Bounds on the squared error Σ_i ((β_i - β*_i) / scale_i)² after each number of steps.

    `last` and `average` bound its mean for the two iterates. `likely` bounds it for the average, except with
    the stated risk.
    """

    scale: Floats
    last: Floats
    average: Floats
    likely: Floats


@checked
def sda_bounds(market: Market, steps: ArrayLike, risk: float = 0.05) -> ErrorBounds:
    """The paper's convergence theorem. Dividing multipliers by the top of their box gives its normalised market.

    E max v² is estimated from 65,536 draws, and so is the largest value unless the market is exact.
    """
    _check_size(market)
    t, bidders = checks.numbers("steps", steps), market.bidders
    if (t < 3).any() or not 0 < risk < 1 or not bidders.any():
        raise InputError("the bounds need at least 3 steps, a risk between 0 and 1, and an advertiser who bids")
    (lower, upper), total = multiplier_box(market, market.budgets), market.budgets.sum()
    normal = upper * market.impressions / total
    rng = np.random.default_rng(0)
    peaks = np.concatenate([(market.values(market.draw(rng, 4096)) * normal).max(1) for _ in range(16)])
    largest = peaks.max()
    if market.piecewise:
        largest = max(end_prices(part.lines, normal, 0.0).max() for _, part in market.pieces().blocks())
    sigma, log_t = market.budgets[bidders].min() / total, np.log(t)
    ratio = np.mean(peaks**2) / sigma**2
    spread = (upper @ market.total_values + market.reserve * market.impressions) / total
    spread += np.log(upper[bidders] / lower[bidders]).max()
    regret, surprise = largest**2 / (2 * sigma) * (6 + log_t), np.log(4 * log_t / risk)
    excess = regret + 4 * largest * np.sqrt(regret * surprise / sigma)
    excess += max(16 * largest**2 / sigma, 6 * spread) * surprise
    return ErrorBounds(
        scale=np.where(bidders, upper, 1),
        last=(6 + log_t) / t * ratio,
        average=(6 * (1 + log_t) + log_t**2 / 2) / t * ratio,
        likely=2 * excess / (t * sigma),
    )
