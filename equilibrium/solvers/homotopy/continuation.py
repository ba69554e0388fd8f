"""Predictor-corrector continuation: follow the solution from a high temperature to one too low to matter.

The solutions form a path. It can have folds (turning points), at which it runs back to higher τ for a while.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import exp, log

import numpy as np

from equilibrium.solvers.homotopy.equations import Equations, Proximal
from equilibrium.solvers.homotopy.newton import PathPoint, correct, pseudo_transient
from equilibrium.support.checks import Floats

# The last temperature. Residuals are some tens of it, and shares in ties still have five digits without `freeze`.
COLD = 1e-10
# In measuring arc length, a change of this many τ in the duals counts as much as a change of 1 in log τ.
_ARC_UNIT = 50.0
# A stride is a fall in log τ. It grows after a quick correction, and shrinks after a slow one or one of too many steps.
_LEAST_STRIDE, _FIRST_STRIDE, _MOST_STRIDE, _MOST_STEPS = 0.3, 1.5, 7.0, 20
# The path is lost if steps of the first length fail. Steps under the second may pass straight over a branch point.
_LEAST_ARC, _SHORT_ARC = 1e-6, 0.01


def first_point(equations: Equations, proximal: Proximal) -> PathPoint | None:
    """The solution at the proximal term's own temperature, where that term leaves only one."""
    tau = proximal.temperature
    return pseudo_transient(equations, proximal, np.maximum(proximal.centre, tau), tau, 3 * tau, 5 * _MOST_STEPS)


def cool(equations: Equations, here: PathPoint, end: float = COLD) -> Iterator[PathPoint]:
    """Points at ever lower τ. Strides in τ jump over small folds. Where they fail, `follow_arc` goes round the fold."""
    stride = _FIRST_STRIDE
    while here.temperature > end * 1.001:
        tau = max(here.temperature * exp(-stride), end)
        # Where the path is steep, the duals are moving from one tie to the next, and soon stop. Do not extrapolate.
        slope = here.slope if abs(here.slope).max() < 4 * _ARC_UNIT * here.temperature else 0 * here.duals
        # Near the end the duals are linear in τ, not in its logarithm.
        duals = here.duals + slope * (tau / here.temperature - 1)
        # Centred on the last point, the proximal term steadies the step and does not bias the answer.
        proximal = replace(here.proximal, centre=here.duals)
        there = pseudo_transient(equations, proximal, duals, tau, max(3 * tau, here.temperature), _MOST_STEPS)
        if there is not None:
            stride *= 2 if there.steps <= 3 else 1.3 if there.steps <= 6 else 1 if there.steps <= 10 else 0.7
            stride, here = min(max(stride, _LEAST_STRIDE), _MOST_STRIDE), there
            yield here
        elif (stride := stride / 3) < _LEAST_STRIDE / 2:
            goal, stride = here.temperature / 2, 2 * _LEAST_STRIDE
            for here in follow_arc(equations, here):  # noqa: B020
                yield here
                if here.temperature < goal:
                    break
            else:
                return


def follow_arc(equations: Equations, here: PathPoint) -> Iterator[PathPoint]:
    """Pseudo-arclength continuation, until τ is `COLD` or the path is lost.

    `heading` is -1 while τ falls. It reverses at a fold, which shows as a change in the determinant's sign.
    """
    proximal, length, heading = here.proximal, 0.3, -1
    level = np.append(0 * here.duals, 1.0)
    if (first := correct(equations, proximal, here.duals, here.temperature, level)) is None:
        return
    here = first
    while COLD * 1.001 < here.temperature <= 3 * proximal.temperature and length > _LEAST_ARC:
        unit = _ARC_UNIT * here.temperature
        tangent = _tangent(here, heading, unit)
        rise = min(max(length * tangent[-1], log(COLD / here.temperature), -1), 0.5)
        length = rise / tangent[-1]
        normal = np.append(tangent[:-1] / unit, tangent[-1] * exp(rise))
        duals = here.duals + here.slope * np.expm1(rise)
        there = correct(equations, proximal, duals, here.temperature * exp(rise), normal)
        if there is None:
            length /= 3
            continue
        turned = heading * here.sign * there.sign
        if there.sign != here.sign and tangent @ _tangent(there, turned, unit) < 0:
            if length > _SHORT_ARC:
                length /= 3
                continue
            turned = -turned
        here, heading = there, turned
        length *= 3 if here.steps <= 2 else 2 if here.steps <= 3 else 1.3 if here.steps <= 5 else 0.8
        yield here


def _tangent(at: PathPoint, heading: int, unit: float) -> Floats:
    direction = np.append(at.slope / unit, 1.0)
    return direction * (heading / np.sqrt(direction @ direction))
