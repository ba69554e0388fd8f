"""The conditions of equilibrium at a temperature, as a function of the prices of the limits."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.answers.ranking import Cells
from equilibrium.solvers.homotopy.conditions import Cover, Sums, Terms, Trade, complement, find_slack, list_jacobian
from equilibrium.solvers.homotopy.parts import Part
from equilibrium.solvers.homotopy.screening import Block, Screens
from equilibrium.solvers.homotopy.smoothing import Bids, Ranks, Smoothing, Totals, add_totals, reserve_factor
from equilibrium.support.checks import Floats

# Sloping pieces are cut where neighbouring bids are these many τ apart. The cells then move with the multipliers, and
# the midpoint rule gives the derivatives across a crossing to about a part in a thousand, however small τ is.
_GAPS = np.array([1.2, 2.4, 3.6, 4.9, 6.4, 8.3, 11, 16, 36])
# With more unknowns than this, over several stretches, a sparse factorisation is quicker.
_DENSE = 400
# The pull of an anchor never falls below this many τ. That is too faint to show in the answer.
_FAINT = 0.01


class Point(NamedTuple):
    """The `residual` of each limit at `prices`, with its derivatives by the prices and by log τ (`warming`)."""

    prices: Floats
    temperature: float
    residual: Floats
    jacobian: Any
    warming: Floats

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

    def __init__(self, part: Part) -> None:
        self.part, self.evaluations = part, 0
        self.count, self.size = len(part.caps), len(part.stakes)
        self.ranks, self.levels = Ranks.empty(self.count, len(part.auction.positions)), part.auction.depth
        self.positions = np.append(part.auction.positions, 0.0)
        self.payments = np.pad(part.auction.payments[:, : self.levels], ((0, 1), (0, 0)))
        self.screens = [Screens(inventory, self.levels) for inventory in part.inventories]
        self.frozen: _Frozen | None = None
        limit, place = part.cover
        start = np.searchsorted(place, np.arange(len(part.inventories) + 1) * self.count)
        lengths = np.bincount(limit, minlength=self.size)
        self.cover = Cover(start, limit, place % self.count, np.array(part.limits.amount, float), part.stakes, lengths)
        self.slopes_shape = len(part.inventories), 1 + int(part.stakes.any()), self.count + 1, self.count + 2
        room = self.size + (np.diff(start) ** 2).sum()
        self.places, self.entries = np.empty(room, np.int64), np.empty(room)

    def rule(self, temperature: float) -> Smoothing:
        return Smoothing(self.positions, self.payments, float(temperature))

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
        multipliers, fine = np.zeros((2, len(self.screens), self.count + 1))
        if self.frozen:
            fine[:, :-1] = -self.part.spread(prices, self._weights(prices))
            return self.frozen.multipliers, fine
        multipliers[:, :-1], multipliers[:, -1] = self.part.multipliers(prices), reserve_factor(temperature)[0]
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
        trade, scratch = self._trade(prices, temperature), np.zeros((11, self.size))
        terms, whole = Terms(*scratch[5:]), self.frozen.prices + prices if self.frozen else prices
        find_slack(self.cover, trade, temperature, reserve_factor(temperature)[1], Sums(*scratch[:5]), terms)
        (pull, pull_warming), away = anchor.pull(temperature), whole - anchor.prices
        terms.amount[:] += pull * away
        terms.warming[:] += pull_warming * away
        terms.by_price[:] = pull
        complement(whole, temperature, terms)
        return Point(prices, temperature, terms.amount, self._jacobian(trade, terms), terms.warming)

    def _weights(self, prices: Floats) -> Floats:
        return self.part.depths(self.frozen.prices if self.frozen else prices)[1]

    def _trade(self, prices: Floats, temperature: float) -> Trade:
        (multipliers, fine), rule = self.bids(prices, temperature), self.rule(temperature)
        amounts, slopes = np.zeros((len(self.screens), 2, self.count + 1)), np.zeros(self.slopes_shape)
        for s, inventory in enumerate(self.part.inventories):
            if inventory.pieces.density is None:
                blocks = self.screens[s].blocks(multipliers[s], temperature)
            else:
                blocks = [Block(inventory.pieces.lines, self.cells(s, multipliers[s], temperature))]
            for block in blocks:
                add_totals(*block, Bids(multipliers[s], fine[s]), rule, self.ranks, Totals(amounts[s], slopes[s]))
        return Trade(multipliers, amounts, slopes, self._weights(prices))

    def _jacobian(self, trade: Trade, terms: Terms) -> Any:
        size, found = self.size, list_jacobian(self.cover, trade, terms, self.places, self.entries)
        if size <= _DENSE or (len(self.screens) == 1 and found > 5 * size):
            return np.bincount(self.places[:found], self.entries[:found], size * size).reshape(size, size)
        return sparse.csc_array((self.entries[:found], np.divmod(self.places[:found], size)), shape=(size, size))
