"""The rules by which an impression is sold. The exchange, solvers, regrets and figures take them from here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.support import checks
from equilibrium.support.checks import Floats
from equilibrium.support.errors import InputError

MAX_POSITIONS = 100


class Format(NamedTuple):
    """`payments` turns the slots' weights into the matrix `Auction.payments`."""

    title: str
    has_positions: bool
    payments: Callable[[Floats], Floats]


def _own_bid(weights: Floats) -> Floats:
    return weights[:, None] * np.eye(len(weights), len(weights) + 1)


def _next_bid(weights: Floats) -> Floats:
    return weights[:, None] * np.eye(len(weights), len(weights) + 1, 1)


def _loss_to_others(weights: Floats) -> Floats:
    """VCG. Without a winner, each bidder below it would move up a slot and gain the difference in their weights."""
    return np.triu(np.tile(-np.diff(weights, prepend=0, append=0), (len(weights), 1)), 1)


FORMATS = {
    "first-price": Format("First price", False, _own_bid),
    "second-price": Format("Second price", False, _next_bid),
    "gsp": Format("GSP", True, _next_bid),
    "vcg": Format("VCG", True, _loss_to_others),
}


@dataclass(frozen=True, init=False)
class Auction:
    """A bid takes part if it is above 0 and at least the market's reserve. Equal bids are ordered at random.

    first-price   the highest bid wins, and pays that bid
    second-price  the highest bid wins, and pays the next bid or the reserve
    gsp           generalised second price: the k-th bid wins `positions[k]` of its value, and pays that share of the
                  next bid or the reserve
    vcg           Vickrey-Clarke-Groves: the same slots, and each winner pays what it costs those below, at their bids
    """

    format: str
    positions: tuple[float, ...]

    def __init__(self, format: str = "first-price", positions: ArrayLike | None = None) -> None:
        has_positions = FORMATS[checks.choice("format", format, FORMATS)].has_positions
        if positions is None:
            positions = (1, 0.5, 0.25) if has_positions else (1,)
        weights = checks.numbers("positions", positions, 1)
        checks.whole("number of positions", len(weights), 1, MAX_POSITIONS)
        if weights[0] > 1 or weights[-1] == 0 or (np.diff(weights) > 0).any():
            raise InputError("positions: weights must be above 0 and at most 1, and never rise")
        if not has_positions and weights.tolist() != [1]:
            having = " and ".join(repr(name) for name, one in FORMATS.items() if one.has_positions)
            raise InputError(f"positions: only the formats {having} have them, not {format!r}")
        checks.settle(self, format=format, positions=tuple(weights.tolist()))

    @staticmethod
    def titles() -> dict[str, str]:
        """Each format's name, and how it is written for people."""
        return {name: one.title for name, one in FORMATS.items()}

    @cached_property
    def payments(self) -> Floats:
        """The payment rule: slot k costs the sum over ranks j of `payments[k, j]` × max(the j-th bid, the reserve).

        There is one more rank than there are slots, and no price depends on a higher bid than its winner's.
        """
        return checks.numbers("payments", FORMATS[self.format].payments(np.array(self.positions)))

    @property
    def pays_own_bid(self) -> bool:
        """Whether a winner's spend is its multiplier times the value that it wins."""
        return bool(self.payments[0, 0])

    @property
    def depth(self) -> int:
        """How many of the highest bids decide the winners and their prices."""
        return len(self.positions) + bool(self.payments[-1, -1])

    def price(self, slot: int, ranked: Floats, reserve: Floats | float) -> Floats:
        """What a slot costs in m auctions, given the highest bids of each in order (m x slots + 1)."""
        return np.maximum(ranked, np.reshape(reserve, (-1, 1))) @ self.payments[slot]


def as_auction(given: Auction | str) -> Auction:
    return given if isinstance(given, Auction) else Auction(given)
