"""Attach the recorder and the observers to a run, and collect what they measured."""

from functools import partial
from typing import Any

import numpy as np

from equilibrium import Market
from equilibrium.fair.fairness import envy_matrix
from equilibrium.markets.auction import Auction
from simulator.engine.exchange import Exchange
from simulator.observers.envy import DenseEnvy, SparseEnvy
from simulator.observers.recorder import Recorder, checkpoints
from simulator.observers.regret.observer import Regret
from simulator.observers.territory import Territory
from simulator.setting.conditions import Conditions
from simulator.setting.plan import Plans


class Measurements:
    """`market` is the market as it was given, and `steady` is the same with time taken out."""

    def __init__(
        self,
        market: Market,
        steady: Market,
        auction: Auction,
        conditions: Conditions,
        plans: Plans,
        exchange: Exchange,
        regret: bool,
    ) -> None:
        self.steady, self.plans = steady, plans
        marks, positions = checkpoints(steady), np.array(auction.positions)
        self.envy: DenseEnvy | SparseEnvy
        if exchange.ledger.worth.size:
            self.envy = DenseEnvy(steady, marks, exchange.ledger.worth)
        else:
            self.envy = SparseEnvy(steady, marks, positions)
        self.recorder = Recorder(steady, marks, outcomes=conditions.outcomes is not None)
        self.territory = Territory.of(market)
        self.regret = Regret(steady, auction, conditions, plans) if regret else None
        exchange.env.process(self.recorder.record(exchange, self.envy.checkpoint))
        exchange.observers += [one for one in (self.envy, self.territory, self.regret) if callable(one)]

    def results(self) -> dict[str, Any]:
        """Fields of a `Run`, once it has ended. `envy_matrix` is a function that makes the matrix."""
        path = self.recorder.trajectory(self.plans, self.envy.path)
        return {
            "trajectory": path,
            "territory": self.territory,
            "envy": path.envy[-1],
            "envy_matrix": partial(envy_matrix, self.steady, self.envy.worth, path.spend[-1]),
            **(self.regret.results(path.utility[-1], path.spend[-1]) if self.regret else {"regret": None}),
        }
