"""Each advertiser's envy at the checkpoints, at a cost that follows the bids."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equilibrium import Market
from equilibrium.fair.fairness import envy_from_gains, greatest_envy, per_budget
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import bare_kernel
from simulator.engine.clearing import UNSOLD, Sales
from simulator.engine.ledger import Totals
from simulator.setting.impressions import SparseBlock

# Sparse values wait until there are this many, or as many as the totals hold, since adding them copies the totals.
_LEAST_WAITING = 2**20


class Envied(NamedTuple):
    """For each advertiser, the `rival` whose bundle it likes best, and its `gain` from that over the rival's budget.

    `scale` is one over each budget.
    """

    rival: Ints
    gain: Floats
    scale: Floats
    quasilinear: Flags


class DenseEnvy:
    """`path` (C x n) is envy at the checkpoints. `books[j, i]` is i's value for what j has won, so far."""

    def __init__(self, market: Market, checkpoints: Ints, books: Floats) -> None:
        self.market, self.books, self.worth = market, books, books[:, : market.count].T
        self.path = np.zeros((len(checkpoints), market.count))
        self.wins: Ints = np.zeros(market.count, np.int64)
        self.envied = Envied(
            np.arange(market.count), np.full(market.count, -np.inf), per_budget(market), market.quasilinear
        )

    def checkpoint(self, number: int, totals: Totals) -> None:
        """Only bundles that have grown are looked at again, and all bundles for those who may have lost a favourite."""
        grown, self.wins = totals.wins != self.wins, totals.wins
        # A bundle that grows is worth no less to a linear advertiser, but may cost a quasilinear one more than it adds.
        unsure = np.flatnonzero(self.market.quasilinear & grown[self.envied.rival])
        self.envied.gain[unsure] = -np.inf
        _look_again(self.books, totals.spend, grown, totals.wins, unsure, self.envied)
        self.path[number] = envy_from_gains(self.market, self.envied.gain, totals.value, totals.spend)


@bare_kernel
def _look_again(books: Floats, spend: Floats, grown: Flags, wins: Ints, unsure: Ints, envied: Envied) -> None:
    rival, best, scale, quasilinear = envied
    for j in range(len(spend)):
        if wins[j] and scale[j] > 0:
            own, paid, weight = (rival[j], best[j]), spend[j], scale[j]
            if grown[j]:
                for i in range(len(spend)):
                    gain = (books[j, i] - quasilinear[i] * paid) * weight
                    rival[i], best[i] = j if gain > best[i] else rival[i], max(gain, best[i])
            else:
                for k in range(len(unsure)):
                    i = unsure[k]
                    gain = (books[j, i] - paid) * weight
                    rival[i], best[i] = j if gain > best[i] else rival[i], max(gain, best[i])
            rival[j], best[j] = own


class SparseEnvy:
    """An observer that keeps `worth[i, j]`, i's value for what j has won, for the pairs in which it is above 0.

    It sees a block only after it is sold, so the checkpoints that fall in the block wait for it.
    """

    def __init__(self, market: Market, checkpoints: Ints, positions: Floats) -> None:
        self.market, self.checkpoints, self.positions = market, checkpoints, positions
        self.path = np.zeros((len(checkpoints), market.count))
        self.worth: Any = sparse.csc_array((market.count, market.count))
        self.reached: list[tuple[int, Floats]] = []
        self.waiting: list[tuple[Floats, Ints, Ints]] = []

    def checkpoint(self, number: int, totals: Totals) -> None:
        self.reached.append((number, totals.spend))

    def __call__(self, block: SparseBlock, sales: Sales) -> None:
        start = 0
        for number, spend in self.reached:
            end = self.checkpoints[number] - block.first
            self._note(block, sales, start, end)
            self._add_waiting()
            self.path[number], start = greatest_envy(self.market, self.worth, spend), end
        self.reached.clear()
        self._note(block, sales, start, len(block.times))
        if sum(len(values) for values, _, _ in self.waiting) > max(_LEAST_WAITING, self.worth.nnz):
            self._add_waiting()

    def _note(self, block: SparseBlock, sales: Sales, start: int, end: int) -> None:
        entries, bids = slice(block.starts[start], block.starts[end]), np.diff(block.starts[start : end + 1])
        for slot, weight in enumerate(self.positions):
            sold = (sales.price[start:end, slot] != UNSOLD).repeat(bids)
            pairs = (
                side[sold].astype(np.int32)
                for side in (block.advertisers[entries], sales.bidder[start:end, slot].repeat(bids))
            )
            self.waiting.append((weight * block.values[entries][sold], *pairs))

    def _add_waiting(self) -> None:
        values, valuer, owner = map(np.concatenate, zip(*self.waiting))
        self.worth = self.worth + sparse.csc_array((values, (valuer, owner)), self.worth.shape)
        self.waiting.clear()
