"""Measure each advertiser's envy at the checkpoints, without comparing every pair of advertisers each time.

Advertiser i's *gain* from j's bundle is its utility for that bundle, over j's budget. Envy follows from the highest.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equilibrium import Market
from equilibrium.answers.allocation import NOBODY
from equilibrium.fair.fairness import envy_from_gains, per_budget
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel
from simulator.engine.clearing import UNSOLD, Sales
from simulator.engine.ledger import Totals
from simulator.engine.operations import prefetch
from simulator.setting.impressions import SparseBlock

# Sparse values are queued until there are this many, plus this many for each entry of the books.
_LEAST_WAITING, _WAITING_PER_TOTAL = 2**21, 3
# An advertiser's gains are prefetched this many entries before they are needed.
_AHEAD = 8


class MostEnvied(NamedTuple):
    """For each advertiser, the `rival` with its highest gain, and that `gain`. `scale` is one over each budget."""

    rival: Ints
    gain: Floats
    scale: Floats
    quasilinear: Flags


class DenseEnvy:
    """Fills `path` (C x n) with envy at the checkpoints. The exchange keeps `books[j, i]`, i's value for j's wins."""

    def __init__(self, market: Market, checkpoints: Ints, books: Floats) -> None:
        self.market, self.books, self.worth = market, books, books[:, : market.count].T
        self.path = np.zeros((len(checkpoints), market.count))
        self.wins: Ints = np.zeros(market.count, np.int64)
        self.rescan = np.empty(market.count, np.int64)
        self.envied = MostEnvied(
            np.arange(market.count), np.full(market.count, -np.inf), per_budget(market), market.quasilinear
        )

    def checkpoint(self, number: int, totals: Totals) -> None:
        """Bring envy up to date. A bundle is looked at again only if it has grown, or by those in `rescan`."""
        grown, self.wins = totals.wins != self.wins, totals.wins
        _update_most_envied(self.books, totals.spend, grown, totals.wins, self.rescan, self.envied)
        self.path[number] = envy_from_gains(self.market, self.envied.gain, totals.value, totals.spend)


@bare_kernel
def _update_most_envied(
    books: Floats, spend: Floats, grown: Flags, wins: Ints, rescan: Ints, envied: MostEnvied
) -> None:
    """`rescan` is scratch space, to list the advertisers whose highest gain may have fallen."""
    (rival, best, scale, quasilinear), count = envied, 0
    for i in range(len(spend)):
        # A bundle that grows is worth no less to a linear advertiser, but may cost a quasilinear one more than it adds.
        if quasilinear[i] and grown[rival[i]]:
            rescan[count], best[i], count = i, -np.inf, count + 1
    for j in range(len(spend)):
        if wins[j] and scale[j] > 0:
            own, paid, weight = (rival[j], best[j]), spend[j], scale[j]
            if grown[j]:
                for i in range(len(spend)):
                    gain = (books[j, i] - quasilinear[i] * paid) * weight
                    rival[i], best[i] = j if gain > best[i] else rival[i], max(gain, best[i])
            else:
                for k in range(count):
                    i = rescan[k]
                    gain = (books[j, i] - paid) * weight
                    rival[i], best[i] = j if gain > best[i] else rival[i], max(gain, best[i])
            rival[j], best[j] = own


class CsrTable(NamedTuple):
    """A table in compressed sparse rows: row k has the `advertisers` and `values` at starts[k]:starts[k + 1]."""

    starts: Ints
    advertisers: Ints
    values: Floats


class Wins(NamedTuple):
    """For each slot sold: its `owner`, its impression's `row`, its `weight`, and the first checkpoint `after` it."""

    owner: Ints
    row: Ints
    weight: Floats
    after: Ints


class CheckpointGains(NamedTuple):
    """Each advertiser's highest `gain` and its `spend` at C checkpoints (n x C). The rest is as in `MostEnvied`."""

    gain: Floats
    spend: Floats
    scale: Floats
    quasilinear: Flags


class SparseEnvy:
    """The same for a sparse table, as an observer. Row j of `books` has the value of j's wins to all who value them.

    Updating the books copies them, so sold blocks and their checkpoints are queued, and one pass serves many.
    """

    def __init__(self, market: Market, checkpoints: Ints, positions: Floats) -> None:
        self.market, self.checkpoints, self.positions = market, checkpoints, positions
        self.path = np.zeros((len(checkpoints), market.count))
        self.books = CsrTable(np.zeros(market.count + 1, np.int64), np.empty(0, np.int32), np.empty(0))
        self.reached: list[tuple[int, Floats, Floats]] = []
        self.waiting: list[tuple[Any, ...]] = []
        self.entries = 0

    @property
    def worth(self) -> Any:
        """[i, j] is i's value for what j has won."""
        starts = self.books.starts.astype(np.min_scalar_type(-1 - len(self.books.values)))
        return sparse.csc_array((self.books.values, self.books.advertisers, starts), (self.market.count,) * 2)

    def checkpoint(self, number: int, totals: Totals) -> None:
        self.reached.append((number, totals.spend, totals.value))

    def __call__(self, block: SparseBlock, sales: Sales) -> None:
        owners = np.where(sales.price == UNSOLD, NOBODY, sales.bidder)
        self.waiting.append((np.diff(block.starts), block.advertisers.astype(np.int32), block.values, owners))
        sold, self.entries = block.first + len(owners), self.entries + max(len(block.values), len(owners))
        if sold == self.checkpoints[-1] or self.entries > _LEAST_WAITING + _WAITING_PER_TOTAL * len(self.books.values):
            self._add_waiting(sold)

    def _add_waiting(self, sold: int) -> None:
        market, reached = self.market, self.reached
        bids, advertisers, values, owners = map(np.concatenate, zip(*self.waiting))
        self.waiting, self.reached, self.entries = [], [], 0
        order = np.sort(owners.ravel() * owners.size + np.arange(owners.size))
        row, slot = np.divmod(order[order >= 0] % owners.size, owners.shape[1])
        ends = self.checkpoints[[number for number, _, _ in reached]] - (sold - len(owners))
        wins = Wins(owners[row, slot], row, self.positions[slot], ends.searchsorted(row, side="right"))
        paid = np.reshape([spend for _, spend, _ in reached], (-1, market.count)).T.copy()
        gains = CheckpointGains(np.full(paid.shape, -np.inf), paid, per_budget(market), market.quasilinear)
        room = min(len(self.books.values) + bids[row].sum(), market.count**2)
        books = CsrTable(np.zeros(market.count + 1, np.int64), np.empty(room, np.int32), np.empty(room))
        rows = CsrTable(np.r_[0, bids.cumsum()], advertisers, values)
        size = _add_wins(self.books, rows, wins, gains, np.full(market.count, -1), books)
        self.books = CsrTable(books.starts, books.advertisers[:size], books.values[:size])
        gain = np.full(market.count, -np.inf)
        for (number, spend, value), own in zip(reached, gains.gain.T):
            gain = np.where(market.quasilinear, own, np.maximum(own, gain))
            self.path[number] = envy_from_gains(market, gain, value, spend)


@bare_kernel
def _add_wins(old: CsrTable, rows: CsrTable, wins: Wins, gains: CheckpointGains, place: Ints, new: CsrTable) -> int:
    """Write into `new` the `old` books with `wins` added, raise the `gains` to match, and return the number of entries.

    `wins` are in order of owner and then of time. `place` (n) starts below 0, and keeps each advertiser's latest entry
    in `new`.
    """
    size, win = 0, 0
    for j in range(len(place)):
        for k in range(old.starts[j], old.starts[j + 1]):
            _prefetch_gains(gains, place, old.advertisers[min(k + _AHEAD, len(old.advertisers) - 1)], 0)
            place[old.advertisers[k]], new.advertisers[size], new.values[size] = size, old.advertisers[k], old.values[k]
            _raise_gains(gains, old.advertisers[k], j, old.values[k], 0)
            size += 1
        while win < len(wins.owner) and wins.owner[win] == j:
            near, far = min(win + 1, len(wins.row) - 1), rows.starts[wins.row[min(win + 3, len(wins.row) - 1)]]
            prefetch(rows.advertisers, far), prefetch(rows.values, far)
            for k in range(rows.starts[wins.row[near]], rows.starts[wins.row[near] + 1]):
                _prefetch_gains(gains, place, rows.advertisers[k], wins.after[near])
            for k in range(rows.starts[wins.row[win]], rows.starts[wins.row[win] + 1]):
                i = rows.advertisers[k]
                if place[i] < new.starts[j]:
                    place[i], new.advertisers[size], new.values[size], size = size, i, 0.0, size + 1
                new.values[place[i]] += wins.weight[win] * rows.values[k]
                _raise_gains(gains, i, j, new.values[place[i]], wins.after[win])
            win += 1
        new.starts[j + 1] = size
    return size


@bare_helper
def _prefetch_gains(gains: CheckpointGains, place: Ints, i: int, first: int) -> None:
    """Prefetch what advertiser i's next entry will touch, from checkpoint `first` on."""
    prefetch(place, i)
    prefetch(gains.gain, i * gains.gain.shape[1] + first)


@bare_helper
def _raise_gains(gains: CheckpointGains, i: int, j: int, worth: float, first: int) -> None:
    """Note that j's bundle is worth at least `worth` to i from checkpoint `first` on, since a bundle only grows.

    A linear advertiser's gain never falls, so it is noted only at `first`, and the caller carries it forward.
    """
    if i != j and gains.scale[j] > 0 and first < gains.gain.shape[1]:
        if gains.quasilinear[i]:
            for c in range(first, gains.gain.shape[1]):
                gains.gain[i, c] = max(gains.gain[i, c], (worth - gains.spend[j, c]) * gains.scale[j])
        else:
            gains.gain[i, first] = max(gains.gain[i, first], worth * gains.scale[j])
