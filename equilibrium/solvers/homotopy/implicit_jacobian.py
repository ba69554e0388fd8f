"""The Jacobian of a large market as a matrix-free operator, for Newton-Krylov steps by GMRES."""

from typing import Any

import numpy as np
from scipy import sparse

from equilibrium.solvers.homotopy.complementarity import Partials, SoftTotals
from equilibrium.solvers.homotopy.soft_auction import RankOneTerms
from equilibrium.solvers.homotopy.subproblems import Subproblem
from equilibrium.solvers.homotopy.work import PER_STRETCH
from equilibrium.support.checks import Floats, Ints

# A step is clipped to its trust radii afterwards, so more accuracy would be wasted. Most solves take under ten
# iterations. GMRES keeps a vector for each, so it gets fewer if those would hold more numbers than the last of these.
_ACCURACY, _ITERATIONS, _MOST_KEPT = 0.03, 120, 20_000_000


class ImplicitJacobian:
    """The Jacobian as a diagonal plus `RankOneTerms`. `work` counts what multiplying by it has cost.

    It reads the terms in place, so it is valid only until the equations are evaluated again.
    """

    def __init__(self, problem: Subproblem, totals: SoftTotals, partials: Partials, rank_ones: RankOneTerms) -> None:
        self.problem, self.weights, self.by_dual, self.work = problem, totals.weights, partials.by_dual, 0
        (limit, covered), start = problem.cover, rank_ones.start[: rank_ones.size[0] + 1]
        place, factors = rank_ones.place[: start[-1]], rank_ones.factors[:, : start[-1]]
        shape = len(start) - 1, problem.active.size
        kinds = [partials.by_spend, partials.by_value][: 1 + problem.target_scale.any()]
        self.bids = _in_place(sparse.csr_array(shape), factors[2], place, start)
        columns = (_in_place(sparse.csc_array(shape[::-1]), own, place, start) for own in factors)
        self.amounts = [(own, by[limit]) for by, own in zip(kinds, columns)]
        self.own = partials.by_multiplier[limit] * totals.multipliers[:, :-1].ravel()[covered]
        shared = np.zeros(len(limit))
        for q, (_, by) in enumerate(self.amounts):
            self.own += by * totals.diagonal[:, q, :-1].ravel()[covered]
            shared += by * np.bincount(place, factors[q] * factors[2], shape[1])[covered]
        self.diagonal = self.by_dual + np.bincount(limit, (self.own + shared) * self.weights, len(self.by_dual))

    def __matmul__(self, change: Floats) -> Floats:
        (limit, covered), lower = self.problem.cover, self.problem.per_multiplier(change, self.weights).ravel()
        sums = self.bids @ lower
        each = self.own * lower[covered] + sum(by * (amounts @ sums)[covered] for amounts, by in self.amounts)
        self.work += len(self.bids.data) * (1 + len(self.amounts)) + 10 * len(limit) + 5 * PER_STRETCH
        return self.by_dual * change + np.bincount(limit, each, len(change))

    def solve(self, right: Floats, shift: Floats, weights: Floats) -> Floats:
        """Solve roughly, with `shift` added to the diagonal, and with each equation's error counted by its weight."""
        from scipy.sparse.linalg import LinearOperator, gmres

        pivots = (abs(self.diagonal) + shift) * weights

        def scaled(change: Floats) -> Floats:
            return weights * (self @ (change / pivots) + shift * change / pivots)

        system = LinearOperator((len(right),) * 2, scaled, dtype=float)
        iterations = min(_ITERATIONS, max(_MOST_KEPT // len(right), 10))
        return gmres(system, weights * right, rtol=_ACCURACY, restart=iterations, maxiter=1)[0] / pivots


def _in_place(matrix: Any, data: Floats, indices: Ints, start: Ints) -> Any:
    """Fill an empty matrix. SciPy's constructor would copy arrays that are views of much larger ones."""
    matrix.data, matrix.indices, matrix.indptr = data, indices, start
    return matrix
