"""The exact search on one subproblem: which paths are followed, from where, and when each is given up."""

from collections.abc import Callable, Iterator
from math import log

import numpy as np

from equilibrium.solvers.homotopy.continuation import COLD, cool, first_point, follow_arc
from equilibrium.solvers.homotopy.equations import Equations, Proximal
from equilibrium.solvers.homotopy.finish import Solution, finish
from equilibrium.solvers.homotopy.least_squares import cool_by_least_squares
from equilibrium.solvers.homotopy.newton import PathPoint, pseudo_transient
from equilibrium.solvers.homotopy.subproblems import Subproblem
from equilibrium.solvers.homotopy.work import Work
from equilibrium.support.checks import Floats

Report = Callable[[float], object]

# The first temperature of a search from scratch, and of one from given multipliers, which may be a few percent off.
_FIRST_TAU, _FIRST_TAU_NEAR = 0.3, 0.02
# Rivals move an advertiser's log spend no further than their own log multipliers, so this weight leaves one solution.
_PROXIMAL_WEIGHT = 2.0
# Later attempts perturb the log duals by about this much, which is enough to lead to another path.
_ATTEMPTS, _PERTURBATION = 8, 0.5
# An attempt is given up when this many evaluations have not halved the temperature.
_PATIENCE, _PATIENCE_NEAR = 1000, 200
# A long table is first solved on a sample, of this many rows for each advertiser but at least the second number.
# Samples then grow by the factor. Each is cooled until rows x τ is the last number, where single rows begin to matter.
_ROWS_EACH, _LEAST_ROWS, _GROWTH, _ROWS_TIMES_TAU = 25, 2_000, 8, 10.0
# Equilibria that smoothing destroys need exact coincidences, so they are sought only in markets of this few values.
_FEW_VALUES = 2_000
# A path that is lost below this temperature is still worth certifying.
_NEARLY_COLD = 1e-6


def solutions(problem: Subproblem, work: Work, report: Report) -> Iterator[Solution]:
    """A candidate from each attempt that gets far enough. `report` is told how much of the path has been covered."""
    duals, rng = problem.duals_for(problem.guess()), np.random.default_rng(0)
    proximal = Proximal(duals, _PROXIMAL_WEIGHT, _FIRST_TAU)
    for attempt in range(_ATTEMPTS):
        equations = Equations(problem, work)
        first = _by_samples(equations, proximal) if attempt == 0 else first_point(equations, proximal)
        if first is not None:
            points = (follow_arc if attempt % 2 else cool)(equations, first)
            last = _coldest(equations, first, points, _PATIENCE, report)
            if last.temperature < _NEARLY_COLD:
                yield finish(equations, last)
        # A random proximal term breaks the symmetries at which a path can branch.
        shift, scale = rng.normal(0, _PERTURBATION, (2, len(duals)))
        proximal = Proximal(duals + shift, _PROXIMAL_WEIGHT * np.exp(scale), _FIRST_TAU)


def solutions_near(problem: Subproblem, start: Floats, work: Work, report: Report) -> list[Solution]:
    """Candidates close to `start` (S x n), the closest first."""
    known = problem.active & (start > 0)
    duals, equations = problem.duals_for(np.where(known, start, problem.guess())), Equations(problem, work)

    def distance(solution: Solution) -> float:
        moved = abs(np.log(solution.multipliers / np.minimum(start, problem.ceilings)))
        return np.max(moved, where=known & ~problem.at_ceiling(solution.multipliers), initial=0)

    found = []
    if (first := _by_samples(equations, Proximal(duals, _PROXIMAL_WEIGHT, _FIRST_TAU_NEAR))) is not None:
        last = _coldest(equations, first, cool(equations, first), _PATIENCE_NEAR, report)
        if last.temperature < _NEARLY_COLD:
            found.append(finish(equations, last))
    small = sum(len(inventory.pieces.lines.left) for inventory in problem.inventories) <= _FEW_VALUES
    close = found and distance(found[0]) < _FIRST_TAU_NEAR
    if small and not close and (cold := cool_by_least_squares(equations, duals, _FIRST_TAU_NEAR)):
        found.append(finish(equations, cold))
    return sorted(found, key=distance)


def _by_samples(equations: Equations, proximal: Proximal) -> PathPoint | None:
    """A point on the path of `equations`. Long tables are first cooled on growing samples, which is cheaper."""
    here, rows = None, max(_ROWS_EACH * equations.count, _LEAST_ROWS)
    while True:
        own = equations.on_sample(rows)
        if here is not None:
            here = pseudo_transient(own, here.proximal, here.duals, here.temperature, 3 * here.temperature, 40)
        here = here or first_point(own, proximal)
        if own is equations:
            return here
        if here is not None:
            here = _coldest(own, here, cool(own, here, _ROWS_TIMES_TAU / rows), _PATIENCE_NEAR, lambda share: None)
        rows *= _GROWTH


def _coldest(
    equations: Equations, first: PathPoint, points: Iterator[PathPoint], patience: int, report: Report
) -> PathPoint:
    """The coldest of `points`, which are followed for as long as τ halves within `patience` evaluations."""
    coldest, goal, limit = first, first.temperature / 2, equations.evaluations + patience
    for point in points:
        if point.temperature < coldest.temperature:
            coldest = point
            report(min(max(log(point.temperature / _FIRST_TAU) / log(COLD / _FIRST_TAU), 0), 1))
        if point.temperature < goal:
            goal, limit = point.temperature / 2, equations.evaluations + patience
        if equations.evaluations > limit:
            break
    return coldest
