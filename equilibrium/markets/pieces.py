"""The one form in which solvers and checks see a market: pieces on which every valuation is a line.

A row of a table is a piece on which every line is flat.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from equilibrium.markets.distributions import Density
from equilibrium.markets.lazy import LazyRows, row_blocks
from equilibrium.markets.piecewise import PiecewiseLinear
from equilibrium.markets.table import Table, dense
from equilibrium.support import checks
from equilibrium.support.checks import Flags, Floats, Ints


class Lines(NamedTuple):
    """All lines, flattened for kernels. Those of piece k are at start[k]:start[k + 1].

    Where the market is dense, `advertiser` is empty, and a line's place in its piece is its advertiser.
    """

    start: Ints
    advertiser: Ints
    left: Floats
    right: Floats


@dataclass(frozen=True, eq=False)
class Pieces:
    """`left` and `right` (K x n: dense, sparse or `LazyRows`) are values per impression at each piece's ends.

    `supply` counts each piece's impressions, and `centre` says where their mean lies, from 0 to 1 along it.
    A table has no `density`, and its `knots` are empty.
    """

    left: Any
    right: Any
    supply: Floats
    centre: Floats
    knots: Floats
    density: Density | None

    @classmethod
    def of_table(cls, table: Table, impressions: float) -> "Pieces":
        supply = table.supply * (impressions / table.supply.sum())
        return cls(table.values, table.values, supply, np.broadcast_to(0.5, table.rows), np.empty(0), None)

    @classmethod
    def of_lines(cls, lines: PiecewiseLinear, density: Density, impressions: float, cuts: ArrayLike) -> "Pieces":
        knots = np.unique(np.concatenate([lines.knots, density.breaks, np.ravel(cuts)]))
        cells = (len(lines.knots) + len(density.breaks) - 3) * lines.count
        checks.within("the market", cells, checks.MAX_SWEPT_CELLS, "advertisers x pieces between knots and edges")
        mass, centre = mass_and_centre(density, knots[:-1], knots[1:])
        return cls(*lines.ends(knots), impressions * mass, centre, knots, density)

    @property
    def curved(self) -> bool:
        """Whether traffic is uneven within pieces."""
        return self.density is not None and not self.density.stepwise

    @cached_property
    def flat(self) -> bool:
        return self.left is self.right or (not self.lazy and np.array_equal(self.left, self.right))

    @property
    def lazy(self) -> bool:
        """Whether values are read or computed when they are needed. Such pieces are best visited in `blocks`."""
        return isinstance(self.left, LazyRows)

    @property
    def size(self) -> int:
        """The number of lines."""
        return self.left.nnz if sparse.issparse(self.left) else self.left.shape[0] * self.left.shape[1]

    def part(self, chosen: Ints | slice) -> "Pieces":
        """Some of the pieces, held in memory, without their places in [0, 1]."""
        left = _rows(self.left, chosen)
        right = left if self.left is self.right else self.right[chosen]
        return Pieces(left, right, self.supply[chosen], self.centre[chosen], np.empty(0), None)

    def in_memory(self) -> "Pieces":
        """The same pieces with all values at hand. Raises `InputError` if they are too many."""
        if not self.lazy:
            return self
        left = dense(self.left)
        return replace(self, left=left, right=left if self.left is self.right else dense(self.right))

    def blocks(self) -> Iterator[tuple[slice, "Pieces"]]:
        """A pass over all pieces in little memory: consecutive parts, each with the slice that it covers."""
        count = len(self.supply)
        for block in row_blocks(count, self.size / count):
            yield block, self if block == slice(0, count) and not self.lazy else self.part(block)

    @cached_property
    def lines(self) -> Lines:
        count, width = self.left.shape
        if sparse.issparse(self.left):
            start, advertiser = self.left.indptr.astype(np.int64), self.left.indices.astype(np.int32, copy=False)
            left = right = self.left.data.view()
        else:
            start, advertiser = np.arange(count + 1) * width, np.empty(0, np.int32)
            left = dense(self.left).reshape(-1)
            right = left if self.left is self.right else dense(self.right).reshape(-1)
        # One array type, whatever the source, so that each kernel compiles once.
        left.setflags(write=False)
        right.setflags(write=False)
        return Lines(start, advertiser, left, right)

    def totals(self, chosen: Flags | bool = True) -> Floats:
        """Each advertiser's value for all the chosen pieces together."""
        supply = self.supply * chosen
        if self.left is self.right:
            return supply @ self.left
        return (supply * (1 - self.centre)) @ self.left + (supply * self.centre) @ self.right

    def worth(self, chosen: Ints | slice = slice(None)) -> Floats:
        """Each advertiser's value for each whole piece, as a dense K x n array."""
        centre, left, right = self.centre[chosen, None], dense(self.left[chosen]), dense(self.right[chosen])
        return self.supply[chosen, None] * (left * (1 - centre) + right * centre)

    def mean_value(self, piece: Ints, advertiser: Ints) -> Floats:
        """Value per impression, for pairs of a piece and an advertiser."""
        if not len(piece):
            return np.empty(0)
        if self.left is self.right:
            return self.left[piece, advertiser]
        centre = self.centre[piece]
        return self.left[piece, advertiser] * (1 - centre) + self.right[piece, advertiser] * centre

    def position(self, piece: Ints, below: Floats, above: Floats) -> Floats:
        """The θ in each piece that divides its impressions as `below` to `above`, which add up to 1."""
        low, high = self.knots[piece], self.knots[piece + 1]
        if self.density is not None and self.curved:
            return self.density.divide(low, high, below, above)
        return np.where(below <= above, low + below * (high - low), high - above * (high - low))

    def cut(self, piece: int, advertiser: int, value: float) -> float:
        """The θ at which a piece, from its low end, is worth `value` to the advertiser."""
        low, high = self.knots[piece : piece + 2]
        left, right = self.left[piece, advertiser], self.right[piece, advertiser]
        if self.density is None or not self.curved:
            return float(low + (high - low) * min(cut_line(left, right - left, value / self.supply[piece]), 1))
        from scipy.optimize import brentq

        density, impressions = self.density, self.supply.sum()

        def shortfall(theta: float) -> float:
            mass, moment = density.moments(np.array([low]), np.array([theta]))
            return float(value - impressions * (left * mass[0] + (right - left) * moment[0] / (high - low)))

        return float(high if shortfall(high) >= 0 else brentq(shortfall, low, high, xtol=1e-16))


def _rows(values: Any, chosen: Ints | slice) -> Any:
    """`values[chosen]`. SciPy slices sparse rows entry by entry, which takes as long as a pass over them."""
    if not (sparse.issparse(values) and isinstance(chosen, slice)):
        return values[chosen]
    start = values.indptr[chosen.start : chosen.stop + 1]
    inside = slice(start[0], start[-1])
    shape = len(start) - 1, values.shape[1]
    return sparse.csr_array((values.data[inside], values.indices[inside], start - start[0]), shape)


def left_to_right(piece: Ints, left: Floats, right: Floats) -> Ints:
    """Sort lines by piece, and within one in the order that winners take from left to right at any multipliers."""
    if left is right:
        return np.argsort(piece, kind="stable")
    return np.lexsort((np.divide(right, left + right, out=np.full(len(left), 0.5), where=left + right > 0), piece))


def mass_and_centre(density: Density, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Each interval's share of the traffic, and where its mean lies from 0 to 1 along it."""
    mass, moment = density.moments(low, high)
    scale = mass * (high - low)
    return mass, np.divide(moment, scale, out=np.full_like(mass, 0.5), where=scale > 1e-300)


def cut_line(height: Any, slope: Any, area: Any) -> Any:
    """How far a line that starts at `height` must run to cover `area`. This form is safe at slope 0."""
    reach = height + np.sqrt(np.maximum(height**2 + 2 * slope * area, 0))
    return 2 * area / np.maximum(reach, 1e-300)
