"""What passes between an advertiser and its policy.

A policy is any object with one or more of these methods. Each returns a multiplier, or a `Bid`.

    start(brief)                   once, before the campaign; it may also return None
    on_tick(status)                at each tick of the controller's clock
    on_impression(status, value)   before each impression, with the advertiser's estimate of its value
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equilibrium import InputError


class PolicyError(InputError):
    """A policy raised an exception, or gave an answer that is no bid."""


class Bid(NamedTuple):
    """Bid `multiplier` times value, on each impression with `probability`."""

    multiplier: float
    probability: float = 1.0


@dataclass(frozen=True)
class Brief:
    """What an advertiser knows before it starts.

    `impressions` and `ticks` are those forecast for its campaign. `mean_value` is its own per impression, and
    `mean_price` the market's: all that could be spent over all impressions, plus the reserve. `lower` and `upper`
    follow from those, and bound its first-price equilibrium multiplier. `rng` is its own random stream.
    """

    name: str
    budget: float
    impressions: float
    ticks: int
    quasilinear: bool
    hard_budget: bool
    auction: str
    mean_value: float
    mean_price: float
    lower: float
    upper: float
    rng: np.random.Generator

    @property
    def middle(self) -> float:
        """A first multiplier in any money unit: geometrically midway between `lower` and `upper`."""
        return math.sqrt(self.lower) * math.sqrt(self.upper)

    @property
    def ceiling(self) -> float:
        """The highest multiplier worth trying. A bidder who pays the next bid may need far more than `upper`."""
        highest = self.upper * (4 if self.auction == "first-price" else 1000)
        return min(highest, 1.0) if self.quasilinear else highest


class Status(NamedTuple):
    """What an advertiser knows at hour `time`, after `impressions` have been offered.

    `budget` is the money granted so far, and `planned` what it meant to have spent by now. `spend`, `value` (by its
    own estimates) and `wins` are totals as last reported. `multiplier` and `probability` are those in force.
    """

    time: float
    impressions: int
    budget: float
    planned: float
    spend: float
    value: float
    wins: int
    multiplier: float
    probability: float
