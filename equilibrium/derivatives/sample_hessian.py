"""Estimate the Hessian of the market that a table's rows were drawn from, and the sampling noise in spend.

In log multipliers the Hessian is diag(spend) plus the Laplacian of a graph. The conductance between two bidders is the
money that changes hands for each unit by which one's log bid gains on the other's. A table's rows change hands whole,
so that rate is a kernel estimate over near misses. Each pair's window (bandwidth) follows the sampling error of their
bids' ratio, since that is the range over which the rate matters. Around a true tie, as repeated rows make, the window
shrinks towards 0 and the pair moves as one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equilibrium.answers.certificate import EXACT
from equilibrium.derivatives.winning_bids import WinningBids
from equilibrium.markets.table import Table
from equilibrium.support.checks import Flags, Floats, Ints

# The window in standard errors. A narrower one holds few rows, and a wider one misses the curve of the rate.
WINDOW = 3.0
# Beyond this many wins the window grows as their fourth root, so that it holds more rows and still shrinks.
FEW_WINS = 50
# Window and error depend on each other. After this many rounds only the windows of ties still move.
ROUNDS = 5
# The widest window, in logs. A bid under 1/e of the price says nothing about the margin, however small the sample.
WIDEST = 1.0
# The bids kept from each row. Those further down rarely fall inside a window.
RIVALS = 5


@dataclass(frozen=True, eq=False)
class SpendNoise:
    """The moments of the draws that each bidder wins, from which the covariance of spend follows.

    A draw of weight w and price p moves spend by w (p e - `spend_rate`), where e is its winner's unit vector. Over each
    bidder's draws, `wins` counts them, `weights` adds up w², and `spread` adds up w² (p - `mean_price`)². Money is a
    share of revenue, and weight a share of all impressions.
    """

    wins: Floats
    mean_price: Floats
    spend_rate: Floats
    weights: Floats
    spread: Floats

    @classmethod
    def of(cls, won: WinningBids, repeats: Floats) -> "SpendNoise":
        """`repeats` is the number of draws that each row stands for."""
        (piece, bidder, ends), size, revenue = won.held, len(won.spend), won.spend.sum() or 1.0
        weight = (won.pieces.supply / won.market.impressions / np.maximum(repeats, 1))[piece]
        price = ends[0] * (bidder < won.market.count) * (won.market.impressions / revenue)
        draws = repeats[piece] * won.fraction

        def total(terms: Floats | float) -> Floats:
            return np.bincount(bidder, draws * terms, size).astype(float)

        squares = total(weight**2)
        mean = total(weight**2 * price) / np.where(squares > 0, squares, 1)
        return cls(total(1.0), mean, won.spend / revenue, squares, total(weight**2 * (price - mean[bidder]) ** 2))

    def factor(self, response: Floats) -> Floats:
        """F such that F Fᵀ is the covariance of `response` times the noise. Each bidder has two columns: one in the
        first half for the noise in its prices, and one in the second for the noise in its number of wins."""
        level = response * self.mean_price - (response @ self.spend_rate)[:, None]
        return np.hstack([response * np.sqrt(self.spread), level * np.sqrt(self.weights)])


class NearMisses(NamedTuple):
    """`rival` bids `gap`, as a logarithm, under `holder` on a row that costs `money`."""

    rival: Ints
    holder: Ints
    gap: Floats
    money: Floats


class HessianEstimate(NamedTuple):
    """`inverse` inverts `hessian` over the `paced`, and is 0 elsewhere. Money is a share of revenue."""

    hessian: Floats
    inverse: Floats
    paced: Flags
    noise: SpendNoise


def draws_per_row(table: Table, counts: bool | None = None) -> Floats:
    """How many draws each row stands for: its supply if that `counts` them, as whole numbers do by default, or one."""
    if counts is None:
        counts = bool((table.supply == np.round(table.supply)).all())
    return table.supply if counts else (table.supply > 0).astype(float)


def estimate_hessian(won: WinningBids, repeats: Floats) -> HessianEstimate:
    noise, size = SpendNoise.of(won, repeats), len(won.spend)
    paced = (won.spend > 0) & ~won.unpaced(EXACT)
    # The first windows are those of advertisers who do not compete, whose errors are the largest.
    alone = np.divide(1, noise.spend_rate, out=np.zeros(size), where=won.spend > 0)
    error = np.linalg.norm(noise.factor(np.diag(alone)), axis=1)
    span = WINDOW * np.maximum(noise.wins / FEW_WINS, 1) ** 0.25
    span[-1] = np.inf
    misses = _near_misses(won, repeats, min(2 * (span[:-1] * error[:-1]).max(), WIDEST))
    span = np.minimum(span[misses.rival], span[misses.holder])
    window = np.clip(span * np.hypot(error[misses.rival], error[misses.holder]), EXACT, WIDEST)
    near = misses.gap < window
    window = first = window[near]
    rival, holder, gap, money = (column[near] for column in misses)
    for _ in range(ROUNDS):
        # Half of a triangular kernel. The other half is where the two have changed places.
        rates = money * np.maximum(1 - gap / window, 0) / window
        conductance = np.bincount(rival * size + holder, rates, size**2).reshape(size, size).astype(float)
        hessian = -(conductance + conductance.T)
        hessian[np.diag_indices(size)] = noise.spend_rate - hessian.sum(1)
        inverse = np.zeros((size, size))
        inverse[np.ix_(paced, paced)] = np.linalg.inv(hessian[np.ix_(paced, paced)])
        factor = noise.factor(inverse)
        covariance = factor @ factor.T
        variance = covariance[rival, rival] + covariance[holder, holder] - 2 * covariance[rival, holder]
        wanted = np.clip(span[near] * np.sqrt(abs(variance)), EXACT, first)
        window = np.where(paced[rival] | paced[holder], wanted, first)
    return HessianEstimate(hessian, inverse, paced, noise)


def _near_misses(won: WinningBids, repeats: Floats, widest: float) -> NearMisses:
    """The bids within `widest` of each row's price, set against its largest holder."""
    holder, price = won.held.bidder[won.largest], won.held.ends[:, won.largest]
    close, size = won.bids_above(price * np.exp(-widest), RIVALS), len(won.spend)
    piece, rival, bid = (np.concatenate([a, b], -1) for a, b in zip(close, won.held))
    _, once = np.unique(piece.astype(np.int64) * size + rival, return_index=True)
    once = once[(rival[once] != holder[piece[once]]) & (bid[0, once] > 0) & (price[0, piece[once]] > 0)]
    piece, rival, bid = piece[once], rival[once], bid[0, once]
    money = won.pieces.supply[piece] * price[0, piece] / (won.spend.sum() or 1.0)
    rival, holder, gap = rival.astype(np.int64), holder[piece], abs(np.log(price[0, piece] / bid))
    # Budgets force some pairs to share one row in any table. So each pair's first tied draw is not counted.
    tied = np.flatnonzero((gap <= EXACT) & (repeats[piece] > 0))
    _, pair = np.unique((np.minimum(rival, holder) * size + np.maximum(rival, holder))[tied], return_inverse=True)
    money[tied] *= np.maximum(1 - 1 / np.bincount(pair, repeats[piece[tied]])[pair], 0)
    return NearMisses(rival, holder, gap, money)
