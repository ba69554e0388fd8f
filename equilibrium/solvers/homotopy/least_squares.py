"""Find an equilibrium near given duals by least squares. Unlike the path, this finds ones that smoothing destroys."""

import numpy as np
from scipy import sparse

from equilibrium.solvers.homotopy.continuation import COLD
from equilibrium.solvers.homotopy.equations import Equations, Evaluation, Proximal
from equilibrium.solvers.homotopy.newton import RIDGE, PathPoint, lu_factor, noise_at
from equilibrium.support.checks import Floats

# Near such an equilibrium the smoothed equations have no solution, so a residual of this many τ is accepted. It must
# also be under the second number, or at a high τ the start would never move.
_MISS, _MOST_MISS = 40.0, 0.03
# τ falls by only this factor at a time. There is no predictor, so a longer stride would lose the ties.
_COOLING = 3.0
# The evaluations allowed at one temperature and in all. The search ends if it misses by the last times `_MISS`.
_STEPS, _PATIENCE, _HOPELESS = 12, 300, 5.0


def cool_by_least_squares(equations: Equations, duals: Floats, temperature: float) -> PathPoint | None:
    """Lower τ in steps, and at each move the duals only until the residual is small. Return None on failure."""
    limit = equations.evaluations + _PATIENCE
    while equations.evaluations < limit:
        duals, miss = _least_squares(equations, Proximal(duals, 0.0, temperature))
        if miss > _HOPELESS * _MISS * temperature:
            return None
        if temperature <= COLD:
            return PathPoint(Proximal(duals, 0.0, COLD), duals, COLD, 0 * duals, 0)
        temperature = max(temperature / _COOLING, COLD)
    return None


def _least_squares(equations: Equations, proximal: Proximal) -> tuple[Floats, float]:
    """Better duals, by the Levenberg-Marquardt method, and their largest residual."""
    tau = proximal.temperature
    point, damping, noise = equations.at(proximal.centre, tau, proximal), 0.3, noise_at(tau)
    for _ in range(_STEPS):
        miss = point.error
        if miss < noise:
            miss = min(miss, RIDGE * abs(lu_factor(point.jacobian, RIDGE).solve(point.residual)).max())
        if miss < min(_MISS * tau, _MOST_MISS):
            break
        trial = equations.at(point.duals + _damped_step(point, damping), tau, proximal)
        smaller = trial.residual @ trial.residual < point.residual @ point.residual
        if smaller or trial.error < min(noise, 3 * point.error):
            point, damping = trial, max(damping / 2, RIDGE)
        else:
            damping *= 8
    return point.duals, miss


def _damped_step(point: Evaluation, damping: float) -> Floats:
    """Minimise |J step + residual|² + |damping * step|², without squaring J, whose entries reach 1 / τ."""
    size, jacobian = len(point.residual), point.jacobian
    if sparse.issparse(jacobian):
        eye = damping * sparse.eye_array(size)
        system = sparse.block_array([[eye, jacobian], [jacobian.T, -eye]], format="csc")
    else:
        system = np.block([[damping * np.eye(size), jacobian], [jacobian.T, -damping * np.eye(size)]])
    return lu_factor(system).solve(np.r_[-point.residual, np.zeros(size)])[size:]
