"""Linear valuations of two or three features as planes over the unit cube, and exact integrals of its traffic.

A market of two features gets a third that nothing depends on, so that its polygons are prisms.
"""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.markets.clipping import WALL, Surfaces, cut_out
from equilibrium.markets.distributions import Density, Distribution, Uniform
from equilibrium.markets.features import Independent
from equilibrium.markets.functions import Linear, Stack
from equilibrium.markets.lazy import row_blocks
from equilibrium.support.checks import Floats
from equilibrium.support.compiled import bare_helper, kernel

# A face is sliced into the bins that it crosses. If those can be more than this, sampling is quicker.
MOST_BINS_ACROSS = 2**14
# Every pair of advertisers is compared, so the time grows with their square. This many take over a minute.
MOST_PLANES = 3000
# The plane that is 1 everywhere.
CONSTANT = np.array([0, 0, 0, 1.0])
# A face may lie on the edge of a bin. Its density is then read this far inside its polytope.
_INWARD = 1e-12
# A plane whose peak is under this share of its coefficients' sizes has no value: single precision errs by that.
_NO_VALUE = 1e-6


def _planes_of(valuations: Any) -> Floats | None:
    """Each advertiser's value, before it is cut off at 0, as a plane (n x 4). None if there is no such form."""
    if isinstance(valuations, Stack):
        parts = [own for own in map(_planes_of, valuations.parts) if own is not None]
        return np.concatenate(parts) if len(parts) == len(valuations.parts) else None
    if type(valuations) is not Linear or valuations.dimensions not in (2, 3):
        return None
    return np.c_[np.pad(valuations.weights, ((0, 0), (0, 3 - valuations.dimensions))), valuations.intercept]


class Traffic(NamedTuple):
    """Three independent histograms. Row k has feature k's `edges`, padded with 1s, and its `density` after each."""

    edges: Floats
    density: Floats

    @classmethod
    def of(cls, features: Distribution) -> "Traffic | None":
        parts = features.marginals if isinstance(features, Independent) else ()
        if len(parts) not in (2, 3) or not all(
            isinstance(one, Density) and one.exact and one.stepwise for one in parts
        ):
            return None
        if max(len(one.breaks) - 1 for one in parts) ** (len(parts) - 1) > MOST_BINS_ACROSS:
            return None
        parts = (*parts, Uniform())[:3]
        return cls._padded([(one.breaks, one.density((one.breaks[:-1] + one.breaks[1:]) / 2)) for one in parts])

    @classmethod
    def _padded(cls, histograms: list[tuple[Floats, Floats]]) -> "Traffic":
        most = max(len(own) for own, _ in histograms)
        edges, density = np.ones((3, most)), np.zeros((3, most))
        for k, (own, heights) in enumerate(histograms):
            edges[k, : len(own)], density[k, : len(heights)] = own, heights
        return cls(edges, density)

    @property
    def contrast(self) -> float:
        """The least ratio of a bin's density to the peak of its feature."""
        return float((self.density / self.density.max(1, keepdims=True))[:, :-1][np.diff(self.edges) > 0].min())

    def ends(self) -> tuple[Floats, Floats]:
        """Where each feature's traffic starts, and where it ends."""
        used = self.density[:, :-1] > 0
        return self.edges[:, :-1].min(1, where=used, initial=1), self.edges[:, 1:].max(1, where=used, initial=0)

    def blurred(self, bins: int) -> "Traffic":
        """The traffic, spread evenly within that many equal bins of each feature that has more."""
        histograms = []
        for edges, density in zip(*self):
            coarse = np.linspace(0, 1, bins + 1) if (edges < 1).sum() > bins else np.unique(edges)
            below = np.interp(coarse, edges, np.r_[0, np.cumsum(density[:-1] * np.diff(edges))])
            histograms.append((coarse, np.diff(below) / np.diff(coarse)))
        return self._padded(histograms)

    def lifted(self, least: float) -> "Traffic":
        """The same amount of traffic, with every density at least that share of its feature's peak."""
        density = np.maximum(self.density, least * self.density.max(1, keepdims=True))
        return self._replace(density=density / (density[:, :-1] * np.diff(self.edges)).sum(1, keepdims=True))

    def moments(self, surfaces: Surfaces) -> Floats:
        """The integrals of x, y, z and 1 over each polytope (P x 4). Times a plane, they give that plane's integral."""
        return self.integrals(surfaces, np.zeros((surfaces.size, 4)))[0]

    def integrals(self, surfaces: Surfaces, planes: Floats) -> tuple[Floats, Floats]:
        """The `moments`, and over each inner triangle the integral of the square of its polytope's one of `planes`."""
        left, xs = np.ones(surfaces.size), surfaces.triangles[:, :, 0]
        np.minimum.at(left, surfaces.polytope, xs.min(1))
        moments, squares = self._fluxes(surfaces, planes, left)
        if self.contrast > 0:
            return moments, squares
        # A polytope's traffic may be a speck at one end of all traffic, which a flux through the rest would drown.
        np.maximum.at(right := np.zeros(surfaces.size), surfaces.polytope, xs.max(1))
        low, high = (end[0] for end in self.ends())
        nearer = np.where(moments[:, 0] > moments[:, 3] * (low + high) / 2, high, low)
        return self._fluxes(surfaces, planes, nearer.clip(left, right))

    def _fluxes(self, surfaces: Surfaces, planes: Floats, origins: Floats) -> tuple[Floats, Floats]:
        # The flux is along x, so it crosses only two of the cube's walls.
        needed = (surfaces.side != WALL) | (np.ptp(surfaces.triangles[:, :, 0], axis=1) == 0)
        found, owner = np.zeros((len(needed), 5)), surfaces.polytope[needed]
        mass = self.density[0, :-1] * np.diff(self.edges[0])
        below = np.cumsum(np.c_[[0, 0], [mass, mass * (self.edges[0, :-1] + self.edges[0, 1:]) / 2]], axis=1)
        found[needed] = _integrate(surfaces.triangles[needed], planes[owner], origins[owner], self, below)
        moments = [np.bincount(surfaces.polytope, column, surfaces.size) for column in found.T[:4]]
        return np.array(moments, float).T, found[:, 4]


class Cube(NamedTuple):
    """A market's valuations as `planes` (n x 4), with its `traffic`."""

    planes: Floats
    traffic: Traffic

    @classmethod
    def of(cls, valuations: Any, features: Distribution) -> "Cube | None":
        planes = _planes_of(valuations)
        if planes is None or len(planes) > MOST_PLANES or (traffic := Traffic.of(features)) is None:
            return None
        return cls(planes * (peaks(planes, *traffic.ends()) > _NO_VALUE * abs(planes).sum(1))[:, None], traffic)


def peaks(planes: Floats, low: Floats | float = 0, high: Floats | float = 1) -> Floats:
    """The highest point of each plane over a box, which by default is the cube."""
    return np.maximum(planes[:, :3] * low, planes[:, :3] * high).sum(1) + planes[:, 3]


def upper_envelope(planes: Floats, rest: Floats | None = None) -> Surfaces:
    """Where each plane is the highest, which among equal planes is the first. Side j of a polytope is plane j.

    `rest` is added to the planes, and has what rounding lost of them. It places the border of nearly equal ones.
    """
    parts, order = [], np.arange(len(planes))
    for rows in row_blocks(len(planes), planes.size):
        lead = planes[rows, None] - planes
        if rest is not None:
            lead += rest[rows, None] - rest
        lead[~lead.any(2) & (order < order[rows, None])] = -CONSTANT
        triangles, polytope, side, _ = cut_out(lead)
        parts.append((triangles, polytope + rows.start, side))
    triangles, polytope, side = map(np.concatenate, zip(*parts))
    return Surfaces(triangles, polytope, side, len(planes))


@kernel
def _integrate(triangles: Floats, planes: Floats, origins: Floats, traffic: Traffic, below: Floats) -> Floats:
    """Five integrals over each triangle (T x 5). `below` has the first feature's mass and moment up to each edge.

    The first four are the fluxes of fields along x whose divergences are x, y, z and 1 times the density, so over a
    whole surface they add up to the moments. The fields are 0 where x is at `origins`, and an origin near a small
    polytope's traffic keeps its digits. Within a bin every integrand is quadratic, and so its mean over a triangle is
    its mean at the middles of the three sides.
    """
    found, parts, (edges, density) = np.zeros((len(triangles), 5)), np.empty((5, 32, 3)), traffic
    for t in range(len(triangles)):
        for k in range(9):
            parts[0, k // 3, k % 3] = triangles[t, k // 3, k % 3]
        outward, plane = _area(parts[0], 1), planes[t]
        first_x, last_x = _bins(parts[0], 3, 0, edges[0], outward[0])
        origin, home = origins[t], _bin_of(edges[0], origins[t])
        for i in range(first_x, last_x + 1):
            start, mass_before, moment_before = origin, 0.0, 0.0
            if i != home:
                # The edges by which the way from the origin leaves its own bin, and enters this one.
                leaves, enters = (home + 1, i) if i > home else (home, i + 1)
                start, rest = edges[0, enters], density[0, home] * (edges[0, leaves] - origin)
                mass_before = below[0, enters] - below[0, leaves] + rest
                moment_before = below[1, enters] - below[1, leaves] + rest * (edges[0, leaves] + origin) / 2
            size_x = _in_bin(parts, 3, 0, edges[0], i, first_x, last_x)
            first_y, last_y = _bins(parts[1], size_x, 1, edges[1], outward[1])
            for j in range(first_y, last_y + 1):
                size_y = _in_bin(parts, size_x, 1, edges[1], j, first_y, last_y)
                first_z, last_z = _bins(parts[2], size_y, 2, edges[2], outward[2])
                for k in range(first_z, last_z + 1):
                    polygon, weight = parts[3], density[1, j] * density[2, k] / 3
                    for v in range(1, _in_bin(parts, size_y, 2, edges[2], k, first_z, last_z) - 1):
                        area = _area(polygon, v)
                        flux, size = weight * area[0], weight * np.sqrt(area[0] ** 2 + area[1] ** 2 + area[2] ** 2)
                        for a, b in ((0, v), (v, v + 1), (v + 1, 0)):
                            x, y = (polygon[a, 0] + polygon[b, 0]) / 2, (polygon[a, 1] + polygon[b, 1]) / 2
                            z, within = (polygon[a, 2] + polygon[b, 2]) / 2, density[0, i] * (x - start)
                            mass, height = mass_before + within, plane[0] * x + plane[1] * y + plane[2] * z + plane[3]
                            found[t, 0] += flux * (moment_before + within * (x + start) / 2)
                            found[t, 1] += flux * mass * y
                            found[t, 2] += flux * mass * z
                            found[t, 3] += flux * mass
                            found[t, 4] += size * density[0, i] * height**2
    return found


@bare_helper
def _area(polygon: Floats, v: int) -> tuple[float, float, float]:
    """The area of the triangle of vertices 0, v and v + 1, as a vector that is normal to it."""
    ax, ay, az = polygon[v, 0] - polygon[0, 0], polygon[v, 1] - polygon[0, 1], polygon[v, 2] - polygon[0, 2]
    bx, by, bz = polygon[v + 1, 0] - polygon[0, 0], polygon[v + 1, 1] - polygon[0, 1], polygon[v + 1, 2] - polygon[0, 2]
    return (ay * bz - az * by) / 2, (az * bx - ax * bz) / 2, (ax * by - ay * bx) / 2


@bare_helper
def _bins(polygon: Floats, size: int, axis: int, edges: Floats, outward: float) -> tuple[int, int]:
    """The first and the last bin of one feature that a polygon reaches."""
    low, high = 1.0, 0.0
    for v in range(size):
        low, high = min(low, polygon[v, axis]), max(high, polygon[v, axis])
    if high - low < _INWARD:
        low = high = low - _INWARD if outward > 0 else high + _INWARD
    return _bin_of(edges, low), _bin_of(edges, high)


@bare_helper
def _bin_of(edges: Floats, point: float) -> int:
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= point and edges[middle] < 1 else (low, middle)
    return low


@bare_helper
def _in_bin(parts: Floats, size: int, axis: int, edges: Floats, k: int, first: int, last: int) -> int:
    """Put the part of the polygon `parts[axis]` that is in bin k into `parts[axis + 1]`, and return its size."""
    size = _beyond(parts[axis], size, axis, edges[k] if k > first else -1.0, 1.0, parts[4])
    return _beyond(parts[4], size, axis, edges[k + 1] if k < last else 2.0, -1.0, parts[axis + 1])


@bare_helper
def _beyond(polygon: Floats, size: int, axis: int, edge: float, sign: float, out: Floats) -> int:
    """Sutherland and Hodgman's clipping of a polygon to one side of an edge."""
    count = 0
    for v in range(size):
        ahead = v + 1 if v + 1 < size else 0
        here, there = sign * (polygon[v, axis] - edge), sign * (polygon[ahead, axis] - edge)
        if here >= 0:
            for k in range(3):
                out[count, k] = polygon[v, k]
            count += 1
        if (here >= 0) != (there >= 0):
            for k in range(3):
                out[count, k] = polygon[v, k] + here / (here - there) * (polygon[ahead, k] - polygon[v, k])
            count += 1
    return count
