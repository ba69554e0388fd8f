"""Give those who follow the policy `equilibrium` its shares of ties, by nudging their bids slightly up or down."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from equilibrium.answers.ranking import Cells
from equilibrium.answers.ties import TIED, find_ties
from equilibrium.markets.pieces import Lines
from equilibrium.support.checks import Flags, Ints
from simulator.policies.at_equilibrium import EquilibriumBids
from simulator.setting.impressions import SparseBlock

# A bid is nudged by multiples of this share, which is enough to separate bids that count as tied.
_NUDGE = 3 * TIED
# Multiples of the golden ratio spread more evenly than random numbers, so the shares are met after few ties.
_GOLDEN = (5**0.5 - 1) / 2


def breaking_ties(blocks: Iterable[Any], bids: EquilibriumBids, following: Flags, rng: np.random.Generator) -> Iterator:
    """Yield the blocks with the estimates of those `following` nudged, so that each tie ends in a drawn ranking."""
    assert bids.ties is not None
    kinds, ends, holders = bids.ties.lottery
    slots, draws = holders.shape[1], rng.random(len(kinds))
    for block in blocks:
        estimates, lines = block.estimates.copy(), _lines(block)
        edges = np.r_[0, block.times.searchsorted(bids.start[1:]), len(block.times)]
        for s in np.flatnonzero(np.diff(edges)).tolist():
            rows = np.arange(edges[s], edges[s + 1])
            cells = Cells(rows, np.zeros(len(rows)), np.ones(len(rows)), block.reserves[rows])
            ties = find_ties(lines, cells, bids.multipliers[s], slots, s, bids.ties.within)
            kind = kinds.searchsorted(ties.kind).clip(max=len(kinds) - 1)
            known = kinds[kind] == ties.kind
            drawn = (draws[kind] + _GOLDEN * _earlier(ties.kind)) % 1
            np.add.at(draws, kind[known], _GOLDEN)
            ranking = holders[ends.searchsorted(kind + drawn, side="right").clip(max=len(ends) - 1)]
            nudges = (ranking[ties.tie] == ties.advertiser[:, None]) @ np.arange(slots + 1, 1, -1) - 1
            moved = known[ties.tie] & following[ties.advertiser]
            estimates.ravel()[ties.line[moved]] *= (ties.levelling * (1 + _NUDGE * nudges))[moved]
        yield block._replace(estimates=estimates)


def _lines(block: Any) -> Lines:
    values = block.estimates.reshape(-1)
    values.setflags(write=False)
    if isinstance(block, SparseBlock):
        return Lines(block.starts, block.advertisers.astype(np.int32), values, values)
    return Lines(np.arange(0, len(values) + 1, block.estimates.shape[1]), np.empty(0, np.int32), values, values)


def _earlier(kinds: Ints) -> Ints:
    """For each tie, the number of earlier ones of the same kind."""
    order, earlier = np.argsort(kinds, kind="stable"), np.empty(len(kinds), int)
    earlier[order] = np.arange(len(kinds)) - kinds[order].searchsorted(kinds[order])
    return earlier
