"""Run a stretch's auctions at given multipliers: rank the bids, and charge each slot's holders by the payment rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equilibrium.answers.allocation import NOBODY, Allocation, Holdings
from equilibrium.answers.ranking import Cells, Inventory, highest_bids
from equilibrium.markets.timed import TimedMarket
from equilibrium.support.checks import Floats, Ints


@dataclass(frozen=True, eq=False)
class RankedBids:
    """A stretch at given multipliers, cut into cells on which the highest bids keep their order.

    `bidders` and `bids` (cells x slots + 1) are the highest, or NOBODY and 0.
    """

    model: TimedMarket
    inventory: Inventory
    multipliers: Floats
    cuts: Floats
    cells: Cells
    bidders: Ints
    bids: Floats

    @classmethod
    def of(
        cls, model: TimedMarket, inventory: Inventory, multipliers: Floats, allocations: Sequence[Allocation] = ()
    ) -> "RankedBids":
        """Cells are cut at the ends of the allocations' intervals too."""
        depth, multipliers = len(model.auction.positions) + 1, np.array(multipliers, float)
        cuts = np.unique(np.concatenate([inventory.cuts(multipliers, depth), *(one.ends for one in allocations)]))
        cells = inventory.cells(cuts)
        top = highest_bids(inventory.pieces.lines, cells, multipliers, depth)
        return cls(model, inventory, multipliers, cuts, cells, *top)

    def winners(self, slot: int) -> Holdings:
        """The slot as the auction gives it out, with ties to the advertiser who is listed first."""
        cell = np.flatnonzero((self.bidders[:, slot] != NOBODY) & (self.bids[:, slot] >= self.cells.reserve))
        return Holdings(cell, self.bidders[cell, slot], np.ones(len(cell)))


@dataclass(frozen=True, eq=False)
class SlotSales:
    """The spend, value and wins that follow from the `holdings` of one slot."""

    ranked: RankedBids
    slot: int
    holdings: Holdings

    @cached_property
    def values(self) -> Floats:
        """The value per impression of each holding."""
        return self.ranked.inventory.values(self.ranked.cells, self.holdings.piece, self.holdings.advertiser)

    @property
    def bids(self) -> Floats:
        return self.values * self.ranked.multipliers[self.holdings.advertiser]

    @property
    def weight(self) -> float:
        return self.ranked.model.auction.positions[self.slot]

    @property
    def spend(self) -> Floats:
        """What each advertiser pays. Its own bid replaces that of the slot's rank, in case it holds the wrong slot."""
        ranked, cell = self.ranked, self.holdings.piece
        top, reserve = ranked.bids[cell], ranked.cells.reserve[cell]
        top[:, self.slot] = self.bids
        return self.total(ranked.model.auction.price(self.slot, top, reserve) / self.weight)

    @property
    def wins(self) -> Floats:
        return self.total(1 / self.weight)

    def total(self, rates: Floats | float) -> Floats:
        """For each advertiser, the sum of an amount per impression over its holdings, weighted by the position."""
        (cell, advertiser, fraction), ranked = self.holdings, self.ranked
        amounts = np.bincount(advertiser, fraction * ranked.cells.supply[cell] * rates, len(ranked.multipliers))
        return amounts.astype(float) * self.weight
