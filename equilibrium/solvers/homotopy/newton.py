"""Newton-type correctors, which find a point on the path from duals that are close to it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from equilibrium.solvers.homotopy.equations import Equations, Evaluation, Proximal
from equilibrium.support.checks import Floats

# A point is on the path when its residual is under the first, and the next step is under the second times τ.
_SMALL, _CLOSE = 0.01, 0.2
# Where a range of duals solves the equations, the Jacobian is singular and Newton's step is rounding noise. Adding this
# to its diagonal holds those directions still, and hardly slows the ones in which spend responds.
RIDGE = 0.1
# The rounding error of a linear advertiser's dual, which is about 20, and the least residual that rounding leaves.
_DIGIT, _ROUNDING = 3e-15, 1e-13
# Newton's method is diverging if it takes more steps than this from a good prediction.
_CORRECTIONS = 8


class LuFactors(NamedTuple):
    """A matrix's inverse as a function, and the sign of its determinant."""

    solve: Callable[[Floats], Floats]
    sign: int


class PathPoint(NamedTuple):
    """A solution of the equations at one temperature, and the number of `steps` that it took to find.

    `slope` is the derivative of the duals by log τ. `sign` is that of the Jacobian's determinant, or 0 if unknown.
    """

    proximal: Proximal
    duals: Floats
    temperature: float
    slope: Floats
    steps: int
    sign: int = 0


def lu_factor(matrix: Any, shift: float = 0.0) -> LuFactors:
    """The LU factors of the matrix with `shift` added to its diagonal. If it is singular, solutions are not finite."""
    size = matrix.shape[0]
    if not sparse.issparse(matrix):
        shifted = matrix.copy("F")
        shifted.T.ravel()[:: size + 1] += shift
        factors, pivots, _ = lapack.dgetrf(shifted, overwrite_a=True)
        flips = np.count_nonzero(pivots != np.arange(size)) + np.count_nonzero(factors.diagonal() < 0)
        return LuFactors(lambda right: lapack.dgetrs(factors, pivots, right)[0], -1 if flips % 2 else 1)
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import splu

    try:
        found = splu(matrix + shift * sparse.eye_array(size, format="csc"), diag_pivot_thresh=0.1)
    except RuntimeError:
        return LuFactors(lambda right: right * np.nan, 1)
    cycles, _ = connected_components(sparse.coo_array((np.ones(size), (found.perm_r, found.perm_c))))
    return LuFactors(found.solve, -1 if (size - cycles + np.count_nonzero(found.U.diagonal() < 0)) % 2 else 1)


def noise_at(temperature: float) -> float:
    """The largest residual that rounding alone can cause. Shares in a tie magnify an error in a dual by 1 / τ."""
    return 30 * _DIGIT / temperature


def pseudo_transient(
    equations: Equations, proximal: Proximal, duals: Floats, tau: float, radius: float, most_steps: int
) -> PathPoint | None:
    """Solve the equations at one temperature by pseudo-transient continuation, or return None.

    It takes implicit Euler steps of the flow that raises the dual of each exceeded limit. Where spend does not respond
    they are about `radius` long, and where it does they are Newton's steps.
    """
    point, noise = equations.at(duals, tau, proximal), noise_at(tau)
    for steps in range(1, most_steps + 1):
        error = point.error
        if error < _SMALL:
            step, slope = lu_factor(point.jacobian, RIDGE).solve(-np.array([point.residual, point.by_log_tau]).T).T
            if (length := abs(step).max()) < max(_CLOSE * tau, (_DIGIT / tau) ** 2):
                # In a tie, the slope equals the distance from the exact tie, so the step changes it too.
                return PathPoint(proximal, point.duals + step, tau, slope + step, steps)
            # Rounding noise must not count towards the damping, or nothing would converge at a low τ.
            error = max(error - noise, RIDGE * length)
        move = lu_factor(point.jacobian, error / radius).solve(-point.residual)
        if not (length := abs(move).max()) < np.inf:
            return None
        # Shorten the step to two radii, and so that no dual goes more than τ below 0.
        excess = max(length / (2 * radius), (-move / (np.maximum(point.duals, 0) + tau)).max(), 1)
        trial = equations.at(point.duals + move / excess, tau, proximal)
        better, radius = _judge(point, trial, length / excess, radius, noise)
        if better:
            point = trial
    return None


def _judge(point: Evaluation, trial: Evaluation, length: float, radius: float, noise: float) -> tuple[bool, float]:
    """Whether to accept a step, and the next radius. The residual may grow, but not while reversing its direction."""
    if trial.error < noise:
        return True, max(radius, 3 * length)
    before = point.residual @ point.residual
    growth, agreement = trial.residual @ trial.residual / before, trial.residual @ point.residual / before
    if not growth < (1 if agreement < 0 else 2):
        return False, length / 3
    return True, length / 2 if agreement < -0.3 else max(radius, 3 * length) if agreement > 0.3 else radius


def correct(equations: Equations, proximal: Proximal, duals: Floats, tau: float, normal: Floats) -> PathPoint | None:
    """The corrector of pseudo-arclength continuation: Newton's method on duals and τ, in the plane with this normal."""
    last = np.inf, np.inf
    for steps in range(1, _CORRECTIONS + 1):
        point = equations.at(duals, tau, proximal)
        factors = lu_factor(point.jacobian)
        step, slope = factors.solve(-np.array([point.residual, point.by_log_tau]).T).T
        rise = -(normal[:-1] @ step) / (normal[:-1] @ slope + normal[-1])
        step = step + rise * slope
        size, error = max(_size(equations, point, step), abs(rise)), point.error
        if not (size < np.inf and -0.9 < rise < 3) or (size > last[0] and error > last[1]):
            return None
        if size < _CLOSE / 4 and error < _SMALL:
            return PathPoint(proximal, duals + step, tau * (1 + rise), slope, steps, factors.sign)
        if error < _ROUNDING + _DIGIT / tau:
            return PathPoint(proximal, duals, tau, slope, steps, factors.sign)
        duals, tau, last = duals + step, tau * (1 + rise), (size, error)
    return None


def _size(equations: Equations, point: Evaluation, step: Floats) -> float:
    """A step's largest change in a log multiplier, in units of τ, or in a dual, as a share of that dual."""
    tau = point.temperature
    return max(abs(equations.problem.per_multiplier(step)).max() / tau, (abs(step) / (abs(point.duals) + tau)).max())
