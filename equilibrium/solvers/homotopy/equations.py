"""The conditions of equilibrium at a temperature, as a function of the prices of the limits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.answers.ranking import Cells
from equilibrium.solvers.homotopy.complementarity import (
    Cover,
    Sums,
    Terms,
    Trade,
    complement,
    find_slack,
    list_jacobian,
)
from equilibrium.solvers.homotopy.implicit_jacobian import ImplicitJacobian
from equilibrium.solvers.homotopy.long_tables import FEW_ROWS, Screens, sample_of
from equilibrium.solvers.homotopy.soft_auction import (
    REACH,
    YIELD,
    Block,
    Products,
    Ranks,
    Smoothing,
    add_totals,
    reserve_factor,
)
from equilibrium.solvers.homotopy.subproblems import Part
from equilibrium.solvers.homotopy.work import PER_STRETCH, Work, of_matrices
from equilibrium.support.checks import Floats

# Sloping pieces are cut where neighbouring bids are these many τ apart. The cells then move with the multipliers, and
# the midpoint rule gives the derivatives across a crossing to about a part in a thousand, however small τ is.
_GAPS = np.array([1.2, 2.4, 3.6, 4.9, 6.4, 8.3, 11, 16, 36])
# With more unknowns than this, over several stretches, a sparse factorisation is quicker.
_DENSE = 400
# An implicit Jacobian lists at most this many bids, at 32 bytes each.
_MOST_FACTORS = 20_000_000
# The pull of an anchor never falls below this many τ. That is too faint to show in the answer.
_FAINT = 0.01


class Precision(NamedTuple):
    """In units of τ: the `reach` of the smoothing, and how far the reserve and the targets give way. A bid that equals
    the reserve takes all but exp(-`reserve`) of the impression. The Jacobian is a matrix if it is `explicit`, and
    otherwise an `ImplicitJacobian`."""

    reach: float
    reserve: float
    targets: float
    explicit: bool


# An estimate ends far warmer than an exact answer, and what gives way is then part of its error.
FINE, ROUGH = Precision(REACH, YIELD, YIELD, explicit=True), Precision(10.0, 3.0, 0.0, explicit=False)


class Point(NamedTuple):
    """The `residual` of each limit at `prices`, with its derivatives by the prices and by log τ (`warming`).

    `slack` is the log ratio of each limit to its use, and `amounts` (S x 2 x n) has spend and value.
    """

    prices: Floats
    temperature: float
    residual: Floats
    jacobian: Any
    warming: Floats
    slack: Floats
    amounts: Floats

    @property
    def error(self) -> float:
        return abs(self.residual).max()


@dataclass(frozen=True, eq=False)
class Anchor:
    """A pull of the prices towards `prices`, whose `strength` at `temperature` fades as that falls.

    A strong pull leaves one solution, from which the path starts. A faint one settles what the market leaves open.
    """

    prices: Floats
    strength: Floats | float
    temperature: float

    def pull(self, temperature: float) -> tuple[Any, Any]:
        """The strength at a temperature, and its derivative by log τ."""
        strong, faint = self.strength * (temperature / self.temperature) ** 2, _FAINT * temperature
        return strong + faint, 2 * strong + faint


class _Frozen(NamedTuple):
    prices: Floats
    multipliers: Floats
    cells: list[Cells]


class Equations:
    """The equations of one part, with the working space and screens that evaluations share."""

    def __init__(self, part: Part, work: Work, precision: Precision = FINE) -> None:
        self.part, self.work, self.precision, self.evaluations = part, work, precision, 0
        self.count, self.size = len(part.caps), len(part.stakes)
        self.ranks, self.levels = Ranks.empty(self.count, len(part.auction.positions)), part.auction.depth
        self.positions = np.append(part.auction.positions, 0.0)
        self.payments = np.pad(part.auction.payments[:, : self.levels], ((0, 1), (0, 0)))
        # Stretches that share a short table make one block, since a call for each would cost more than its rows do.
        # Each other stretch has screens, or None if its pieces are lines, which are cut afresh each time.
        self.short: list[tuple[int, Block]] = []
        self.screens: dict[int, Screens | None] = {}
        for pieces, run in groupby(enumerate(part.inventories), lambda own: own[1].pieces):
            stretches, alike = zip(*run)
            if pieces.density is not None:
                self.screens |= dict.fromkeys(stretches)
            elif max(len(one.reserves) for one in alike) < FEW_ROWS:
                self.short.append((stretches[0], Block.of(pieces.lines, *(one.whole for one in alike))))
            else:
                self.screens |= {s: Screens(one, self.levels) for s, one in zip(stretches, alike)}
        self.frozen: _Frozen | None = None
        limit, place = part.cover
        start = np.searchsorted(place, np.arange(len(part.inventories) + 1) * self.count)
        lengths = np.bincount(limit, minlength=self.size)
        self.cover = Cover(start, limit, place % self.count, np.array(part.limits.amount, float), part.stakes, lengths)
        explicit = precision.explicit
        self.slopes_shape = len(part.inventories), explicit * (1 + int(part.stakes.any())), *[self.count + 1] * 2
        room = explicit * (self.size + (np.diff(start) ** 2).sum())
        self.places, self.entries = np.empty(room, np.int64), np.empty(room)
        self.overhead = (len(part.inventories) + 1) * PER_STRETCH + (of_matrices([part]) if explicit else 0)
        self.products = Products.empty(0 if explicit else _MOST_FACTORS)

    def on_sample(self, rows: int) -> "Equations":
        """The equations with about so many `rows` standing in for each long table; these very ones if none is long."""
        samples = [sample_of(inventory, rows) for inventory in self.part.inventories]
        if all(sample is inventory for sample, inventory in zip(samples, self.part.inventories)):
            return self
        return Equations(replace(self.part, inventories=samples), self.work, self.precision)

    def rule(self, temperature: float) -> Smoothing:
        warming = reserve_factor(temperature, self.precision.reserve)[1]
        return Smoothing(self.positions, self.payments, float(temperature), self.precision.reach, warming)

    def freeze(self, prices: Floats, temperature: float) -> None:
        """Keep the multipliers and cells at these prices, and treat prices from now on as changes to these.

        A share in a tie moves by 1 / τ times a change in a multiplier, so it needs more digits than a float has.
        """
        self.frozen = None
        multipliers, _ = self.bids(prices, temperature)
        cells = [self.cells(s, own, temperature) for s, own in enumerate(multipliers)]
        self.frozen = _Frozen(prices, multipliers, cells)

    def bids(self, prices: Floats, temperature: float) -> tuple[Floats, Floats]:
        """The two arrays of each stretch's `Bids`."""
        multipliers, fine = np.zeros((2, len(self.part.inventories), self.count + 1))
        if self.frozen:
            fine[:, :-1] = -self.part.spread(prices, self._weights(prices))
            return self.frozen.multipliers, fine
        multipliers[:, :-1] = self.part.multipliers(prices)
        multipliers[:, -1] = reserve_factor(temperature, self.precision.reserve)[0]
        return multipliers, fine

    def cuts(self, stretch: int, multipliers: Floats, temperature: float) -> Floats:
        """Where a stretch's pieces are divided into cells. `multipliers` ends with the seller's."""
        inventory = self.part.inventories[stretch]
        return inventory.cuts(multipliers[:-1] / multipliers[-1], self.levels + 1, np.exp(_GAPS * temperature))

    def cells(self, stretch: int, multipliers: Floats, temperature: float) -> Cells:
        if self.frozen:
            return self.frozen.cells[stretch]
        return self.part.inventories[stretch].cells(self.cuts(stretch, multipliers, temperature))

    def at(self, prices: Floats, temperature: float, anchor: Anchor) -> Point:
        self.evaluations += 1
        self.work.spend(self.overhead)
        trade, scratch = self._trade(prices, temperature), np.zeros((11, self.size))
        terms, whole = Terms(*scratch[5:]), self.frozen.prices + prices if self.frozen else prices
        leniency = reserve_factor(temperature, self.precision.targets)
        find_slack(self.cover, trade, temperature, leniency, Sums(*scratch[:5]), terms)
        (pull, pull_warming), away, slack = anchor.pull(temperature), whole - anchor.prices, terms.amount.copy()
        terms.amount[:] += pull * away
        terms.warming[:] += pull_warming * away
        terms.by_price[:] = pull
        complement(whole, temperature, terms)
        jacobian, amounts = self._jacobian(trade, terms), trade.amounts[..., :-1]
        return Point(prices, temperature, terms.amount, jacobian, terms.warming, slack, amounts)

    def _weights(self, prices: Floats) -> Floats:
        return self.part.depths(self.frozen.prices if self.frozen else prices)[1]

    def _trade(self, prices: Floats, temperature: float) -> Trade:
        (multipliers, fine), rule = self.bids(prices, temperature), self.rule(temperature)
        amounts, warming, own = np.zeros((3, len(self.part.inventories), 2, self.count + 1))
        trade = Trade(multipliers, amounts, warming, own, np.zeros(self.slopes_shape), self._weights(prices))
        self.products.size[0] = 0
        for first, block in self._blocks(multipliers, temperature):
            self.work.spend(add_totals(block, first, fine, rule, self.ranks, trade, self.products))
        return trade

    def _blocks(self, multipliers: Floats, temperature: float) -> Iterator[tuple[int, Block]]:
        """All that is for sale, and the stretch at which each block begins."""
        yield from self.short
        for s, screens in self.screens.items():
            if screens:
                yield from ((s, block) for block in screens.blocks(multipliers[s], temperature))
            else:
                yield s, Block.of(self.part.inventories[s].pieces.lines, self.cells(s, multipliers[s], temperature))

    def _jacobian(self, trade: Trade, terms: Terms) -> Any:
        if not self.precision.explicit:
            return ImplicitJacobian(self.part, trade, terms, self.products)
        size, found = self.size, list_jacobian(self.cover, trade, terms, self.places, self.entries)
        if size <= _DENSE or (len(self.part.inventories) == 1 and found > 5 * size):
            return np.bincount(self.places[:found], self.entries[:found], size * size).reshape(size, size)
        return sparse.csc_array((self.entries[:found], np.divmod(self.places[:found], size)), shape=(size, size))
