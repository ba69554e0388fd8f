"""An allocation of two or three features as convex polygons or polytopes, and the integrals that judge it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.markets.clipping import Surfaces, cut_out
from equilibrium.markets.cube import CONSTANT, Traffic, upper_envelope
from equilibrium.markets.market import Market
from equilibrium.markets.table import Table
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.errors import InputError

# Points this close are one vertex, and polytopes that reach no further into each other only touch.
_ROUNDING = 1e-14
# What is unsold is found by subtraction, which makes a smaller share of the traffic mostly rounding.
_LEAST_UNSOLD = 1e-6
# Values can all be 0 at a vertex, so their ratios are read this share of the way from it to the middle.
_INSIDE = 1e-8
_STRIPES = 12


@dataclass(frozen=True, eq=False, init=False)
class Polytopes:
    """Advertiser i gets the fraction `shares[i]` of the impressions in the convex hull of `vertices[i]` (k x d).

    One who wins nothing has no vertices. Those who tie have the same ones. A solver lists a polygon's anticlockwise.
    """

    vertices: tuple[Floats, ...]
    shares: Floats

    def __init__(self, vertices: Sequence[ArrayLike], shares: ArrayLike | None = None) -> None:
        if not np.iterable(vertices):
            raise InputError("vertices: expected a list of points for each advertiser")
        own = [checks.numbers(f"vertices[{i}]", points) for i, points in enumerate(vertices)]
        shapes = {points.shape[1:] for points in own if points.size} or {points.shape[1:] or (2,) for points in own}
        if shapes not in ({(2,)}, {(3,)}) or any(points.max(initial=0) > 1 for points in own):
            raise InputError("vertices: expected points of the unit square or the unit cube, for each advertiser")
        shares = checks.numbers("shares", np.ones(len(own)) if shares is None else shares, 1)
        if len(shares) != len(own) or shares.max() > 1:
            raise InputError(f"shares: expected a fraction for each of {len(own)} advertisers")
        (dimensions,) = shapes.pop()
        checks.settle(self, vertices=tuple(points.reshape(-1, dimensions) for points in own), shares=shares)

    @cached_property
    def regions(self) -> tuple[Ints, Ints]:
        """The distinct polytopes: the first advertiser who has each, and the number of each advertiser's."""
        seen: dict[bytes, int] = {}
        firsts = [seen.setdefault(points.tobytes(), i) for i, points in enumerate(self.vertices)]
        first, region = np.unique(firsts, return_inverse=True)
        return first, region

    @cached_property
    def halfspaces(self) -> Floats:
        """Those of each distinct polytope (R x H x 4), padded with ones that hold everywhere."""
        return _padded([_halfspaces(self.vertices[i]) for i in self.regions[0]])

    def parts(self, market: Market) -> list[tuple[int, Floats]]:
        """A map of two features, as polygons to draw in order, each with its advertiser or -1 for no traffic.

        A polygon that is shared is cut into upright stripes, with widths in proportion to the shares.
        """
        found = []
        for k, first in enumerate(self.regions[0]):
            points, holders = self.vertices[first], np.flatnonzero((self.regions[1] == k) & (self.shares > 0))
            if len(points) and self.shares[holders].tolist() == [1]:
                found.append((int(holders[0]), points))
            elif len(points):
                ends = np.linspace(points[:, 0].min(), points[:, 0].max(), _STRIPES + 1)
                cuts = ends[:-1, None] + (ends[1] - ends[0]) * np.r_[0, self.shares[holders].cumsum()]
                slabs = np.array([[[1, 0, 0, -low], [-1, 0, 0, high]] for own in cuts for low, high in pairwise(own)])
                parts = vertices_of(_cut_further(self.halfspaces[k], slabs.reshape(-1, 2, 4)), 2)
                found += [(int(i), part) for i, part in zip(np.tile(holders, _STRIPES), parts) if len(part)]
        for edges, density, order in zip(*market.cube.traffic, ([0, 1], [1, 0])):
            gaps = [(low, high) for (low, high), own in zip(pairwise(edges), density) if high > low and not own]
            found += [(-1, np.array([[low, 0], [high, 0], [high, 1], [low, 1]])[:, order]) for low, high in gaps]
        return found

    def as_table(self, market: Market, by_vertex: bool = False) -> tuple[Market, Floats]:
        """A table with the mean values in each distinct polytope and in what is unsold, and the shares of its rows.

        `by_vertex` gives a polytope a row beside each vertex instead, since ratios of values are extreme there.
        """
        planes, traffic = market.cube
        mass = traffic.moments(cut_out(self.halfspaces))[:, 3]
        shares, unsold = (self.regions[1] == np.arange(len(mass))[:, None]) * self.shares, 1 - mass.sum()
        if unsold > _LEAST_UNSOLD or not by_vertex:
            values = [(traffic.moments(_cut_further(own, planes[:, None])) * planes).sum(1) for own in self.halfspaces]
        if by_vertex:
            corners = [self.vertices[i] for i in self.regions[0]]
            rows = [market.values(own + _INSIDE * (own.mean(0) - own)) if len(own) else own for own in corners]
        else:
            rows = [np.maximum(own[None] / (size or 1), 0) for own, size in zip(values, mass)]
        if unsold > _LEAST_UNSOLD:
            rows.append(np.maximum(market.total_values / market.impressions - np.sum(values, 0), 0)[None] / unsold)
            mass, shares = np.r_[mass, unsold], np.vstack([shares, np.zeros(market.count)])
        kept = np.flatnonzero(mass > 0)
        sizes = np.array([len(rows[k]) for k in kept])
        table = Table(np.vstack([rows[k] for k in kept]), (mass[kept] / sizes).repeat(sizes))
        return market.replace(valuations=table, features=None), shares[kept].repeat(sizes, axis=0)


def vertices_of(surfaces: Surfaces, dimensions: int) -> list[Floats]:
    """The vertices of each polytope, or of each prism's polygon."""
    from scipy.spatial import KDTree

    found = []
    for corners in np.split(surfaces.triangles, surfaces.polytope.searchsorted(np.arange(1, surfaces.size))):
        points = np.unique(corners.reshape(-1, 3)[:, :dimensions].clip(0, 1) + 0.0, axis=0)
        points = np.delete(points, KDTree(points).query_pairs(_ROUNDING, output_type="ndarray")[:, 1], axis=0)
        hull = _hull(points)
        found.append(points[hull.vertices if hull else []])
    return found


def _hull(points: Floats) -> Any:
    """Qhull's convex hull, or None if the points are flat."""
    from scipy.spatial import ConvexHull, QhullError

    if len(points) <= points.shape[1] or np.linalg.svd(points - points.mean(0), compute_uv=False)[-1] < _ROUNDING:
        return None
    try:
        return ConvexHull(points)
    except QhullError:
        # Qhull cannot merge some nearly coincident faces. It then moves the points by about 1e-11.
        return ConvexHull(points, qhull_options="QJ")


def _halfspaces(points: Floats) -> Floats:
    if not (hull := _hull(points)):
        return -CONSTANT[None]
    outward = np.unique(hull.equations, axis=0)
    return -np.insert(outward, [2] * (3 - points.shape[1]), 0, axis=1)


def _padded(lists: Sequence[Floats]) -> Floats:
    most = max(map(len, lists))
    return np.array([np.vstack([own, np.tile(CONSTANT, (most - len(own), 1))]) for own in lists])


def _cut_further(polytope: Floats, lists: Floats) -> Surfaces:
    """The parts of one polytope (H x 4) that are in each of several lists of half-spaces (P x K x 4)."""
    own = polytope[(polytope != CONSTANT).any(1)]
    return cut_out(np.concatenate([lists, np.broadcast_to(own, (len(lists), *own.shape))], axis=1))


def judge(market: Market, multipliers: Floats, allocation: Polytopes) -> tuple[Floats, Floats, Floats, float, float]:
    """Each advertiser's value, impressions and cost at the highest bids; the bids above the reserve that go unsold;
    and the share of the traffic that is given out twice. All are integrals over the hulls of the vertices."""
    (planes, traffic), region, shapes = market.cube, allocation.regions[1], allocation.halfspaces
    given = np.bincount(region, allocation.shares)
    value = (traffic.moments(cut_out(np.concatenate([shapes[region], planes[:, None]], axis=1))) * planes).sum(1)
    mass = traffic.moments(cut_out(shapes))[:, 3]
    # The price is linear in each cell of the envelope, so it is integrated over the parts that a polytope has of them.
    bids = np.vstack([market.reserve * CONSTANT, multipliers[:, None] * planes])
    envelope = upper_envelope(bids)
    borders = [np.unique(envelope.side[(envelope.polytope == k) & (envelope.side >= 0)]) for k in range(len(bids))]
    cells = _padded(
        [bids[k] - bids[own] if k in envelope.polytope else -CONSTANT[None] for k, own in enumerate(borders)]
    )
    cost, overlap = np.zeros(len(shapes)), float(np.maximum(given - 1, 0) @ mass)
    for k, others, moments in _intersections(traffic, shapes, cells):
        cost[k] = (moments * bids[others]).sum()
    for k, others, moments in _intersections(traffic, shapes, shapes, later_only=True):
        overlap += float(np.minimum(given[k], given[others]) @ moments[:, 3])
    above_reserve = (traffic.moments(envelope) * (bids - bids[0])).sum()
    unsold = max(above_reserve - np.minimum(given, 1) @ (cost - market.reserve * mass), 0)
    scale = market.impressions * allocation.shares
    return scale * value, scale * mass[region], scale * cost[region], market.impressions * float(unsold), overlap


def _intersections(
    traffic: Traffic, these: Floats, those: Floats, later_only: bool = False
) -> Iterator[tuple[int, Ints, Floats]]:
    """For each of `these` polytopes: its number, the numbers of `those` that it may meet, and the moments of each
    intersection. Most pairs are skipped, because one lies wholly beyond a face of the other."""
    corners, owner, _, _ = cut_out(those)
    points = np.unique(np.c_[owner.repeat(3), corners.reshape(-1, 3), np.ones(3 * len(owner))], axis=0)
    present, first = np.unique(points[:, 0].astype(int), return_index=True)
    for k, own in enumerate(these):
        highest = np.maximum.reduceat(own @ points[:, 1:].T, first, axis=1)
        others = present[(highest.min(0) > _ROUNDING) & (present > (k if later_only else -1))]
        yield k, others, traffic.moments(_cut_further(own, those[others]))
