"""A bound on the work of a search. It is counted and not timed, so that the same model always gets the same answer.

The unit is the work of writing one entry of a matrix, which takes two or three nanoseconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equilibrium.solvers.homotopy.parts import Part

# Each evaluation takes this long for each stretch, whatever is in it, and again for the equations themselves.
PER_STRETCH = 10_000
# Factorising m equations takes about this share of m x the square of its front, which spans this many stretches.
_PER_CUBE, _FRONT = 0.012, 4
# All Jacobians together may have this many entries, at 16 bytes each.
_MOST_ENTRIES = 50_000_000


class OutOfWork(Exception):
    """A search has used all that it may."""


@dataclass
class Work:
    allowed: float
    spent: float = 0

    def spend(self, amount: float) -> None:
        self.spent += amount
        if self.spent > self.allowed:
            raise OutOfWork


def of_matrices(parts: Sequence[Part]) -> float:
    """The work of writing out each part's Jacobian and factorising it. It is infinite if they do not fit in memory."""
    entries = cubes = 0.0
    for part in parts:
        limits, size = np.bincount(part.cover[1] // len(part.caps), minlength=1).astype(float), len(part.stakes)
        entries += len(part.inventories) * len(part.caps) ** 2 + limits @ limits
        cubes += size * min(size, _FRONT * limits.max()) ** 2
    return entries + _PER_CUBE * cubes if entries <= _MOST_ENTRIES else np.inf
