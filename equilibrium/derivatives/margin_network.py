"""How log multipliers respond to a small change in a budget, computed on a resistor network of the margins.

Potentials are changes in log multipliers, and a change in a budget is a current. Each advertiser is joined to ground by
its spend, and a contact is a resistor. Bidders who tie both ways are one node, and those who cannot move are the
ground. At a kink some resistors conduct one way only. Newton's method finds which of them do, for each budget in turn.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from equilibrium.derivatives.margins import Contacts, TiedPairs
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.errors import SolveError

# A one-way tie has no resistance. It gets this many times the conductance at its ends, which errs by only 1e-8.
RIGID = 1e8
# Rates and responses that agree this closely are the same.
SAME = 1e-6
# Newton's method takes two or three steps. From this many on it is going in circles, and takes half steps.
FULL_STEPS = 10
MAX_STEPS = 200

Edges = tuple[Ints, Ints, Floats]
Solvers = dict[bytes, Callable[[Floats], Floats]]


class MarginNetwork:
    """`node[i]` is bidder i's node, and node 0 is the ground. `fixed` bidders belong to it."""

    def __init__(self, spend: Floats, fixed: Flags, ties: TiedPairs, contacts: Contacts) -> None:
        size = len(spend)
        merged = np.where(fixed, size - 1, np.arange(size))
        links = _graph(merged[ties.taker], merged[ties.holder], np.ones(len(ties.taker)), size)
        label = csgraph.connected_components(links, connection="strong")[1][merged]
        self.node = np.unique(np.where(label == label[-1], -1, label), return_inverse=True)[1]
        self.size = int(self.node.max()) + 1
        self.contacts = contacts
        self._to_ground = np.bincount(self.node, spend, self.size)
        lone, self._groups = self._by_place(contacts)
        self._lone = contacts.taker[lone], contacts.holder[lone], 1 / contacts.resistance[lone]
        rates = _graph(self.node[self._lone[0]], self.node[self._lone[1]], self._lone[2], self.size)
        self._both_ways = sparse.triu(rates.minimum(rates.T)).tocoo()
        excess = (rates - rates.T).multiply(rates > (1 + SAME) * rates.T).tocoo()
        taker, holder = np.unique(self.node[np.array(ties)], axis=1)
        taker, holder = taker[taker != holder], holder[taker != holder]
        stiffness = np.r_[0, (self._to_ground + rates.sum(0) + rates.sum(1))[1:]]
        rigid = RIGID * np.maximum(stiffness[taker], stiffness[holder])
        self._one_way = np.r_[excess.row, taker], np.r_[excess.col, holder], np.r_[excess.data, rigid]

    def respond(self) -> tuple[Floats, Flags]:
        """Each node's response (rows) to a rise in each budget (columns), and which budgets are at a kink."""
        rising, kinks = np.zeros((self.size, self.size)), np.zeros(self.size, bool)
        if self.size == 1:
            return rising, kinks
        hessian = self._matrix(self._conducting(np.zeros(self.size)))
        # A table has no contacts, so its matrix is diagonal.
        rising[1:, 1:] = np.linalg.inv(hessian.toarray()) if self._both_ways.nnz else np.diag(1 / hessian.diagonal())
        if len(self._one_way[0]) or self._groups:
            known: Solvers = {}
            for node in range(1, self.size):
                up, down = (self._solve_kink(node, sign, sign * rising[:, node], known) for sign in (1, -1))
                rising[:, node], kinks[node] = up, abs(up + down).max() > 10 * SAME * up.max()
        return rising, kinks

    def losses(self, moves: Floats) -> Floats:
        """The money that each bidder who stands still loses at contacts, for each column of bidders' `moves`."""
        lost = _graph(self._lone[1], self._lone[0], self._lone[2], len(moves)) @ moves
        for group in self._groups:
            taker, holder, _, resistance = (column[group] for column in self.contacts)
            lost[holder[0]] += (moves[taker] / resistance[:, None]).max(0)
        return lost

    def _by_place(self, contacts: Contacts) -> tuple[Ints, list[Ints]]:
        """The contacts that are alone at their place, and groups of those that share one, each by rising resistance.

        Of takers in the same node, only the one with the least resistance counts.
        """
        order = np.lexsort((contacts.resistance, contacts.place))
        order = order[self.node[contacts.taker[order]] != self.node[contacts.holder[order]]]
        _, first = np.unique(contacts.place[order] * self.size + self.node[contacts.taker[order]], return_index=True)
        order = order[np.sort(first)]
        _, start, count = np.unique(contacts.place[order], return_index=True, return_counts=True)
        return order[start[count == 1]], [order[k : k + many] for k, many in zip(start[count > 1], count[count > 1])]

    def _solve_kink(self, node: int, sign: int, moves: Floats, known: Solvers) -> Floats:
        """The response to one budget's rise or fall, by Newton's method from `moves`. `known` caches recent factors."""
        current = sign * (np.arange(1, self.size) == node).astype(float)
        for step in range(MAX_STEPS):
            edges = self._conducting(moves)
            if step == 0 and not len(edges[0]):
                return moves
            if (key := np.array(edges).tobytes()) not in known:
                if len(known) > FULL_STEPS:
                    del known[next(iter(known))]
                known[key] = splu(self._matrix(edges)).solve
            found = np.r_[0, known[key](current)]
            if abs(found - moves).max() <= SAME * abs(found).max():
                return found
            moves = found if step < FULL_STEPS else (moves + found) / 2
        raise SolveError("the derivatives did not settle at this kink; compare two solves with a small change instead")

    def _conducting(self, moves: Floats) -> Edges:
        """The one-way edges that conduct when the nodes move like this."""
        taker, holder, conductance = self._one_way
        on = moves[taker] > moves[holder]
        chains = [link for group in self._groups for link in self._chain(group, moves)]
        more = np.array(chains).reshape(-1, 3).T
        first, second = np.r_[taker[on], more[0]], np.r_[holder[on], more[1]]
        return first.astype(int), second.astype(int), np.r_[conductance[on], more[2]]

    def _chain(self, group: Ints, moves: Floats) -> list[tuple[int, int, float]]:
        """The edges among several takers at one place. Each on the upper envelope of their bids takes from the next."""
        takers = zip(self.node[self.contacts.taker[group]], self.contacts.resistance[group])
        hull = [(self.node[self.contacts.holder[group[0]]], 0.0)]

        def reach(inner: tuple[int, float], outer: tuple[int, float]) -> float:
            return (moves[outer[0]] - moves[inner[0]]) / max(outer[1] - inner[1], outer[1] / RIGID)

        for taker in takers:
            if moves[taker[0]] > moves[hull[-1][0]]:
                while len(hull) > 1 and reach(hull[-1], taker) >= reach(hull[-2], hull[-1]):
                    hull.pop()
                hull.append(taker)
        return [(b, a, 1 / max(far - near, far / RIGID)) for (a, near), (b, far) in itertools.pairwise(hull)]

    def _matrix(self, edges: Edges) -> sparse.csc_array:
        """The Hessian without the ground, when these edges conduct beside the two-way ones."""
        both = self._both_ways
        first, second, conductance = map(np.concatenate, zip(edges, (both.row, both.col, both.data)))
        every = np.arange(self.size)
        rows, columns = np.r_[every, first, second, first, second], np.r_[every, first, second, second, first]
        entries = np.r_[self._to_ground, conductance, conductance, -conductance, -conductance]
        off = (rows > 0) & (columns > 0)
        return sparse.csc_array((entries[off], (rows[off] - 1, columns[off] - 1)), shape=(self.size - 1,) * 2)


def take_from_unpaced(needs: Floats, fixed: Flags, ties: TiedPairs) -> tuple[Floats, Flags]:
    """Follow extra spend along ties to the `fixed` bidders who give it up.

    An advertiser tied to a fixed bidder, however indirectly, is pinned: its multiplier stays, and it takes its `needs`
    evenly from those that it ties with. Returns what each fixed bidder gives up, and who is pinned.
    """
    size, free = len(fixed), ~fixed[ties.taker] & (ties.taker != ties.holder)
    links = _graph(ties.taker[free], ties.holder[free], np.ones(free.sum()), size)
    reached = np.isfinite(csgraph.dijkstra(links.T, indices=np.flatnonzero(fixed), min_only=True))
    links = links.multiply(reached)
    shares = sparse.diags_array(1 / np.maximum(links.sum(1), 1)) @ links
    pinned, given = reached & ~fixed, np.zeros_like(needs)
    if pinned.any():
        shares = sparse.csr_array(shares)[pinned]
        through = splu(sparse.csc_array(sparse.eye_array(pinned.sum()) - shares[:, pinned].T)).solve(needs[pinned])
        given = (shares.T @ through) * fixed[:, None]
    return given, pinned


def _graph(first: Ints, second: Ints, weights: Floats, size: int) -> sparse.csr_array:
    return sparse.csr_array((weights, (first, second)), shape=(size, size))
