"""The paper's convex program (Gao and Kroer, section 4), which the conic and ellipsoid methods both solve.

On a piece scaled to [0, 1], a line with area 1 is d + 2 (1 - d) θ. With lines sorted by falling d, and cuts
s_j between them, line j can have any area up to d (s_j - s_(j-1)) + (1 - d)(t_j - t_(j-1)), where
s² <= t <= s. The paper's z and w are eliminated.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from equilibrium.answers.allocation import NOBODY, Allocation, Holdings, lay_out, resolve, value_held
from equilibrium.answers.result import Equilibrium, conclude
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces, cut_line, left_to_right
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.errors import InputError

# Beyond this, a general-purpose solver takes hours.
MAX_LINES = 1_000_000


@dataclass(frozen=True, eq=False)
class Program:
    """Each piece's lines from left to right, with their `owner` (NOBODY for the seller), `intercept` d and `worth`."""

    market: Market
    pieces: Pieces
    piece: Ints
    owner: Ints
    intercept: Floats
    worth: Floats

    @classmethod
    def of(cls, market: Market, takers: Flags, reserve: float) -> "Program":
        pieces = market.pieces().in_memory()
        if pieces.curved:
            raise InputError("the paper's program needs uniform or histogram traffic; use method 'auto'")
        piece, owner = (pieces.left + pieces.right).nonzero()
        used = takers[owner] & (pieces.supply[piece] > 0)
        piece, owner = piece[used], owner[used]
        left, right = pieces.left[piece, owner], pieces.right[piece, owner]
        if reserve:
            offered = np.unique(piece)
            piece, owner = np.r_[piece, offered], np.r_[owner, np.full(len(offered), NOBODY)]
            left, right = (np.r_[ends, np.full(len(offered), reserve)] for ends in (left, right))
        order = left_to_right(piece, left, right)
        worth = pieces.supply[piece] * (left + right) / 2
        return cls(market, pieces, piece[order], owner[order], (2 * left / (left + right))[order], worth[order])

    @property
    def last(self) -> Flags:
        """Which lines end their piece. Each other line has a cut on its right."""
        return np.r_[self.piece[1:] != self.piece[:-1], True]

    def areas(self) -> tuple[Any, Any, Floats]:
        """Sparse S and T, and c, such that the lines' areas are S s + T t + c."""
        inner = np.flatnonzero(~self.last)
        cut = np.arange(len(inner))
        signs = np.repeat([1.0, -1.0], len(inner))
        steps = sparse.csr_array((signs, (np.r_[inner, inner + 1], np.r_[cut, cut])), (len(self.piece), len(inner)))
        by_s, by_t = sparse.diags_array(self.intercept), sparse.diags_array(1 - self.intercept)
        return by_s @ steps, by_t @ steps, self.last.astype(float)

    def values(self) -> tuple[Any, Floats]:
        """What turns areas into each bidder's value (a sparse matrix), and into the reserves that the seller keeps."""
        bidders, sold = self.market.bidders, self.owner != NOBODY
        places = (np.cumsum(bidders) - 1)[self.owner[sold]], np.flatnonzero(sold)
        return sparse.csr_array((self.worth[sold], places), (bidders.sum(), len(sold))), self.worth * ~sold

    def partition(self, areas: Floats) -> Allocation:
        """Algorithm 1: on each piece, each line in turn cuts off its area, and the last takes the rest."""
        ends, fraction = np.zeros(len(self.pieces.supply)), np.zeros(len(areas))
        last = self.last
        turn = np.flatnonzero(np.roll(last, 1))
        while len(turn):
            start, intercept = ends[self.piece[turn]], self.intercept[turn]
            slope = 2 * (1 - intercept)
            run = cut_line(intercept + slope * start, slope, np.maximum(areas[turn], 0))
            fraction[turn] = np.where(last[turn], 1 - start, np.minimum(run, 1 - start))
            ends[self.piece[turn]] += fraction[turn]
            turn = turn[~last[turn]] + 1
        return lay_out(self.pieces, Holdings(self.piece, self.owner, fraction))

    def answer(self, method: str, areas: Floats, tolerance: float) -> Equilibrium:
        allocation = self.partition(areas)
        multipliers = self.market.implied_multipliers(value_held(*resolve(self.market, allocation)))
        return conclude(self.market, method, multipliers, allocation, tolerance)


@checked
def partition(market: Market, values: ArrayLike) -> Allocation:
    """An allocation that gives advertiser i at least `values[i, k]` on piece k (the paper's Algorithm 1).

    Pieces lie between the valuations' knots and the histogram's edges; a table's pieces are its rows.
    """
    wanted = checks.numbers("values", values, 2)
    if wanted.shape != (shape := market.pieces().left.shape[::-1]):
        raise InputError(f"values: expected advertisers x pieces, {shape}, not {wanted.shape}")
    program = Program.of(market, market.total_values > 0, 0.0)
    allocation = program.partition(wanted[program.owner, program.piece] / program.worth)
    short = wanted.sum(1) - value_held(*resolve(market, allocation)) > 1e-9 * market.total_values
    if short.any():
        raise InputError(f"values: not feasible; too little is left for {market.names[short.argmax()]!r}")
    return allocation
