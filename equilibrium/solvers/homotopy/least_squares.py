"""Look for an equilibrium close to given prices, whether or not pacing would be drawn to it."""

import numpy as np
from scipy import sparse

from equilibrium.solvers.homotopy.continuation import COLD
from equilibrium.solvers.homotopy.equations import Equations, Evaluation, Proximal
from equilibrium.solvers.homotopy.newton import RIDGE, PathPoint, lu_factor, noise_at
from equilibrium.support.checks import Floats

# Some equilibria have no smoothed one nearby, but only points that miss by up to this many τ. A miss must also be
# small in itself, or the start would never move.
_MISS, _MOST_MISS = 40.0, 0.03
# With no prediction, a tie stays in reach only if τ falls by a small factor.
_COOLING = 3.0
# The evaluations allowed at one temperature and in all, and the factor of excess miss at which the search is given up.
_STEPS, _PATIENCE, _HOPELESS = 12, 300, 5.0


def cool_by_least_squares(equations: Equations, duals: Floats, temperature: float) -> PathPoint | None:
    """Cool step by step, moving at each temperature no further than it takes to make the residual small."""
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
    """Better prices, by the method of Levenberg and Marquardt, and how far they miss."""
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
