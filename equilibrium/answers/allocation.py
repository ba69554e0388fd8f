"""Who gets which impressions."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.answers.polytopes import Polytopes
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces
from equilibrium.markets.table import Table, sparse_values
from equilibrium.support import checks
from equilibrium.support.arrays import ranges
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import kernel
from equilibrium.support.errors import InputError

NOBODY = -1


@dataclass(frozen=True, eq=False, init=False)
class Intervals:
    """`intervals[i]` holds advertiser i's parts of [0, 1], as rows of (low, high)."""

    intervals: tuple[Floats, ...]

    def __init__(self, intervals: Sequence[Any]) -> None:
        try:
            own = [np.asarray(spans, float).reshape(len(spans), 2) for spans in intervals]
            spans = np.concatenate(own)
        except (TypeError, ValueError):
            raise InputError("intervals: expected a list of pairs (low, high) for each advertiser") from None
        ends = np.cumsum([0, *map(len, own)]).tolist()
        if not (valid := (spans[:, 0] >= 0) & (spans[:, 0] <= spans[:, 1]) & (spans[:, 1] <= 1)).all():
            i = np.searchsorted(ends, valid.argmin(), side="right") - 1
            raise InputError(f"intervals[{i}]: expected 0 <= low <= high <= 1, not {spans[valid.argmin()].tolist()}")
        spans.setflags(write=False)
        checks.settle(self, intervals=tuple(spans[first:end] for first, end in itertools.pairwise(ends)))

    @property
    def ends(self) -> Floats:
        return np.concatenate(self.intervals).ravel()

    def holdings(self, cuts: Floats) -> "Holdings":
        """The allocation as whole pieces between sorted `cuts`, which include its `ends`."""
        owner = np.repeat(np.arange(len(self.intervals)), [len(own) for own in self.intervals])
        span, piece = ranges(*np.searchsorted(cuts, np.concatenate(self.intervals).T))
        return Holdings(piece, owner[span], np.ones(len(piece)))


@dataclass(frozen=True, eq=False, init=False)
class Shares:
    """`shares[j, i]` is the fraction of a table's row j that advertiser i gets, as a sparse array."""

    shares: Any

    def __init__(self, shares: Any) -> None:
        given = shares if sparse.issparse(shares) else sparse.coo_array(Table(shares).values)
        checks.settle(self, shares=sparse_values(given, sparse.csc_array))

    @property
    def ends(self) -> Floats:
        """A table's rows are never cut."""
        return np.empty(0)

    def holdings(self, cuts: Floats) -> "Holdings":
        shares = self.shares.tocoo(copy=False)
        return Holdings(shares.row, shares.col, shares.data)


# The allocations that divide a market's pieces, and all that an answer may have.
Allocation = Intervals | Shares
AnyAllocation = Allocation | Polytopes


class Holdings(NamedTuple):
    """An allocation as fractions of pieces: `advertiser[h]` has `fraction[h]` of `piece[h]`."""

    piece: Ints
    advertiser: Ints
    fraction: Floats


def as_allocation(market: Market, given: Any) -> AnyAllocation:
    """Check an allocation, or plain lists or arrays that describe one, against its market."""
    if isinstance(given, Shares) and not isinstance(market.valuations, Table):
        raise InputError("shares divide a table's rows, and this market has none. An estimate's are of its `sample`")
    if isinstance(given, Polytopes) or (market.exact and not market.piecewise):
        polytopes = given if isinstance(given, Polytopes) else Polytopes(given)
        dimensions = {points.shape[1] for points in polytopes.vertices if len(points)}
        if len(polytopes.vertices) != len(market.cube.planes) or dimensions - {market.features.dimensions}:
            raise InputError(f"vertices: expected points of its features for each of {market.count} advertisers")
        return polytopes
    if isinstance(market.valuations, Table):
        shares = given if isinstance(given, Shares) else Shares(given)
        if shares.shares.shape != market.valuations.values.shape:
            raise InputError(f"shares: expected shape {market.valuations.values.shape}, not {shares.shares.shape}")
        return shares
    intervals = given if isinstance(given, Intervals) else Intervals(given)
    if len(intervals.intervals) != market.count:
        raise InputError(f"intervals: expected a list for each of {market.count} advertisers")
    return intervals


def resolve(market: Market, allocation: AnyAllocation) -> tuple[Pieces, Holdings]:
    """Cut the market wherever the owner changes, so that each holding is spread evenly over its piece."""
    if isinstance(allocation, Polytopes):
        raise InputError("this needs a table, or piecewise-linear valuations of one feature")
    pieces = market.pieces(allocation.ends)
    return pieces, allocation.holdings(pieces.knots)


def on_pieces(market: Market, allocation: AnyAllocation) -> tuple[Market, Allocation]:
    """The same two, or for polytopes a table of their mean values, in which every bundle is worth what it was."""
    if not isinstance(allocation, Polytopes):
        return market, allocation
    table, shares = allocation.as_table(market)
    return table, Shares(shares)


def in_blocks(pieces: Pieces, holdings: Holdings) -> Iterator[tuple[Pieces, Holdings]]:
    """A pass over the pieces: each block with the holdings in it, whose pieces are numbered from the block's first."""
    order = np.argsort(holdings.piece, kind="stable")
    for block, part in pieces.blocks():
        bounds = np.array([block.start, block.stop], holdings.piece.dtype)
        inside = order[slice(*np.searchsorted(holdings.piece, bounds, sorter=order))]
        piece = holdings.piece[inside] - block.start
        yield part, Holdings(piece, holdings.advertiser[inside], holdings.fraction[inside])


def lay_out(pieces: Pieces, holdings: Holdings) -> Allocation:
    """Turn holdings, sorted by piece and from left to right, into intervals or shares.

    The fractions of a piece add up to 1, with `NOBODY` holding what stays unsold.
    """
    piece, advertiser, fraction = holdings
    count = pieces.left.shape[1]
    sold = (advertiser != NOBODY) & (fraction > 0)
    if pieces.density is None:
        piece, advertiser, fraction = holdings if sold.all() else (column[sold] for column in holdings)
        return Shares(sparse.coo_array((fraction, (piece, advertiser)), shape=pieces.left.shape))
    if not sold.any():
        return Intervals([[]] * count)
    first = np.r_[True, piece[1:] != piece[:-1]]
    below, above = running_shares(np.r_[np.flatnonzero(first), len(piece)], np.array(fraction))
    high = np.maximum.accumulate(pieces.position(piece, below, above))
    low = np.where(first, pieces.knots[piece], np.r_[0, high[:-1]])
    return joined_intervals(low[sold], high[sold], advertiser[sold], count)


def nothing_sold(pieces: Pieces) -> Allocation:
    return lay_out(pieces, Holdings(np.empty(0, int), np.empty(0, int), np.empty(0)))


def joined_intervals(low: Floats, high: Floats, owner: Ints, count: int) -> Intervals:
    """The allocation in which `owner[k]` has [low[k], high[k]]. Intervals of one owner that touch become one."""
    order = np.flatnonzero((owner != NOBODY) & (high > low))
    order = order[np.lexsort((low[order], owner[order]))]
    owner, low, high = owner[order], low[order], high[order]
    opens = np.r_[True, (owner[1:] != owner[:-1]) | (low[1:] != high[:-1])][: len(owner)]
    spans = np.c_[low[opens], high[np.roll(opens, -1)]]
    ends = np.searchsorted(owner[opens], np.arange(count + 1)).tolist()
    return Intervals([spans[first:end] for first, end in itertools.pairwise(ends)])


@kernel
def running_shares(start: Ints, amounts: Floats) -> tuple[Floats, Floats]:
    """Within each run start[k]:start[k + 1], the share of the total up to and with each amount, and after it.

    Each is summed from its own end, so that a tiny share keeps its precision.
    """
    below, above = np.empty_like(amounts), np.empty_like(amounts)
    for k in range(len(start) - 1):
        total = 0.0
        for j in range(start[k + 1] - 1, start[k] - 1, -1):
            above[j] = total
            total += amounts[j]
        running = 0.0
        for j in range(start[k], start[k + 1]):
            running += amounts[j]
            below[j], above[j] = running / total, above[j] / total
    return below, above


def value_held(pieces: Pieces, holdings: Holdings) -> Floats:
    """What each advertiser's own holdings are worth to it."""
    piece, advertiser, fraction = holdings
    worth = fraction * pieces.supply[piece] * pieces.mean_value(piece, advertiser)
    return np.bincount(advertiser, worth, pieces.left.shape[1]).astype(float)


def taken(pieces: Pieces, holdings: Holdings) -> Floats:
    """The fraction of each piece that is given out."""
    return np.bincount(holdings.piece, holdings.fraction, len(pieces.supply)).astype(float)
