"""Host a strategy that was written for AuctionNet, as a policy with `on_batch`."""

import inspect
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from equilibrium.support.checks import Floats
from simulator.policies.interface import METHODS, Adapter, Brief, Stage, Status
from simulator.setting.conditions import even_steps

# Strategies expect `STEPS` steps in a period. A run with `FINE` ticks or more, as by default, is taken to have its
# clock set for other policies, and a strategy gets `STEPS` instead.
STEPS, FINE = 48, 100


def is_strategy(policy: Any) -> bool:
    """Whether it is written for AuctionNet. `bidding` could also be a helper of a policy that has hooks."""
    if not callable(getattr(policy, "bidding", None)):
        return False
    hooks = [hook for hook in METHODS if hasattr(policy, hook)]
    return not hooks or (hooks == ["start"] and "timeStepIndex" in inspect.signature(policy.bidding).parameters)


class AuctionNetHost(Adapter):
    """Keeps the attributes and the five histories that AuctionNet gives a strategy, and calls it at each step."""

    method = "bidding"

    def __init__(self, strategy: Any) -> None:
        self.strategy = strategy

    def start(self, brief: Brief) -> None:
        self.brief, self.period, self.spend, self.results = brief, -1, 0.0, list[Floats]()
        self.histories: tuple[list[Floats], ...] = ()

    def own_ticks(self, brief: Brief) -> Floats:
        stops = np.append(brief.periods[1:], brief.forecast.times[-1])
        ticks = round((stops - brief.periods)[stops > brief.start][0] / brief.tick_length)
        return even_steps(brief.periods, stops, ticks if ticks < FINE else STEPS)

    def on_plan(self, status: Status, stage: Stage) -> None:
        if stage.period != self.period:
            self.period, self.histories = stage.period, ()

    def on_batch(self, status: Status, values: Floats) -> ArrayLike:
        strategy = self.strategy
        strategy.budget = status.budget
        if self.histories:
            self._record_results()
        else:
            self._open_period()
        strategy.remaining_budget = max(status.budget - self.spend, 0.0)
        # This is the standard deviation of a lognormal error.
        sigmas = values * math.sqrt(math.expm1(self.brief.noise**2))
        estimates = np.column_stack([values, sigmas])
        bids = strategy.bidding(len(self.histories[0]), values, sigmas, *map(list, self.histories))
        # A learnt bid can dip below 0, which only loses the auction.
        bids = np.maximum(np.asarray(bids, float).ravel(), 0)
        self.histories[0].append(estimates)
        self.histories[1].append(bids)
        return bids

    def on_results(self, slot: Floats, price: Floats, outcomes: Floats, highest_loser: Floats) -> None:
        self.results.append(np.array([slot, price, outcomes, highest_loser]))

    def _open_period(self) -> None:
        strategy, target = self.strategy, self.brief.target_cost
        self.histories, self.results, self.spend = ([], [], [], [], []), [], 0.0
        strategy.cpa = target if target < math.inf else getattr(strategy, "cpa", self.brief.middle)
        strategy.remaining_budget, strategy.category = strategy.budget, getattr(strategy, "category", 0)
        if hasattr(strategy, "reset"):
            strategy.reset()

    def _record_results(self) -> None:
        slot, price, outcomes, highest_loser = np.hstack([np.empty((4, 0)), *self.results])
        self.results, self.spend = [], self.spend + price.sum()
        self.histories[2].append(np.column_stack([slot > 0, slot, price]))
        self.histories[3].append(np.column_stack([slot > 0, outcomes]))
        self.histories[4].append(highest_loser)
