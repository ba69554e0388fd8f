"""A bound on the work of a search. It is counted and not timed, so that the same model always gets the same answer.

The unit is the work of writing one entry of a matrix, which takes two or three nanoseconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equilibrium.answers.certificate import ESTIMATE
from equilibrium.solvers.homotopy.subproblems import Subproblem

# The fixed cost of an evaluation for each stretch, however few bids it has.
PER_STRETCH = 10_000
# Factorising m equations costs about this share of m x bandwidth². The band holds the limits of this many stretches.
_PER_CUBE, _FRONT = 0.012, 4
# All Jacobians together may have this many entries, at 16 bytes each.
_MOST_ENTRIES = 50_000_000
# An estimate counts as better only if its error falls to this share. The search has stalled if that takes over this
# many times the work of the first estimate, which leaves room to finish one attempt and make a longer one.
_BETTER, _PATIENCE = 0.8, 50


class OutOfWork(Exception):
    """A search has used all that it may."""


@dataclass
class Work:
    """The work `spent` so far. `OutOfWork` is raised when it passes what is `allowed`, or when the search stalls.

    It stalls if no candidate's error is `within` this by the time that the work reaches `patience`. `first` is the work
    that it took to meet the default tolerance. Before that there is no answer to fall back on, so it never stalls.
    """

    allowed: float
    spent: float = 0
    within: float = ESTIMATE
    patience: float = np.inf
    first: float = 0

    def spend(self, amount: float) -> None:
        self.spent += amount
        if self.spent > min(self.allowed, self.patience):
            raise OutOfWork

    def found(self, error: float) -> None:
        """Take note of a candidate's error. One that was known before the search began does not count."""
        if self.spent and error <= self.within:
            self.first = self.first or self.spent
            self.within, self.patience = _BETTER * error, self.spent + _PATIENCE * self.first


def jacobian_work(problems: Sequence[Subproblem]) -> float:
    """The work of writing out and factorising these subproblems' Jacobians; infinite if they do not fit in memory."""
    entries = cubes = 0.0
    for problem in problems:
        (stretches, count), size = problem.active.shape, len(problem.target_scale)
        limits = np.bincount(problem.cover[1] // count, minlength=1).astype(float)
        entries += stretches * count**2 + limits @ limits
        cubes += size * min(size, _FRONT * limits.max()) ** 2
    return entries + _PER_CUBE * cubes if entries <= _MOST_ENTRIES else np.inf
