"""A bound on the work of a search. It is counted and not timed, so that the same model always gets the same answer.

The unit is the work of looking at one bid, which takes a few nanoseconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equilibrium.solvers.homotopy.parts import Part

# Each evaluation takes this long for each stretch, whatever is in it, and again for the equations themselves.
PER_STRETCH = 10_000
# A sloping piece is cut into about this many cells.
_CELLS = 50
# Factorising m equations takes about this share of m x the square of its front, which spans this many stretches.
_PER_CUBE, _FRONT = 0.012, 4
# All Jacobians together may have this many entries, at 16 bytes each.
_MOST_ENTRIES = 50_000_000


class OutOfWork(Exception):
    """A search has used all that it may."""


@dataclass
class Work:
    left: float

    def spend(self, amount: float) -> None:
        self.left -= amount
        if self.left < 0:
            raise OutOfWork


def of_matrices(parts: Sequence[Part]) -> float:
    """The work of writing out each part's Jacobian and factorising it. It is infinite if they do not fit in memory."""
    entries = cubes = 0.0
    for part in parts:
        limits, size = np.bincount(part.cover[1] // len(part.caps), minlength=1).astype(float), len(part.stakes)
        entries += len(part.inventories) * len(part.caps) ** 2 + limits @ limits
        cubes += size * min(size, _FRONT * limits.max()) ** 2
    return entries + _PER_CUBE * cubes if entries <= _MOST_ENTRIES else np.inf


def of_bids(part: Part) -> float:
    """The least work of one evaluation that looks at every bid."""
    pieces = (inventory.pieces for inventory in part.inventories)
    return sum(PER_STRETCH + one.size * (1 if one.flat else _CELLS) for one in pieces) + PER_STRETCH
