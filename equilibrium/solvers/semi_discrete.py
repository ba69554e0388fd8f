"""The exact equilibrium of linear valuations of two or three features, by a damped Newton method.

Each bid is a plane, so each advertiser wins the convex cell in which its plane is the highest. The dual's gradient is
spend less budget, an integral over the cells, and its Hessian is an integral over their shared faces. As in
semi-discrete optimal transport, steps are kept short enough that no cell that is needed vanishes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from equilibrium.answers.certificate import EXACT
from equilibrium.answers.polytopes import Polytopes, vertices_of
from equilibrium.answers.result import Equilibrium, conclude
from equilibrium.markets.clipping import Surfaces, cut_out
from equilibrium.markets.cube import Traffic, upper_envelope
from equilibrium.markets.lazy import row_blocks
from equilibrium.markets.market import Market
from equilibrium.solvers.proportional import Groups
from equilibrium.support.checks import Flags, Floats, Progress

# Spend is met to within this share, unless rounding stops the progress sooner.
_TOLERANCE = 1e-13
# From this error down, a step that does not halve it has met the rounding errors.
_ROUNDING = 1e-9
# A step aims to change no group's spend by more than this factor.
_GROWTH = 4
_MOST_STEPS, _SHORTEST_STEP = 2000, 1e-12
# From one stage to the next, bins get this many times finer, and the least density this many times lower.
_SHARPENING = 4
# A cell in a bin without traffic has no derivatives. So until the last stage, such a bin has this share of the peak.
_LEAST_DENSITY = 1e-12
# A stage that only prepares the next meets each spend to within this share.
_ROUGH = 0.2
# Valuations that differ by less than this share count as proportional. The second is tried if the first fails.
_PROPORTIONAL = (1e-9, 3e-8)


class Cells(NamedTuple):
    """Where each plane is the highest, and its `spend` there for each impression.

    `conductance[i, j]` is the money that i takes from j for each unit by which its log multiplier gains on j's.
    """

    surfaces: Surfaces
    spend: Floats
    conductance: sparse.csr_array

    @classmethod
    def of(cls, traffic: Traffic, planes: Floats, rest: Floats) -> "Cells":
        surfaces = upper_envelope(planes, rest)
        moments, squares = traffic.integrals(surfaces, planes)
        shared = surfaces.side >= 0
        holder, taker = surfaces.polytope[shared], surfaces.side[shared]
        slope = np.linalg.norm((planes[holder] - planes[taker] + (rest[holder] - rest[taker]))[:, :3], axis=1)
        rates = sparse.csr_array((squares[shared] / slope, (taker, holder)), (len(planes),) * 2)
        return cls(surfaces, np.maximum((moments * planes).sum(1), 0), rates)


@dataclass(frozen=True)
class _Bids:
    """Each group's `level`, and the plane that it bids, in twice the usual precision: `planes` + `rest`."""

    level: Floats
    planes: Floats
    rest: Floats

    def moved(self, growth: Floats, least: Floats, most: Floats) -> "_Bids":
        """The bids times 1 + `growth`, with each level stopped at its bounds."""
        level = np.clip(free := self.level * (1 + growth), least, most)
        growth = np.where(level == free, growth, (level - self.level) / np.maximum(self.level, 1e-300))[:, None]
        change = self.rest + (self.planes + self.rest) * growth
        planes = self.planes + change
        return _Bids(level, planes, change - (planes - self.planes))


def solve_semi_discrete(market: Market, progress: Progress | None = None) -> Equilibrium:
    """The answer, whose certificate can fail where a cell is too thin for floating-point numbers."""
    for groups in _groupings(market):
        bids = _start(groups)
        for traffic, tolerance in _stages(market.cube.traffic):
            bids, cells = _newton(groups, traffic, bids, tolerance, progress)
        multipliers, shares = groups.share_out(bids.level, cells.spend)
        vertices = vertices_of(cells.surfaces, market.features.dimensions)
        won = [vertices[k][: None if share > 0 else 0] for k, share in zip(groups.group, shares)]
        allocation = Polytopes(won, shares * [len(own) > 0 for own in won])
        if (answer := conclude(market, "semi-discrete Newton", multipliers, allocation, EXACT)).certificate.passed:
            break
    return answer


def _groupings(market: Market) -> Iterator[Groups]:
    """The strict grouping, and then the loose one if that differs."""
    strict, loose = _PROPORTIONAL
    yield (first := Groups.of(market, strict))
    if ((second := Groups.of(market, loose)).group != first.group).any():
        yield second


def _stages(traffic: Traffic) -> Iterator[tuple[Traffic, float]]:
    """Traffic that goes from uniform to the market's own, each with a tolerance. Steps are short where the density
    jumps, so the cells first find their places while the jumps are few and low."""
    bins, least = 1, 1.0
    while bins < traffic.edges.shape[1] - 1 or least > max(traffic.contrast, _LEAST_DENSITY):
        yield traffic.blurred(bins).lifted(least), _ROUGH
        bins, least = bins * _SHARPENING, least / _SHARPENING
    yield traffic, _TOLERANCE


def _start(groups: Groups) -> _Bids:
    """Bids under which every group that needs a cell has one.

    Each plane is divided by the norm of its positive part at some points. By the Cauchy-Schwarz inequality, it is then
    the highest at the mean of those points, weighted by its own values.
    """
    corners, owner, _, _ = cut_out(groups.shapes[:, None])
    middles = np.array([corners[owner == k].mean((0, 1)) for k in range(len(groups.shapes))])
    points = np.unique((corners + middles[owner, None]).reshape(-1, 3) / 2, axis=0)
    squares = np.zeros(len(groups.shapes))
    for rows in row_blocks(len(points), len(squares)):
        squares += (np.maximum(points[rows] @ groups.shapes[:, :3].T + groups.shapes[:, 3], 0) ** 2).sum(0)
    level = np.sqrt(squares[0] / squares)
    # From below, one step can stop many bids at their ceilings. From above, each step uncovers only a few more cells.
    headroom = (groups.highest / level)[groups.highest > groups.reserve]
    level *= max(groups.reserve, headroom.min(initial=groups.budgets.sum()))
    # Lowering a bid only enlarges the other cells. A group at its highest level needs none.
    level = np.minimum(level, groups.highest)
    return _Bids(level, level[:, None] * groups.shapes, np.zeros(groups.shapes.shape))


def _newton(
    groups: Groups, traffic: Traffic, bids: _Bids, tolerance: float, progress: Progress | None
) -> tuple[_Bids, Cells]:
    cells, error, length = Cells.of(traffic, bids.planes, bids.rest), np.inf, 1.0
    for _ in range(_MOST_STEPS):
        least, most = groups.demand(bids.level)
        spend, wanted, free = cells.spend, np.clip(cells.spend, least, most), least == most
        errors, before = abs(spend - wanted) / np.maximum(wanted, 1e-300), error
        if (error := errors.max()) < tolerance or before / 2 < error < _ROUNDING:
            break
        if progress:
            progress("Newton's method", float(np.mean(errors < 0.01)))
        wanted = np.clip(wanted, spend / _GROWTH, spend * _GROWTH)
        direction, free = _direction(cells, wanted - spend, free | (errors > _TOLERANCE), at_kink=~free)
        length, kinks = min(1, 4 * length, 0.75 / max(direction.max(), 0.75)), groups.kinks_around(bids.level)
        while length > _SHORTEST_STEP:
            # The step is straight in 1 / level, in which the bids that leave no cell empty are a convex set.
            step = length * direction
            tried = bids.moved(step / (1 - step), *kinks)
            found, (least, most) = Cells.of(traffic, tried.planes, tried.rest), groups.demand(tried.level)
            expected = spend + length * free * (wanted - spend)
            starved = found.spend < np.minimum(expected, least) / 2
            flooded = found.spend > 2 * _GROWTH * np.max([spend, wanted, most], axis=0)
            # The dual is convex, so it has fallen if its slope along the step is not yet steeply upward.
            falls = (found.spend - wanted) @ direction <= (wanted - spend) @ direction / 2
            new_kink = (free & (least < most) & (tried.level != bids.level)).any()
            if not (starved | flooded).any() and (falls or new_kink or error < _ROUNDING):
                break
            length /= 2
        else:
            break
        bids, cells = tried, found
    return bids, cells


def _direction(cells: Cells, shortfall: Floats, free: Flags, at_kink: Flags) -> tuple[Floats, Flags]:
    """Newton's step in log levels, and who takes it. A group leaves a kink only the way that its spend calls for."""
    rates = (cells.conductance + cells.conductance.T) / 2
    hessian, free = sparse.csc_array(sparse.diags_array(cells.spend + rates.sum(1)) - rates), free & (cells.spend > 0)
    while True:
        direction = np.zeros(len(free))
        if free.any():
            scale = sparse.diags_array(hessian.diagonal()[free] ** -0.5)
            direction[free] = scale @ spsolve(scale @ hessian[free][:, free] @ scale, scale @ shortfall[free])
        if not (wrong := at_kink & (direction * shortfall < 0)).any():
            return direction, free
        free = free & ~wrong
