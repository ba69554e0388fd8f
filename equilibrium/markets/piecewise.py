"""Piecewise-linear valuations of one feature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.markets.distributions import piece_of
from equilibrium.markets.segments import Segments, SegmentValues
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import kernel
from equilibrium.support.errors import InputError

# [0, 1] is indexed in this many equal buckets, so that finding a point's piece takes about one comparison.
_BUCKETS = 4096


@dataclass(frozen=True, eq=False, init=False)
class PiecewiseLinear:
    """Values that are linear between K + 1 `knots`. `left` and `right` (n x K) are those at each piece's ends."""

    knots: Floats
    left: Floats
    right: Floats
    dimensions = 1

    def __init__(self, knots: ArrayLike, left: ArrayLike, right: ArrayLike) -> None:
        knots = checks.grid("knots", knots)
        left, right = np.atleast_2d(checks.numbers("left", left)), np.atleast_2d(checks.numbers("right", right))
        for name, ends in (("left", left), ("right", right)):
            if ends.shape != (len(left), len(knots) - 1):
                raise InputError(
                    f"{name}: {len(knots)} knots need {len(knots) - 1} values for each of {len(left)} "
                    f"advertiser(s), but the shape is {ends.shape}"
                )
        checks.within("valuations", left.size, checks.MAX_PIECE_CELLS, "advertisers x pieces")
        checks.settle(self, knots=knots, left=left, right=right)

    @classmethod
    def through(cls, knots: ArrayLike, values: ArrayLike) -> "PiecewiseLinear":
        """Continuous valuations that take `values` (n x (K + 1)) at the knots."""
        knots, values = checks.grid("knots", knots), np.atleast_2d(checks.numbers("values", values))
        if values.shape[1] != len(knots):
            raise InputError(f"values: {len(knots)} knots need as many values, not {values.shape[1]}")
        return cls(knots, values[:, :-1], values[:, 1:])

    @classmethod
    def stack(cls, parts: Sequence["PiecewiseLinear"]) -> "PiecewiseLinear":
        """The advertisers of all `parts`, each of which may have knots of its own."""
        knots = np.unique(np.concatenate([part.knots for part in parts]))
        cells = sum(part.count for part in parts) * (len(knots) - 1)
        checks.within("valuations", len(knots) - 1, checks.MAX_PIECES, "pieces")
        checks.within("valuations", cells, checks.MAX_SWEPT_CELLS, "advertisers x pieces between all their knots")
        if cells > checks.MAX_PIECE_CELLS:
            return OwnKnots(knots, Segments.join([part.segments for part in parts]))
        left, right = zip(*(part.ends(knots) for part in parts))
        return cls(knots, np.hstack(left).T, np.hstack(right).T)

    @property
    def count(self) -> int:
        return len(self.left)

    @property
    def segments(self) -> Segments:
        return Segments.on_shared_knots(self.knots, self.left, self.right)

    def ends(self, cuts: Floats) -> tuple[Any, Any]:
        """Values (cells x n) at the two ends of each cell between `cuts`, which include the knots.

        They are arrays, or `LazyRows` if the cuts multiply the cells beyond what memory should hold.
        """
        if len(cuts) * self.count > 4 * checks.MAX_PIECE_CELLS:
            return _lazy_ends(self.segments, cuts)
        k = piece_of(self.knots, cuts[:-1])
        left, right = (_interpolate(self.knots, *self._by_piece, k, np.array(at)) for at in (cuts[:-1], cuts[1:]))
        return left, right

    def __call__(self, features: ArrayLike) -> Floats:
        """Values (m x n) of m impressions, by their first feature."""
        theta = np.asarray(features, float)
        theta = np.array(theta[:, 0] if theta.ndim == 2 else theta.ravel())
        if theta.size and not (theta.min() >= 0 and theta.max() <= 1):
            raise InputError("features: piecewise-linear valuations need a feature from 0 to 1")
        return self._values(theta)

    def _values(self, theta: Floats) -> Floats:
        return _interpolate(self.knots, *self._by_piece, _locate(self.knots, self._first_piece, theta), theta)

    @cached_property
    def _by_piece(self) -> tuple[Floats, Floats]:
        return self.left.T.copy(), self.right.T.copy()

    @cached_property
    def _first_piece(self) -> Ints:
        return piece_of(self.knots, np.arange(_BUCKETS + 1) / _BUCKETS)


class OwnKnots(PiecewiseLinear):
    """Valuations with too many knots in all to store every value at each. `left` and `right` are computed on demand."""

    _segments: Segments

    def __init__(self, knots: Floats, segments: Segments) -> None:
        checks.settle(self, knots=checks.grid("knots", knots), _segments=segments)

    def __repr__(self) -> str:
        return f"<PiecewiseLinear of {self.count} advertisers, on {len(self.knots)} knots in all>"

    @property
    def count(self) -> int:
        return len(self.segments.start) - 1

    @property
    def segments(self) -> Segments:
        return self._segments

    @cached_property
    def left(self) -> Floats:
        return self.ends(self.knots)[0][:].T

    @cached_property
    def right(self) -> Floats:
        return self.ends(self.knots)[1][:].T

    def ends(self, cuts: Floats) -> tuple[Any, Any]:
        return _lazy_ends(self.segments, cuts)

    def _values(self, theta: Floats) -> Floats:
        return SegmentValues(self.segments, theta, theta)[:]


def _lazy_ends(segments: Segments, cuts: Floats) -> tuple[SegmentValues, SegmentValues]:
    left = SegmentValues(segments, cuts[:-1], cuts[:-1])
    return left, left if np.array_equal(segments.left, segments.right) else SegmentValues(segments, cuts[:-1], cuts[1:])


@kernel
def _locate(knots: Floats, first_piece: Ints, theta: Floats) -> Ints:
    """`piece_of` without the binary search: start from the piece at the left of θ's bucket."""
    pieces = np.empty(len(theta), np.int64)
    for t in range(len(theta)):
        k = first_piece[int(theta[t] * _BUCKETS)]
        while k < len(knots) - 2 and knots[k + 1] <= theta[t]:
            k += 1
        pieces[t] = k
    return pieces


@kernel
def _interpolate(knots: Floats, left: Floats, right: Floats, pieces: Ints, theta: Floats) -> Floats:
    """Values (m x n) at m points on the given pieces; `left` and `right` are K x n."""
    values = np.empty((len(theta), left.shape[1]))
    for t in range(len(theta)):
        k = pieces[t]
        along = (theta[t] - knots[k]) / (knots[k + 1] - knots[k])
        for i in range(left.shape[1]):
            # This form is exact on flat pieces, where ties must stay ties.
            values[t, i] = left[k, i] + along * (right[k, i] - left[k, i])
    return values
