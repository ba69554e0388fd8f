"""Who won where, for markets with one feature or two."""

from dataclasses import dataclass

import numpy as np

from equilibrium import Market, Table
from equilibrium.checks import Floats, Ints
from equilibrium.compiled import kernel
from simulator.clearing import UNSOLD, Outcomes
from simulator.impressions import Block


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
        dimensions = market.features.dimensions
        if isinstance(market.valuations, Table) or dimensions > 2:
            return None
        side = 200 if dimensions == 1 else 48
        return cls(side, np.zeros((side**dimensions, market.count + 1), np.int64), np.zeros(side**dimensions))

    def __call__(self, block: Block, outcomes: Outcomes) -> None:
        _tally(block.features, outcomes, self.side, self.wins, self.paid)


@kernel
def _tally(features: Floats, outcomes: Outcomes, side: int, wins: Ints, paid: Floats) -> None:
    for t in range(len(features)):
        cell = 0
        for axis in range(features.shape[1]):
            cell = cell * side + (int(min(features[t, axis] * side, side - 1)) if features[t, axis] > 0 else 0)
        if outcomes.price[t, 0] == UNSOLD:
            wins[cell, -1] += 1
        else:
            wins[cell, outcomes.bidder[t, 0]] += 1
            paid[cell] += outcomes.price[t, 0]
