"""Markets with no exact form: solve a scrambled Sobol sample exactly, and check the answer on fresh draws."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from equilibrium.answers.result import Equilibrium
from equilibrium.markets.market import Market
from equilibrium.support import checks
from equilibrium.support.checks import Floats
from equilibrium.support.errors import SolveError
from equilibrium.support.replication import mean_interval

# A sample is the union of this many independently scrambled Sobol sequences, whose answers give a t-interval.
SCRAMBLES = 8
# The sample grows until spend on fresh draws is off by less than this share of the revenue.
WANTED_ERROR = 0.003
FIRST_ROWS, FIRST_CELLS = 2**16, 2**25
# The largest default sample takes a gigabyte, and under a minute to solve.
MOST_ROWS, MOST_CELLS = 2**21, 2**27
# With twice as many fresh draws as the sample has, the check's own noise overstates the error by about a fifth.
_FRESH_SCRAMBLES = 2 * SCRAMBLES
# The error falls about as 1 / rows ** this. That beats random draws, but the jump between winners limits it.
_CONVERGENCE = 0.6

Sample = TypeVar("Sample")


class Sampler(Protocol[Sample]):
    """A market that is known through finite samples of its impressions."""

    @property
    def market(self) -> Market: ...

    @property
    def width(self) -> float:
        """How many numbers a sample keeps for each impression."""

    def draw(self, rng: np.random.Generator, size: int, scrambles: int) -> Sample:
        """The union of independent scrambles of `size` impressions each."""

    def solve(self, sample: Sample, near: Equilibrium | None) -> Equilibrium:
        """The sample's equilibrium: the one close to `near`, where there may be several."""

    def spend(self, sample: Sample, answer: Equilibrium) -> Floats:
        """Each advertiser's spend on the sample, if all bid as in `answer` and no budget stops them."""


def estimate(sampler: Sampler[Sample], samples: int | None, rng: np.random.Generator) -> Equilibrium:
    """Solve `samples` impressions, or by default as many as `WANTED_ERROR` needs and the limits allow."""
    market, width = sampler.market, sampler.width
    size = _scramble_size(samples or min(FIRST_ROWS, int(FIRST_CELLS / width)))
    checks.within("samples", SCRAMBLES * size * width, checks.MAX_TABLE_CELLS, "cells")
    largest = size if samples else _scramble_size(min(MOST_ROWS, int(MOST_CELLS / width)) // 2 + SCRAMBLES)
    answer = None
    while True:
        replay = copy.deepcopy(rng)
        sample = sampler.draw(rng, size, SCRAMBLES)
        answer = sampler.solve(sample, answer)
        fresh = np.mean([sampler.spend(sampler.draw(rng, size, 1), answer) for _ in range(_FRESH_SCRAMBLES)], axis=0)
        # Both sides break ties in the same way, so that how the answer shares them does not count as an error.
        error = float(abs(fresh - sampler.spend(sample, answer)).sum() / (answer.spend.sum() or 1))
        if error <= WANTED_ERROR or size >= largest:
            break
        size = min(_scramble_size(int(SCRAMBLES * size * (error / WANTED_ERROR) ** (1 / _CONVERGENCE)) + 8), largest)
    return replace(
        answer,
        market=market,
        method=f"sampled {answer.method}",
        estimate=True,
        confidence=None if answer.certificate.of_revenue else _confidence(sampler, answer, replay, size),
        sample=answer.sample or answer.market,
        sampling_error=error,
    )


def _scramble_size(rows: int) -> int:
    """The least power of two that gives a sample of `rows`, since Sobol points are even only in such numbers."""
    return 1 << max(rows // SCRAMBLES - 1, 1).bit_length()


def _confidence(sampler: Sampler[Sample], pooled: Equilibrium, rng: np.random.Generator, size: int) -> Floats | None:
    """95% intervals (n x 2), from the spread of the log multipliers over the scrambles."""
    try:
        own = [sampler.solve(sampler.draw(rng, size, 1), pooled).multipliers for _ in range(SCRAMBLES)]
    except SolveError:
        return None
    _, margin = mean_interval(np.log(np.maximum(own, 1e-300)))
    bounds = pooled.multipliers[:, None] * np.exp(margin[:, None] * [-1, 1])
    return np.where(sampler.market.quasilinear[:, None], np.minimum(bounds, 1), bounds)


@dataclass(frozen=True)
class _FirstPrice:
    """Samples of a market in the paper's setting."""

    market: Market
    solve_exactly: Callable[[Market], Equilibrium]

    @property
    def width(self) -> float:
        return max(self.market.count, self.market.features.dimensions)

    def draw(self, rng: np.random.Generator, size: int, scrambles: int) -> Market:
        values = np.empty((scrambles * size, self.market.count))
        for part in np.split(values, scrambles):
            part[:] = self.market.values(self.market.features.spread(rng, size))
        return self.market.with_rows(values)

    def solve(self, sample: Market, near: Equilibrium | None) -> Equilibrium:
        return self.solve_exactly(sample)

    def spend(self, sample: Market, answer: Equilibrium) -> Floats:
        values, spend = sample.valuations.values, np.zeros(sample.count)
        for part in np.array_split(values, values.size // 2**18 + 1):
            bids = part * answer.multipliers
            winner = bids.argmax(1)
            price = bids[np.arange(len(bids)), winner]
            spend += np.bincount(winner, price * (price >= sample.reserve), sample.count)
        return spend * sample.impressions / len(values)


def solve_sampled(
    market: Market, samples: int | None, rng: np.random.Generator, solve: Callable[[Market], Equilibrium]
) -> Equilibrium:
    """An estimate of the first-price equilibrium, with `solve` for the exact answer of each sample."""
    return estimate(_FirstPrice(market, solve), samples, rng)
