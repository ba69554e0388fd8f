"""The attempts that are made on one part of a model, in order."""

from collections.abc import Callable, Iterator
from math import log

import numpy as np

from equilibrium.solvers.homotopy.continuation import COLD, cool, settle, trace
from equilibrium.solvers.homotopy.equations import Anchor, Equations
from equilibrium.solvers.homotopy.finish import Solution, finish
from equilibrium.solvers.homotopy.least_squares import descend
from equilibrium.solvers.homotopy.newton import Foothold, relax
from equilibrium.solvers.homotopy.subproblems import Part
from equilibrium.solvers.homotopy.work import Work
from equilibrium.support.checks import Floats

Report = Callable[[float], object]

# The first temperature of a search from scratch, and of one near a start, which is taken to be a few percent off.
_WARM, _NEAR = 0.3, 0.02
# Rivals move an advertiser's log spend by at most as much as their log multipliers, so this pull leaves one solution.
_PULL = 2.0
_ATTEMPTS = 8
# An attempt is given up when this many evaluations have not halved the temperature.
_PATIENCE, _PATIENCE_NEAR = 1000, 200
# A long table is first solved on this many rows for each advertiser, or the least number if that is more, and then on
# samples that grow by a factor. Each sample is left at the temperature at which its single rows begin to show.
_ROWS_EACH, _LEAST_ROWS, _GROWTH, _GRAIN = 25, 2_000, 8, 10.0
# Equilibria that smoothing misses come from exact coincidences, so they are sought only among this many values.
_FEW_VALUES = 2_000
# A path that is lost below this temperature may still give an estimate.
_NEARLY_COLD = 1e-6


def solutions(part: Part, work: Work, report: Report) -> Iterator[Solution]:
    """Candidates for the certificate. `report` is told how much of the path has been covered."""
    prices, rng = part.prices_for(part.guess()), np.random.default_rng(0)
    anchor = Anchor(prices, _PULL, _WARM)
    for attempt in range(_ATTEMPTS):
        equations = Equations(part, work)
        first = _by_samples(equations, anchor) if attempt == 0 else settle(equations, anchor)
        if first is not None:
            points = (trace if attempt % 2 else cool)(equations, first)
            last = _coldest(equations, first, points, _PATIENCE, report)
            if last.temperature < _NEARLY_COLD:
                yield finish(equations, last)
        # A random anchor breaks the symmetries at which a path can branch.
        shift, stretch = rng.normal(0, 0.5, (2, len(prices)))
        anchor = Anchor(prices + shift, _PULL * np.exp(stretch), _WARM)


def solutions_near(part: Part, start: Floats, work: Work, report: Report) -> list[Solution]:
    """Candidates close to `start` (S x n), the closest first."""
    known = part.active & (start > 0)
    prices, equations = part.prices_for(np.where(known, start, part.guess())), Equations(part, work)

    def distance(solution: Solution) -> float:
        moved = abs(np.log(solution.multipliers / np.minimum(start, part.caps)))
        return np.max(moved, where=known & ~part.at_ceiling(solution.multipliers), initial=0)

    found = []
    if (first := _by_samples(equations, Anchor(prices, _PULL, _NEAR))) is not None:
        last = _coldest(equations, first, cool(equations, first), _PATIENCE_NEAR, report)
        if last.temperature < _NEARLY_COLD:
            found.append(finish(equations, last))
    small = sum(len(inventory.pieces.lines.left) for inventory in part.inventories) <= _FEW_VALUES
    if small and not (found and distance(found[0]) < _NEAR) and (cold := descend(equations, prices, _NEAR)):
        found.append(finish(equations, cold))
    return sorted(found, key=distance)


def _by_samples(equations: Equations, anchor: Anchor) -> Foothold | None:
    """A point on the path, reached by way of growing samples of the part's long tables."""
    here, rows = None, max(_ROWS_EACH * equations.count, _LEAST_ROWS)
    while True:
        own = equations.on_sample(rows)
        if here is not None:
            here = relax(own, here.anchor, here.prices, here.temperature, 3 * here.temperature, 40)
        here = here or settle(own, anchor)
        if own is equations:
            return here
        if here is not None:
            here = _coldest(own, here, cool(own, here, _GRAIN / rows), _PATIENCE_NEAR, lambda share: None)
        rows *= _GROWTH


def _coldest(
    equations: Equations, first: Foothold, points: Iterator[Foothold], patience: int, report: Report
) -> Foothold:
    """Go on for as long as the temperature halves within `patience` evaluations."""
    coldest, goal, limit = first, first.temperature / 2, equations.evaluations + patience
    for point in points:
        if point.temperature < coldest.temperature:
            coldest = point
            report(min(max(log(point.temperature / _WARM) / log(COLD / _WARM), 0), 1))
        if point.temperature < goal:
            goal, limit = point.temperature / 2, equations.evaluations + patience
        if equations.evaluations > limit:
            break
    return coldest
