"""Make a long table cheap to evaluate: sample it while τ is high, and merge its rows without close bids when τ is
low."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import NOBODY
from equilibrium.answers.ranking import Cells, Inventory, highest_bids
from equilibrium.markets.pieces import Lines
from equilibrium.solvers.homotopy.soft_auction import CUTOFF, CellBlock
from equilibrium.support.arrays import stratified_sample
from equilibrium.support.checks import Floats, Ints

# A reduction is valid until some log multiplier has moved by this many times the τ at which it was made.
_RADIUS = 32.0
# A reduction costs a few evaluations. So it needs this many rows, a fall in τ by this factor since the last one, and
# bids that count as close only within this margin, in logs, so that most rows merge.
FEW_ROWS = 2_000
_REFRESH = 6.0
_WIDEST_MARGIN = 0.1


class _Reduction(NamedTuple):
    """Rows with `close` bids stay as they are. The others are `merged`, into one row for each order of the top bids."""

    multipliers: Floats
    temperature: float
    close: CellBlock
    merged: list[CellBlock]


class ReducedTable:
    """A long table as fewer rows that give the same totals. It keeps a stack of reductions, each refining the last."""

    def __init__(self, inventory: Inventory, levels: int) -> None:
        whole = CellBlock.of(inventory.pieces.lines, inventory.whole)
        self.inventory, self.levels, self.last = inventory, levels, np.empty(0)
        self.stack = [_Reduction(self.last, np.inf, whole, [])]

    def blocks(self, multipliers: Floats, temperature: float) -> list[CellBlock]:
        """Rows that stand for the table at these multipliers, which end with the seller's."""
        depth = len(self.stack) - 1
        while depth and not _is_valid(self.stack[depth], multipliers, temperature):
            depth -= 1
        reduction = self.stack[depth]
        # Do not reduce at a trial step that lands far from the last point, since it is likely to be rejected.
        steady = len(self.last) and _moved(self.last, multipliers) < _RADIUS * temperature / 4
        narrow = temperature * _REFRESH < reduction.temperature and _margin(temperature) < _WIDEST_MARGIN
        inside = not depth or _is_valid(reduction, multipliers, _margin(temperature) / CUTOFF)
        if steady and narrow and inside and len(reduction.close.cells.piece) >= FEW_ROWS:
            reduction = self._refine(reduction, multipliers, temperature)
            self.stack[depth + 1 :] = [reduction]
        self.last = multipliers
        return [reduction.close, *reduction.merged]

    def _refine(self, reduction: _Reduction, multipliers: Floats, temperature: float) -> _Reduction:
        (lines, cells, _), ratio = reduction.close, np.exp(_margin(temperature))
        bidders, bids = highest_bids(lines, cells, multipliers[:-1].copy(), self.levels + 1)
        reserve = (cells.reserve * multipliers[-1])[:, None]
        leading = bids[:, :-1] * ratio > reserve
        close = (leading & (bids[:, :-1] <= ratio * np.maximum(bids[:, 1:], reserve))).any(1)
        clear = np.flatnonzero(~close & leading[:, 0] & (cells.supply > 0))
        orders = np.where(leading[clear], bidders[clear, :-1], NOBODY)
        merged = _merge(orders, bids[clear, :-1] / multipliers[orders], cells.supply[clear], cells.reserve[clear])
        kept = Cells(*(column[close] for column in cells))
        return _Reduction(multipliers, temperature, CellBlock.of(lines, kept), [*reduction.merged, merged])


def _margin(temperature: float) -> float:
    return (CUTOFF + 2 * _RADIUS) * temperature


def _moved(before: Floats, after: Floats) -> float:
    return float(np.max(abs(np.log(after / before)), where=before > 0, initial=0))


def _is_valid(reduction: _Reduction, multipliers: Floats, temperature: float) -> bool:
    return 2 * _moved(reduction.multipliers, multipliers) + CUTOFF * temperature <= _margin(reduction.temperature)


def _merge(orders: Ints, values: Floats, supply: Floats, reserve: Floats) -> CellBlock:
    """One row of mean values for each distinct row of `orders`. While the order holds, spend and value are linear."""
    group = np.zeros(len(orders), np.int64)
    for bidder in orders.T - NOBODY:
        keys = group * (bidder.max(initial=0) + 1) + bidder
        group = np.unique(keys, return_inverse=True)[1]
    total = np.bincount(group, supply)
    *means, mean_reserve = (np.bincount(group, supply * column) / total for column in (*values.T, reserve))
    distinct = np.empty((len(total), orders.shape[1]), np.int32)
    distinct[group] = orders
    held = distinct != NOBODY
    flat = np.array(means).T[held]
    flat.setflags(write=False)
    lines = Lines(np.r_[0, np.cumsum(held.sum(1))], distinct[held], flat, flat)
    return CellBlock.of(lines, Cells(np.arange(len(total)), np.zeros(len(total)), total.astype(float), mean_reserve))


def sample_of(inventory: Inventory, rows: int) -> Inventory:
    """A weighted sample of about so many `rows` of a table, or the inventory itself if that would save little."""
    whole = inventory.whole
    if inventory.pieces.density is not None or len(whole.supply) < 2 * rows:
        return inventory
    row, supply = stratified_sample(whole.supply, rows)
    return replace(inventory, whole=Cells(row, whole.along[row], supply, whole.reserve[row]))
