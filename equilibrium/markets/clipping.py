"""Cut convex polytopes out of the unit cube.

A plane is four numbers (a, b, c, d), and stands for the function a x + b y + c z + d. As a half-space, it is the part
where that is at least 0. Qhull would need a point inside each polytope, and a solver's may be empty or a sliver.
"""

from typing import NamedTuple

import numpy as np

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_helper, kernel

# The label of a face that lies on the cube's own surface.
WALL = -1
_CORNERS = (np.arange(8)[:, None] >> np.arange(3) & 1).astype(float)
# Each corner's three neighbours, in the same direction around it, and the cube's edges in the form that `_cut` takes.
_NEIGHBOURS = [[v ^ 1, v ^ 4, v ^ 2] if v.bit_count() % 2 else [v ^ 1, v ^ 2, v ^ 4] for v in range(8)]
_REVERSE = np.array([3 * other + _NEIGHBOURS[other].index(v) for v in range(8) for other in _NEIGHBOURS[v]])


class Surfaces(NamedTuple):
    """The surfaces of `size` polytopes, as `triangles` (T x 3 x 3) that run anticlockwise as seen from outside.

    Triangle t belongs to `polytope[t]`, and lies on that polytope's half-space number `side[t]`, or on a `WALL`.
    """

    triangles: Floats
    polytope: Ints
    side: Ints
    size: int


def cut_out(halfspaces: Floats) -> Surfaces:
    """For each of P lists of H half-spaces (P x H x 4), the part of the cube that is in all of them."""
    found = _cut_out(np.array(halfspaces, float, order="C"), _CORNERS, _REVERSE).reshape(-1, 11)
    polytope, side = found[:, 9:].T.astype(int)
    return Surfaces(found[:, :9].reshape(-1, 3, 3).copy(), polytope, side, len(halfspaces))


@kernel
def _cut_out(halfspaces: Floats, corners: Floats, cube: Ints) -> Floats:
    """Eleven numbers for each triangle: its corners, its polytope and its side."""
    found = [0.0 for _ in range(0)]
    for p in range(len(halfspaces)):
        points, reverse, sides = corners, cube, np.full(len(cube), WALL)
        h = _first_to_cut(halfspaces[p], 0, points)
        while h < halfspaces.shape[1]:
            points, reverse, sides = _cut(points, reverse, sides, halfspaces[p, h], h)
            h = _first_to_cut(halfspaces[p], h + 1, points)
        walked = np.zeros(len(reverse), np.bool_)
        for first in range(len(reverse)):
            edge = first
            while not walked[edge]:
                walked[edge], ahead = True, _next(reverse[edge])
                if edge != first and ahead != first:
                    for corner in (first, edge, ahead):
                        for axis in range(3):
                            found.append(points[corner // 3, axis])
                    found.append(float(p))
                    found.append(float(sides[edge]))
                edge = ahead
    return np.array(found)


@kernel
def _cut(points: Floats, reverse: Ints, sides: Ints, plane: Floats, side: int) -> tuple[Floats, Ints, Ints]:
    """The part of a polytope that is in a half-space. The new face is labelled `side`.

    Vertex v has the edges 3v to 3v + 2. `reverse[e]` is the same edge from its other end, and `sides[e]` labels the
    face that e runs around. Where more than three faces meet, several vertices coincide. A cut then depends only on
    which vertices it removes, so rounding can never leave a hole in the surface.
    """
    heights, place, kept, inside = np.empty(len(points)), np.empty(len(points), np.int64), 0, False
    for v in range(len(points)):
        heights[v] = _height(plane, points[v])
        place[v], kept, inside = kept, kept + (heights[v] >= 0), inside or heights[v] > 0
    kept = size = kept * inside
    new_points, new_reverse, new_sides = (
        np.empty((4 * kept, 3)),
        np.empty(12 * kept, np.int64),
        np.full(12 * kept, side),
    )
    for old in range(len(reverse) * inside):
        v, other = old // 3, reverse[old] // 3
        if heights[v] < 0:
            continue
        edge = 3 * place[v] + old % 3
        new_points[place[v], old % 3], new_sides[edge] = points[v, old % 3], sides[old]
        new_reverse[edge] = 3 * place[other] + reverse[old] % 3
        if heights[other] < 0:
            along = heights[v] / (heights[v] - heights[other])
            for axis in range(3):
                new_points[size, axis] = points[v, axis] + along * (points[other, axis] - points[v, axis])
            new_reverse[edge], new_reverse[3 * size], new_sides[3 * size] = 3 * size, edge, sides[_next(old)]
            size += 1
    # Each face that was cut has two new vertices, and a walk around what is left of it leads from one to the other.
    for v in range(kept, size):
        edge = _next(new_reverse[3 * v])
        while edge < 3 * kept:
            edge = _next(new_reverse[edge])
        new_reverse[edge], new_reverse[3 * v + 2], new_sides[edge] = 3 * v + 2, edge, new_sides[3 * v]
    return new_points[:size], new_reverse[: 3 * size], new_sides[: 3 * size]


@bare_helper
def _first_to_cut(halfspaces: Floats, start: int, points: Floats) -> int:
    """The first half-space from `start` on that leaves out one of the points."""
    for h in range(start, len(halfspaces)):
        for v in range(len(points)):
            if _height(halfspaces[h], points[v]) < 0:
                return h
    return len(halfspaces)


@bare_helper
def _height(plane: Floats, point: Floats) -> float:
    return plane[0] * point[0] + plane[1] * point[1] + plane[2] * point[2] + plane[3]


@bare_helper
def _next(edge: int) -> int:
    """The next edge around the same vertex. A walk around a face leaves by the next after the one it came by."""
    return edge - edge % 3 + (edge + 1) % 3
