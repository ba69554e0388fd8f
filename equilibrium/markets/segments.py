"""Piecewise-linear valuations stored as each advertiser's own segments, which saves memory when their knots differ."""

from typing import NamedTuple

import numpy as np

from equilibrium.markets.lazy import LazyRows
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import inline, kernel


class Segments(NamedTuple):
    """Those of advertiser i are at start[i]:start[i + 1]. Each runs from `left` at θ = `low` to `right` at `high`."""

    start: Ints
    low: Floats
    high: Floats
    left: Floats
    right: Floats

    @classmethod
    def on_shared_knots(cls, knots: Floats, left: Floats, right: Floats) -> "Segments":
        """From the values (n x K) at the ends of K pieces."""
        count, pieces = left.shape
        low, high = np.tile(knots[:-1], count), np.tile(knots[1:], count)
        return cls(np.arange(count + 1) * pieces, low, high, left.flatten(), right.flatten())

    @classmethod
    def join(cls, parts: list["Segments"]) -> "Segments":
        """The advertisers of all `parts`, in order."""
        starts, *columns = zip(*parts)
        lengths = np.concatenate([np.diff(start) for start in starts])
        return cls(np.r_[0, np.cumsum(lengths)], *map(np.concatenate, columns))


class SegmentValues(LazyRows):
    """Row t holds every advertiser's value at `theta[t]`, on its segment that includes `anchor[t]`.

    A knot belongs to the segment on its right. An anchor to its left gives the value just before a jump.
    """

    def __init__(self, segments: Segments, anchor: Floats, theta: Floats) -> None:
        self.segments, self.anchor, self.theta = segments, anchor, theta
        self.shape = len(theta), len(segments.start) - 1

    def take(self, rows: Ints) -> Floats:
        values = np.empty((len(rows), self.shape[1]))
        _sweep(self.segments, self.anchor[rows], self.theta[rows], np.argsort(self.anchor[rows]), values)
        return values

    def cells(self, rows: Ints, columns: Ints) -> Floats:
        return _look_up(self.segments, self.anchor[rows], self.theta[rows], columns.astype(np.int64))


@inline
def _segment_at(segments: Segments, advertiser: int, anchor: float) -> int:
    first, end = segments.start[advertiser], segments.start[advertiser + 1]
    return int(first + np.searchsorted(segments.high[first : end - 1], anchor, side="right"))


@kernel
def _sweep(segments: Segments, anchor: Floats, theta: Floats, order: Ints, values: Floats) -> None:
    """Fill `values` (m x n) by rising anchor, keeping each advertiser's present segment at hand."""
    n = values.shape[1]
    low, high, left, rise = np.zeros(n), np.zeros(n), np.empty(n), np.empty(n)
    for t in order:
        row, reached, at = values[t], anchor[t], theta[t]
        for i in range(n):
            if high[i] <= reached:
                s = _segment_at(segments, i, reached)
                low[i], high[i] = segments.low[s], segments.high[s]
                left[i], rise[i] = segments.left[s], segments.right[s] - segments.left[s]
        for i in range(n):
            row[i] = left[i] + (at - low[i]) / (high[i] - low[i]) * rise[i]


@kernel
def _look_up(segments: Segments, anchor: Floats, theta: Floats, advertiser: Ints) -> Floats:
    values = np.empty(len(theta))
    for t in range(len(theta)):
        s = _segment_at(segments, advertiser[t], anchor[t])
        along = (theta[t] - segments.low[s]) / (segments.high[s] - segments.low[s])
        values[t] = segments.left[s] + along * (segments.right[s] - segments.left[s])
    return values
