"""The potentials of a resistor network, given the currents that enter it: a graph Laplacian plus a diagonal.

A small network gets a dense Cholesky factor. The exact factor of a large one fills in, because bids form something
like a random graph. It gets conjugate gradients, preconditioned by Kyng and Sachdeva's approximate elimination.

Conductances range over twenty orders of magnitude. Pivots are therefore built from sums alone, never differences.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.conjugate_gradients import conjugate_gradients
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import inline, kernel


class Network(NamedTuple):
    """Edge e joins the nodes tail[e] and head[e] by `conductance[e]`. Each node has a conductance to `ground`."""

    tail: Ints
    head: Ints
    conductance: Floats
    ground: Floats


def factorise(network: Network) -> "DenseFactor | ApproximateFactor":
    """The quicker kind of factor. Raises `FloatingPointError` if the network is singular.

    Its `solve` gives the potentials at which each node passes on its `current`, to within its `tolerance`.
    """
    nodes, edges = len(network.ground), len(network.tail)
    dense = nodes <= settings.DENSE_NODES or nodes**3 <= settings.EDGE_COST * edges
    return DenseFactor(network) if dense else ApproximateFactor(network)


class DenseFactor:
    """Cholesky's factor, with the least padding of the diagonal that rounding needs."""

    def __init__(self, network: Network) -> None:
        for padding in settings.PADDINGS:
            # LAPACK is called directly, as SciPy's wrappers take longer than a small solve.
            self.factor, failed = lapack.dpotrf(_upper_triangle(network, padding).T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return
        raise FloatingPointError("Newton's equations are singular")

    def solve(self, current: Floats, tolerance: Floats) -> Floats:
        return lapack.dpotrs(self.factor, current, lower=1)[0]


class Elimination(NamedTuple):
    """Step s removes node order[s], whose conductances add up to pivot[s]. The neighbours that it has at that time are
    at start[s]:start[s + 1], each with its `share` of the pivot."""

    order: Ints
    pivot: Floats
    start: Ints
    neighbour: Ints
    share: Floats


class ApproximateFactor:
    """Conjugate gradients on the network, preconditioned by an elimination that adds no edges."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.try_diagonal = len(network.tail) > settings.WELL_CONNECTED * len(network.ground)

    @cached_property
    def elimination(self) -> Elimination:
        return _eliminate(self.network, np.argsort(self._per_node(None), kind="stable"))

    def solve(self, current: Floats, tolerance: Floats) -> Floats:
        multiply = partial(_currents, self.network)
        if self.try_diagonal:
            scale = partial(np.multiply, 1 / (self._per_node(self.network.conductance) + self.network.ground))
            found, self.try_diagonal = conjugate_gradients(
                multiply, scale, current, tolerance, settings.DIAGONAL_ITERATIONS
            )
            if self.try_diagonal:
                return found
        substitute = partial(_substitute, self.elimination)
        return conjugate_gradients(multiply, substitute, current, tolerance, settings.MAX_CG_ITERATIONS)[0]

    def _per_node(self, amounts: Floats | None) -> Floats:
        """Each node's total of its edges' amounts, or their number."""
        tail, head, _, ground = self.network
        return np.add(np.bincount(tail, amounts, len(ground)), np.bincount(head, amounts, len(ground)), dtype=float)


@kernel
def _upper_triangle(network: Network, padding: float) -> Floats:
    diagonal, matrix = network.ground.copy(), np.zeros((len(network.ground), len(network.ground)))
    for e in range(len(network.tail)):
        tail, head, conductance = network.tail[e], network.head[e], network.conductance[e]
        matrix[min(tail, head), max(tail, head)] -= conductance
        diagonal[tail] += conductance
        diagonal[head] += conductance
    for node in range(len(diagonal)):
        matrix[node, node] = diagonal[node] * (1 + padding)
    return matrix


@kernel
def _currents(network: Network, potential: Floats) -> Floats:
    """The current that leaves each node at these potentials."""
    current = network.ground * potential
    for e in range(len(network.tail)):
        tail, head = network.tail[e], network.head[e]
        flow = network.conductance[e] * (potential[tail] - potential[head])
        current[tail] += flow
        current[head] -= flow
    return current


class _EdgeLists(NamedTuple):
    """Linked lists of edges, each kept at the end that is eliminated first. Nodes are numbered by their step."""

    first: Ints
    following: Ints
    far_end: Ints
    conductance: Floats


@inline
def _link(edges: _EdgeLists, edge: int, one: int, other: int, conductance: float) -> None:
    near = min(one, other)
    edges.far_end[edge], edges.conductance[edge] = max(one, other), conductance
    edges.following[edge], edges.first[near] = edges.first[near], edge


@kernel
def _eliminate(network: Network, order: Ints) -> Elimination:
    """Remove the nodes in `order`. Exact elimination would join every pair of a node's neighbours. Instead each is
    joined to one neighbour of higher conductance, drawn so that the expected conductances are the exact ones."""
    count, size = len(order), len(network.tail)
    step_of = np.empty(count, np.int32)
    step_of[order] = np.arange(count)
    edges = _EdgeLists(np.full(count, -1, np.int32), np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size))
    for e in range(size):
        _link(edges, e, step_of[network.tail[e]], step_of[network.head[e]], network.conductance[e])
    pivot, start = network.ground[order], np.zeros(count + 1, np.int64)
    neighbour, share = np.empty(2 * size + count, np.int32), np.empty(2 * size + count)
    edge_to, star, stronger = np.full(count, -1, np.int32), np.empty(count, np.int32), np.zeros(count + 1)
    for step in range(count):
        degree = _sorted_star(edges, step, edge_to, star)
        stronger[degree] = 0.0
        for j in range(degree - 1, -1, -1):
            stronger[j] = stronger[j + 1] + edges.conductance[star[j]]
        ground, pivot[step] = pivot[step], pivot[step] + stronger[0]
        start[step + 1] = start[step] + degree
        if start[step + 1] > len(share):
            neighbour, share = np.concatenate((neighbour, neighbour)), np.concatenate((share, share))
        for j in range(degree):
            node, part = edges.far_end[star[j]], edges.conductance[star[j]] / pivot[step]
            neighbour[start[step] + j], share[start[step] + j] = order[node], part
            pivot[node] += part * ground
            if j + 1 < degree:
                partner = _draw(stronger, j + 1, degree, hash_to_unit(start[step] + j))
                _link(edges, star[j], node, edges.far_end[star[partner]], part * stronger[j + 1])
    return Elimination(order, pivot, start, neighbour, share)


@inline
def _sorted_star(edges: _EdgeLists, node: int, edge_to: Ints, star: Ints) -> int:
    """Merge a node's parallel edges, write the rest to `star` by rising conductance, and return their number."""
    degree, edge = 0, edges.first[node]
    while edge >= 0:
        if edge_to[edges.far_end[edge]] < 0:
            edge_to[edges.far_end[edge]] = star[degree] = edge
            degree += 1
        else:
            edges.conductance[edge_to[edges.far_end[edge]]] += edges.conductance[edge]
        edge = edges.following[edge]
    for j in range(degree):
        edge_to[edges.far_end[star[j]]] = -1
    # Shell's sort, since most stars are tiny and NumPy's sorts allocate.
    gap = degree
    while gap > 1:
        gap = gap // 3 if gap > 5 else 1
        for j in range(gap, degree):
            edge, place = star[j], j
            while place >= gap and edges.conductance[star[place - gap]] > edges.conductance[edge]:
                star[place] = star[place - gap]
                place -= gap
            star[place] = edge
    return degree


@inline
def _draw(tail_sums: Floats, low: int, end: int, chance: float) -> int:
    """Draw an index in low:end in proportion to some amounts, given their `tail_sums` and a uniform `chance`."""
    level = chance * tail_sums[low]
    while end - low > 1:
        middle = (low + end) // 2
        low, end = (middle, end) if tail_sums[middle] > level else (low, middle)
    return low


@inline
def hash_to_unit(number: int) -> float:
    """A number in [0, 1) that looks random, and is the same every time."""
    mixed = ((number & 0x7FFFFFFF) * 0x9E3779B1) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    return (((mixed ^ (mixed >> 13)) * 0x297A2D39) & 0xFFFFFFFF) / 2.0**32


@kernel
def _substitute(elimination: Elimination, current: Floats) -> Floats:
    """Pass each node's current on to its neighbours, and then find the potentials in the opposite order."""
    order, pivot, start, neighbour, share = elimination
    result = current.copy()
    for step in range(len(order)):
        passed = result[order[step]]
        for j in range(start[step], start[step + 1]):
            result[neighbour[j]] += share[j] * passed
    for step in range(len(order) - 1, -1, -1):
        potential = result[order[step]] / pivot[step]
        for j in range(start[step], start[step + 1]):
            potential += share[j] * result[neighbour[j]]
        result[order[step]] = potential
    return result
