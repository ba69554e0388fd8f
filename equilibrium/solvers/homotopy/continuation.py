"""Follow the solution of the smoothed equations from a high temperature to one at which smoothing no longer shows."""

from collections.abc import Iterator
from dataclasses import replace
from math import exp, log

import numpy as np

from equilibrium.solvers.homotopy.equations import Anchor, Equations
from equilibrium.solvers.homotopy.newton import Foothold, correct, relax
from equilibrium.support.checks import Floats

# The last temperature. Residuals are some tens of it, and shares in ties still have five digits without `freeze`.
COLD = 1e-10
# Along the path, a change of this many τ in the prices is as long as a change of 1 in log τ.
_SPAN = 50.0
# The least and most fall in log τ in one stride, and the evaluations that a stride may take.
_STRIDES = 0.3, 7.0
_PATIENCE = 20
# Steps by arc length are given up below the first length. Below the second, they may cross a branch point.
_LOST, _FINE = 1e-6, 0.01


def settle(equations: Equations, anchor: Anchor) -> Foothold | None:
    """The path's first point."""
    tau = anchor.temperature
    return relax(equations, anchor, np.maximum(anchor.prices, tau), tau, 3 * tau, 5 * _PATIENCE)


def cool(equations: Equations, here: Foothold, end: float = COLD) -> Iterator[Foothold]:
    """Ever colder solutions. Strides jump over the path's small folds; where they fail, the path itself is traced."""
    stride = 1.5
    while here.temperature > end * 1.001:
        tau = max(here.temperature * exp(-stride), end)
        # A steep drift is a slide from one tie to another, and says nothing of where it ends.
        drift = here.drift if abs(here.drift).max() < 4 * _SPAN * here.temperature else 0 * here.prices
        # Near the end the prices are linear in τ, not in its logarithm.
        prices = here.prices + drift * (tau / here.temperature - 1)
        # The anchor moves along, so that its pull steadies the step without biasing the answer.
        anchor = replace(here.anchor, prices=here.prices)
        there = relax(equations, anchor, prices, tau, max(3 * tau, here.temperature), _PATIENCE)
        if there is not None:
            stride *= 2 if there.effort <= 3 else 1.3 if there.effort <= 6 else 1 if there.effort <= 10 else 0.7
            stride, here = min(max(stride, _STRIDES[0]), _STRIDES[1]), there
            yield here
        elif (stride := stride / 3) < _STRIDES[0] / 2:
            goal, stride = here.temperature / 2, 2 * _STRIDES[0]
            for here in trace(equations, here):  # noqa: B020
                yield here
                if here.temperature < goal:
                    break
            else:
                return


def trace(equations: Equations, here: Foothold) -> Iterator[Foothold]:
    """The points of the path by arc length, until it is cold or lost. It turns where the determinant changes sign."""
    anchor, length, heading = here.anchor, 0.3, -1
    level = np.append(0 * here.prices, 1.0)
    if (first := correct(equations, anchor, here.prices, here.temperature, level)) is None:
        return
    here = first
    while COLD * 1.001 < here.temperature <= 3 * anchor.temperature and length > _LOST:
        unit = _SPAN * here.temperature
        tangent = _tangent(here, heading, unit)
        rise = min(max(length * tangent[-1], log(COLD / here.temperature), -1), 0.5)
        length = rise / tangent[-1]
        normal = np.append(tangent[:-1] / unit, tangent[-1] * exp(rise))
        prices = here.prices + here.drift * np.expm1(rise)
        there = correct(equations, anchor, prices, here.temperature * exp(rise), normal)
        if there is None:
            length /= 3
            continue
        turned = heading * here.sign * there.sign
        if there.sign != here.sign and tangent @ _tangent(there, turned, unit) < 0:
            if length > _FINE:
                length /= 3
                continue
            turned = -turned
        here, heading = there, turned
        length *= 3 if here.effort <= 2 else 2 if here.effort <= 3 else 1.3 if here.effort <= 5 else 0.8
        yield here


def _tangent(at: Foothold, heading: int, unit: float) -> Floats:
    direction = np.append(at.drift / unit, 1.0)
    return direction * (heading / np.sqrt(direction @ direction))
