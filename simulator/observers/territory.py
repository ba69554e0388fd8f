"""Count who won the impressions in each part of the feature space, for markets with one feature or two."""

from dataclasses import dataclass

import numpy as np

from equilibrium import Market, Table
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import inline, kernel, unsigned
from simulator.engine.clearing import UNSOLD, Sales
from simulator.setting.impressions import Block

# The cells along each feature, by the number of features: about as many as a figure can show.
_SIDES = {1: 200, 2: 48}
# Enough to show the smaller holder of a tie, and few enough to hide a policy's first few mistakes.
_STRIPES = 5


def can_map(market: Market) -> bool:
    return not isinstance(market.valuations, Table) and market.features.dimensions <= 2


@dataclass(frozen=True, eq=False)
class Territory:
    """The top slot's sales in each cell of an even grid over Θ, with `side` cells along each feature.

    `wins` is cells x (n + 1), with unsold impressions last. `paid` is each cell's revenue.
    """

    side: int
    wins: Ints
    paid: Floats

    @classmethod
    def of(cls, market: Market) -> "Territory | None":
        if not can_map(market):
            return None
        dimensions = market.features.dimensions
        side = _SIDES[dimensions]
        return cls(side, np.zeros((side**dimensions, market.count + 1), np.int64), np.zeros(side**dimensions))

    def image(self) -> Ints:
        """A map of two features, with a row for each step of the second. Each cell is `divided` into stripes."""
        return divided(self.wins, _STRIPES).reshape(self.side, self.side, -1).swapaxes(0, 1).reshape(self.side, -1)

    def __call__(self, block: Block, sales: Sales) -> None:
        _tally(block.features, sales, self.side, self.wins, self.paid)


def divided(wins: Floats | Ints, stripes: int) -> Ints:
    """For each row of `wins`, the owners of that many equal stripes, in proportion. Its last column is owner -1."""
    levels = np.outer(wins.sum(1), (np.arange(stripes) + 0.5) / stripes)
    owners = np.array([running.searchsorted(own, side="right") for running, own in zip(wins.cumsum(1), levels)])
    return np.where(owners < wins.shape[1] - 1, owners, -1)


@kernel
def _tally(features: Floats, sales: Sales, side: int, wins: Ints, paid: Floats) -> None:
    for t in range(len(features)):
        cell = _step(features[t, 0], side)
        if features.shape[1] == 2:
            cell = cell * side + _step(features[t, 1], side)
        sold = sales.price[t, 0] != UNSOLD
        wins[unsigned(cell), unsigned(sales.bidder[t, 0] if sold else wins.shape[1] - 1)] += 1
        paid[unsigned(cell)] += sales.price[t, 0] * sold


@inline
def _step(feature: float, side: int) -> int:
    return min(int(min(feature, 1.0) * side), side - 1) if feature > 0 else 0
