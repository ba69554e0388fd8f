"""Record each advertiser's totals at checkpoints, which make up a run's trajectory."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from equilibrium import Market
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from simulator.engine.clock import Process
from simulator.engine.exchange import Exchange
from simulator.engine.ledger import Totals
from simulator.setting.plan import Plans

# There are this many checkpoints in each decade, for a log axis, and this many at even steps, for a linear one.
_CHECKPOINTS = 12, 100
# With very many advertisers a checkpoint takes megabytes, and figures show distributions more than paths.
_FEWER_CHECKPOINTS = 2, 20


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The run at C checkpoints: `impressions` and `time` (C), and totals so far for each advertiser (C x n).

    `outcomes` is None in a run without any.
    """

    impressions: Ints
    time: Floats
    multipliers: Floats
    spend: Floats
    planned: Floats
    value: Floats
    utility: Floats
    envy: Floats
    outcomes: Floats | None = None


def checkpoints(market: Market) -> Ints:
    """The numbers of impressions after which the totals are recorded, from the first impression to the last."""
    count = max(round(market.impressions), 1)
    per_decade, even = _CHECKPOINTS if market.count <= checks.MAX_DENSE_ADVERTISERS else _FEWER_CHECKPOINTS
    spaced = np.r_[np.geomspace(1, count, int(per_decade * np.log10(count)) + 1), np.linspace(0, count, even + 1)]
    return np.unique(np.maximum(spaced.round(), 1).astype(np.int64))


class Recorder:
    def __init__(self, market: Market, checkpoints: Ints, outcomes: bool) -> None:
        self.market, self.checkpoints, self.time = market, checkpoints, np.zeros(len(checkpoints))
        names = ["multipliers", "spend", "value"] + ["outcomes"] * outcomes
        self.paths = {name: np.zeros((len(checkpoints), market.count)) for name in names}

    def record(self, exchange: Exchange, tell: Callable[[int, Totals], object]) -> Process:
        """The SimPy process that waits for each checkpoint. It calls `tell` with its number and the totals."""
        for number, count in enumerate(self.checkpoints.tolist()):
            yield exchange.after(count)
            self.time[number], totals = exchange.env.now, exchange.totals()
            for name, path in self.paths.items():
                path[number] = getattr(totals, name)
            tell(number, totals)

    def trajectory(self, plans: Plans, envy: Floats) -> Trajectory:
        utility = self.paths["value"] - self.market.quasilinear * self.paths["spend"]
        return Trajectory(
            self.checkpoints, self.time, planned=plans.at(self.time), utility=utility, envy=envy, **self.paths
        )
