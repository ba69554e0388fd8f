"""Newton's equations for a working set. They are those of a resistor network, and are solved as such.

Each bidder is a node whose potential is the change in its log multiplier; the seller is the ground. Each line is
a node whose potential is the change in the log multiplier that it requires. Current is money. A line is joined to its
bidder (by its `link`, through a source of voltage), to its neighbours (by `resistance`) and to ground (by its spend).
So every piece is a ladder, and eliminating the ladders leaves a network of the bidders: the Schur complement.
"""

from typing import NamedTuple

import numpy as np

from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.division import Division
from equilibrium.solvers.interior_point.laplacian import Network, factorise
from equilibrium.solvers.interior_point.settings import NEGLIGIBLE_TRANSFER
from equilibrium.solvers.interior_point.working_set import WorkingSet
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import kernel


class Ladders(NamedTuple):
    """The factored ladders. For each line: its `conductance` to ground, with that of the lines to its left, and the
    share of a current `passing` on to the right."""

    start: Ints
    resistance: Floats
    conductance: Floats
    passing: Floats


class Direction(NamedTuple):
    """Changes in the bidders' log multipliers (the seller's last), and in the lines' required logs and spend."""

    logs: Floats
    required: Floats
    spend: Floats


class NewtonSystem:
    """The factored equations for one set of links, which are conductances: one for each line and saving."""

    def __init__(self, working: WorkingSet, division: Division, link: Floats) -> None:
        self.working, self.link = working, link
        self.ladders = _ladders(working.start, division.resistance, link + division.spend)
        few = len(working.budgets) <= settings.DENSE_NODES
        hubs = (working.lengths > settings.MAX_ELIMINATED_LINES) & (working.pieces.flat and not few)
        self.factor = factorise(self._network(division, hubs))
        self.scale = np.concatenate([working.budgets, division.price[working.start[:-1][hubs]]])

    def solve(self, voltage: Floats, budget_residual: Floats, error: float) -> Direction:
        """The direction in which each bidder's spend rises by its `budget_residual`, and each line's by
        link * (voltage + change in its bidder's log - change in its required log).

        An iterative solve is only as exact as an iterate with this `error` needs.
        """
        working, link, count = self.working, self.link, len(budget_residual)
        driven, required, current = link * voltage, np.zeros(len(link)), np.zeros(len(self.scale))
        required[: working.size] = _potentials(self.ladders, driven)
        current[:count] = budget_residual - working.per_bidder(link * (voltage - required))
        logs = np.zeros(count + 1)
        logs[:count] = self.factor.solve(current, settings.FORCING * error * self.scale)[:count]
        moved = logs[working.bidder]
        required[: working.size] = _potentials(self.ladders, driven + link * moved)
        return Direction(logs, required, link * (voltage + moved - required))

    def _network(self, division: Division, hubs: Flags) -> Network:
        """The bidders, and after them the `hubs`: flat pieces, each a single node, that are not eliminated."""
        working, size, count = self.working, self.working.size, len(self.working.budgets)
        at_hub = np.repeat(hubs, working.lengths)
        link = np.where(at_hub, 0, self.link[:size])
        tail, head, conductance = _couplings(self.ladders, working.bidder, working.lines_by_bidder, link, count + 1)
        to_ground = link * _potentials(self.ladders, division.spend)
        ground = working.per_bidder(np.concatenate([to_ground, self.link[size:]]))
        if hubs.any():
            hub = np.repeat(np.arange(hubs.sum()), working.lengths[hubs])
            tail, head = np.r_[tail, count + 1 + hub], np.r_[head, working.bidder[:size][at_hub]]
            conductance = np.r_[conductance, self.link[:size][at_hub]]
            ground = np.r_[ground, np.bincount(hub, division.spend[:size][at_hub])]
        return _ground_seller(Network(tail, head, conductance, ground), count)


def required_change(working: WorkingSet, division: Division, spend: Floats) -> Floats:
    """How the logs that the lines require change when their spend changes by `spend`."""
    return _potentials(_ladders(working.start, division.resistance, division.spend), spend)


@kernel
def _ladders(start: Ints, resistance: Floats, ground: Floats) -> Ladders:
    conductance, passing = np.empty_like(resistance), np.empty_like(resistance)
    for k in range(len(start) - 1):
        carried = 0.0
        for j in range(start[k], start[k + 1]):
            conductance[j] = ground[j] + carried
            passing[j] = 1 / (1 + resistance[j] * conductance[j])
            carried = conductance[j] * passing[j]
        # Nothing passes from one piece to the next.
        passing[start[k + 1] - 1] = 0.0
    return Ladders(start, resistance, conductance, passing)


@kernel
def _couplings(ladders: Ladders, bidder: Ints, by_bidder: Ints, link: Floats, count: int) -> tuple[Ints, Ints, Floats]:
    """The edges by which the ladders join the bidders. Going bidder by bidder lets parallel edges be added up."""
    start, resistance, conductance, passing = ladders
    impedance, pairs = np.empty(len(link)), 0
    for k in range(len(start) - 1):
        first, last = start[k], start[k + 1] - 1
        impedance[last] = 1 / conductance[last]
        for j in range(last - 1, first - 1, -1):
            impedance[j] = passing[j] * (resistance[j] + passing[j] * impedance[j + 1])
            pairs += j + 1 - first if link[j + 1] > 0 else 0
    most = min(pairs, count * count)
    tail, head, mutual = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    edge_to, edges = np.full(count, -1), 0
    for line in by_bidder:
        own, transfer = bidder[line], link[line] * impedance[line]
        for other in range(line - 1, -1, -1):
            transfer *= passing[other]
            if not transfer > NEGLIGIBLE_TRANSFER:
                break
            edge = edge_to[bidder[other]]
            if edge < 0 or tail[edge] != own:
                edge = edge_to[bidder[other]] = edges
                tail[edge], head[edge], mutual[edge] = own, bidder[other], 0.0
                edges += 1
            mutual[edge] += transfer * link[other]
    return tail[:edges], head[:edges], mutual[:edges]


@kernel
def _ground_seller(network: Network, seller: int) -> Network:
    """Turn the seller's edges into conductances to ground, and close the gap that it leaves in the numbering."""
    tail, head, conductance, ground = network
    kept = 0
    for e in range(len(tail)):
        one, other = tail[e] - (tail[e] > seller), head[e] - (head[e] > seller)
        if tail[e] == seller or head[e] == seller:
            ground[other if tail[e] == seller else one] += conductance[e]
        else:
            tail[kept], head[kept], conductance[kept] = one, other, conductance[e]
            kept += 1
    return Network(tail[:kept], head[:kept], conductance[:kept], ground)


@kernel
def _potentials(ladders: Ladders, current: Floats) -> Floats:
    """Each line's potential when `current` enters there and all bidders are held at 0."""
    start, resistance, conductance, passing = ladders
    potential = np.empty(len(passing))
    for k in range(len(start) - 1):
        carried, last = 0.0, start[k + 1] - 1
        for j in range(start[k], last + 1):
            potential[j] = current[j] + carried
            carried = potential[j] * passing[j]
        potential[last] /= conductance[last]
        for j in range(last - 1, start[k] - 1, -1):
            potential[j] = passing[j] * (potential[j + 1] + resistance[j] * potential[j])
    return potential
