"""Multipliers to start from, and how far they can be trusted. The better they are, the smaller the working set."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from equilibrium.answers.envelope import highest, piece_bids
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Lines, Pieces
from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.annealing import Level, cool
from equilibrium.support.arrays import stratified_sample
from equilibrium.support.checks import Floats, Progress
from equilibrium.support.compiled import bare_kernel
from equilibrium.support.errors import SolveError


class Guess(NamedTuple):
    """Starting `multipliers`, whose logs are off by about `error`.

    Screening considers log bids within `margin` of the price in the first round, and within `later_margin` after that.
    It treats those within about `blur` of each other as tied.
    """

    multipliers: Floats
    error: float
    margin: float
    later_margin: float
    blur: float

    @property
    def complete(self) -> bool:
        """Whether the working set is to hold every line of the market."""
        return self.margin == np.inf


def first_guess(market: Market, pieces: Pieces, progress: Progress) -> Guess:
    """A rough guess, from a sample if there are many pieces. Annealing sharpens it if the pieces are nearly flat."""
    if pieces.size <= settings.FEW_LINES:
        return Guess(_proportional(market, pieces, settings.DOUBLINGS_FOR_FEW_LINES), 1.0, np.inf, np.inf, 0.0)
    sample = _sample(market, pieces)
    multipliers = _proportional(market, sample, settings.DOUBLINGS)
    if not np.isfinite(multipliers).all():
        raise SolveError(
            "the multipliers are too large for floating-point numbers; values are too small beside budgets"
        )
    level = Level(multipliers, 0.5**settings.DOUBLINGS, np.zeros(market.count))
    coldest = max(_variation(sample), settings.MIN_TEMPERATURE)
    if coldest > level.temperature:
        return Guess(multipliers, settings.ROUGH_ERROR, settings.MAX_MARGIN, settings.MAX_MARGIN, settings.ROUGH_BLUR)
    rivals = max(settings.RIVALS_PER_ADVERTISER * market.count, settings.FEW_LINES)
    if sample is not pieces and sample.totals()[market.bidders].any():
        noise = settings.SAMPLE_RIVALS * np.sqrt(len(sample.supply) * market.count)
        level = cool(market, sample, level, max(noise, rivals), coldest, partial(progress, "smoothing a sample"))
    multipliers, temperature, _ = cool(market, pieces, level, rivals, coldest, partial(progress, "smoothing"))
    return Guess(multipliers, temperature, settings.MARGIN * temperature, temperature, temperature)


def _sample(market: Market, pieces: Pieces) -> Pieces:
    """A stratified sample of the pieces, or all of them if a sample would save little."""
    count = len(pieces.supply)
    own_knots = pieces.density is not None and pieces.lazy
    least = settings.SAMPLE_PIECES if own_knots else settings.SAMPLE_ROWS_PER_ADVERTISER * market.count
    size = max(count * settings.SAMPLE_LINES // pieces.size, least)
    if size * settings.MIN_SAMPLING_GAIN > count:
        return pieces
    chosen, supply = stratified_sample(pieces.supply, size)
    return replace(pieces.part(chosen), supply=supply)


def _variation(pieces: Pieces) -> float:
    """The typical relative change of a value along its piece. Annealing ignores slopes, so it errs by this much."""
    if pieces.flat:
        return 0.0
    sums = [
        (part.supply @ abs(part.right - part.left), part.supply @ (part.right + part.left))
        for _, part in pieces.blocks()
    ]
    change, size = np.sum(sums, axis=0)
    return float(np.mean(change[size > 0] / size[size > 0]))


def _proportional(market: Market, pieces: Pieces, last_doubling: int) -> Floats:
    """Rough multipliers, from sharing impressions in proportion to ever higher powers of the bids."""
    budgets, seen = market.budgets, market.bidders & (pieces.totals() > 0)
    ceiling = np.where(market.quasilinear, 1, np.inf)
    # An advertiser that values nothing in the sample has few impressions to choose from. Assume that it wins them all.
    money = np.where(seen, budgets[seen].sum(), budgets)
    multipliers = np.where(market.bidders, np.minimum(money / market.total_values, ceiling), 0)
    probes = [0.5] if pieces.flat else settings.PROBES
    lines, supply = pieces.lines, pieces.supply / len(probes)
    for doublings in np.repeat(np.arange(last_doubling + 1), settings.UPDATES_PER_DOUBLING).tolist():
        work = np.zeros((3, market.count))
        for along in probes:
            _add_spend(lines, supply, along, multipliers, market.reserve, doublings, work)
        spend = work[0]
        limit = settings.MAX_SPEND_FACTOR ** (1 if doublings else 3)
        shortfall = np.where(seen, budgets / np.clip(spend, budgets / limit, budgets * limit), 1)
        multipliers = np.minimum(multipliers * shortfall ** (0.5**doublings), ceiling)
    return multipliers


@bare_kernel
def _add_spend(
    lines: Lines, supply: Floats, along: float, multipliers: Floats, reserve: float, doublings: int, work: Floats
) -> None:
    """Share the impressions, all taken to lie at `along` in their pieces, in proportion to bid ** (2 ** doublings).

    The spend is added to row 0 of `work` (3 x n), and the other rows are overwritten.
    """
    n, spend, odds, right = len(multipliers), work[0], work[1], work[2]
    negligible = settings.NEGLIGIBLE_SHARE ** (0.5**doublings) if doublings else 0.0
    for k in range(len(supply)):
        count = piece_bids(lines, k, multipliers, odds, right)
        for j in range(count):
            odds[j] += along * (right[j] - odds[j])
        price = highest(odds, count, reserve)
        if price == 0:
            continue
        total = reserve / price if reserve > negligible * price else 0.0
        for j in range(count):
            odds[j] = odds[j] / price if odds[j] > negligible * price else 0.0
        for _ in range(doublings):
            total *= total
            for j in range(count):
                odds[j] *= odds[j]
        for j in range(count):
            total += odds[j]
        money = supply[k] * price / total
        if count == n:
            for j in range(n):
                spend[j] += money * odds[j]
        else:
            for j in range(count):
                spend[lines.advertiser[lines.start[k] + j]] += money * odds[j]
