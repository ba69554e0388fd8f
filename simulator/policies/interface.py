"""What passes between an advertiser and its policy.

A policy is any object with one or more of the hooks below, each of which has a `Protocol` here.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from equilibrium import InputError
from equilibrium.support.checks import Floats
from equilibrium.support.deferred import deferring
from simulator.setting.conditions import DAY
from simulator.setting.forecast import Forecast

Class = TypeVar("Class", bound=type)


class PolicyError(InputError):
    """A policy raised an exception, gave an answer that is no bid, or cannot be compiled."""


class Bid(NamedTuple):
    """Bid `multiplier` times value, on each impression with `probability`."""

    multiplier: float
    probability: float = 1.0


# Seeding a generator takes longer than all the rest of an advertiser's set-up.
@deferring("rng")
@dataclass(frozen=True)
class Brief:
    """What an advertiser knows before it starts.

    `budget`, `impressions` and `ticks` are those forecast for its campaign in its first period. `mean_value` is its
    own per impression, and `mean_price` the market's: all that could be spent over all impressions, plus the reserve.
    `lower` and `upper` follow from those, and bound its first-price equilibrium multiplier. `rng` is its own stream.

    It bids from hour `start` to `stop`, and `periods` holds the hour at which each period starts. The run is expected
    to bring `total_impressions * forecast.share(hour)` by each hour. `tick_length` is the hours between ticks in its
    first period. `target_cost` and `daily_budget` are infinite if it has none. With `outside_bidders`, whose money is
    unknown, `mean_price` and `upper` are guesses. `noise` is the sigma of the error in its estimates of value.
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
    report_delay: float = 0.0
    target_cost: float = math.inf
    forecast: Forecast = field(default=Forecast(np.array([0, DAY]), np.array([0.0, 1.0])), repr=False, compare=False)
    total_impressions: float = 0.0
    start: float = 0.0
    stop: float = DAY
    periods: Floats = field(default_factory=lambda: np.zeros(1), repr=False, compare=False)
    tick_length: float = 0.0
    daily_budget: float = math.inf
    outside_bidders: bool = False
    noise: float = 0.0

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
    own estimates) and `wins` are totals as last reported. These five start afresh in each period.
    `multiplier` and `probability` are those in force.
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


class Stage(NamedTuple):
    """The plan in force: to spend `rate` on each of the `impressions` that are forecast from hour `start` to `stop`.

    It stops with the campaign, the `period` (counted from 0), or the day under a daily budget. A top-up replaces it
    without warning.
    """

    period: int
    start: float
    stop: float
    impressions: float
    rate: float


@runtime_checkable
class Start(Protocol):
    def start(self, brief: Brief, /) -> float | Bid | None:
        """Set up the policy's state, before anything else, and return its first bid."""


@runtime_checkable
class OwnTicks(Protocol):
    def own_ticks(self, brief: Brief, /) -> ArrayLike:
        """Return the hours at which to call `on_tick` and `on_batch`, in place of the run's ticks."""


@runtime_checkable
class OnPlan(Protocol):
    def on_plan(self, status: Status, stage: Stage, /) -> None:
        """Hear of a new plan: as the campaign, a period or a capped day starts, at a top-up, and at the stop."""


@runtime_checkable
class OnTick(Protocol):
    def on_tick(self, status: Status, /) -> float | Bid:
        """Return the bid from now on, at each tick during the campaign."""


@runtime_checkable
class OnImpression(Protocol):
    def on_impression(self, status: Status, value: float, /) -> float | Bid:
        """Return the bid for an impression during the campaign, given the advertiser's estimate of its value."""


@runtime_checkable
class OnTraffic(Protocol):
    def on_traffic(self, status: Status, count: int, /) -> float | Bid:
        """Return the bid from now on, after `count` more impressions were offered, in the campaign or outside it.

        The count is 1, except on large sparse tables, where a policy is told only once its bid is needed again.
        """


@runtime_checkable
class OnWin(Protocol):
    def on_win(self, status: Status, price: float, value: float, /) -> None:
        """Hear of a win, with its price and estimated value, exactly the report delay after it."""


@runtime_checkable
class OnOutcome(Protocol):
    def on_outcome(self, status: Status, outcomes: float, /) -> None:
        """Hear of the clicks or conversions that a win brought, if any, right after `on_win`."""


@runtime_checkable
class OnLoss(Protocol):
    def on_loss(self, status: Status, price: float, value: float, /) -> None:
        """Hear of an impression of its campaign that it valued and did not win, exactly the report delay after it.

        `price` is the least bid that would have won a slot.
        """


@runtime_checkable
class OnBatch(Protocol):
    def on_batch(self, status: Status, values: Floats, /) -> ArrayLike:
        """Return a bid, in money, for each impression until the next tick, given the advertiser's estimates for them.

        It is called as the campaign starts, and at each tick during it.
        """


Policy = Start | OnPlan | OnTick | OnImpression | OnTraffic | OnWin | OnOutcome | OnLoss | OnBatch
# The hooks that the exchange's loop calls, and that `compiled_policy` compiles.
HOOKS = ("on_plan", "on_tick", "on_impression", "on_traffic", "on_win", "on_outcome", "on_loss")
# A policy needs at least one of these.
METHODS = ("start", *HOOKS, "on_batch")


class Adapter(ABC):
    """A policy with `on_batch` that runs a user's `strategy`, which was written for another simulator's interface.

    Reports name the strategy's class, and errors name its `method`.
    """

    strategy: Any
    method: str

    @abstractmethod
    def on_results(self, slot: Floats, price: Floats, outcomes: Floats, highest_loser: Floats, /) -> None:
        """Hear how some auctions of the campaign ended, with no report delay. Each array has an entry for each.

        The slot counts from 1. It is 0 after a loss, as are the price paid and the outcomes. `highest_loser` is the
        highest bid below the last slot, or the reserve if that is higher.
        """


def compiled_policy(policy: Class) -> Class:
    """Run a policy class's hooks as machine code inside the auction loop, with the same results.

    `start` stays plain Python, and the numbers and arrays that it leaves on `self` are the policy's state. The other
    hooks, and the methods and functions that they call, are compiled by Numba at the start of the first run. Code to
    which Numba would give another meaning runs as plain Python, with a note. The class itself is
    unchanged, and a subclass needs the decorator too.
    """
    if not isinstance(policy, type):
        raise PolicyError(f"compiled_policy: expected a class, not {policy!r}")
    marked: Any = policy
    marked._compiled_policy = True
    return policy


def is_compiled(policy: type) -> bool:
    return "_compiled_policy" in vars(policy)
