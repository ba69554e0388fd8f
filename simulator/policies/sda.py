"""Stochastic dual averaging (SDA), from Gao and Kroer."""

from dataclasses import dataclass

import numpy as np

from equilibrium.support.checks import LARGEST
from simulator.policies.interface import Brief, Stage, Status, compiled_policy

# Stands for 1 / 0 before the first win. Infinity would turn a plan of 0 into NaN.
_NOTHING_WON = 1e300
# A rate that changes by less than this is the same rate, forecast with a little error.
_SAME_RATE = 0.01
# At a new period's new rate, the averages restart from the last multiplier, weighted as this share of a period.
_CARRIED_SHARE = 0.02
# Against outside prices the box is a guess. It is too low if bids at its top fall short of the plan by this factor.
_SHORTFALL = 10.0
# To allow for luck, that test waits for a report delay, and for this share of a period or this many impressions.
_PATIENCE, _FEWEST_TRIES = 0.05, 200.0
# A win above the box moves its top to this many times the multiplier, since the first to come are the cheapest.
_GROWTH = 2.0


@compiled_policy
@dataclass(unsafe_hash=True)
class Sda:
    """After each impression, the multiplier is the budget planned so far over the value won, clipped to a box.

    It paces on value, not payments, so it spends its budget only where a winner pays its bid. The box is the paper's,
    but against outside prices its top rises if it keeps the advertiser from winning.
    """

    def start(self, brief: Brief) -> float:
        # The paper's quasilinear box reaches up to 1, where a few early wins could cost a small hard budget dearly.
        upper = 1.0 if brief.quasilinear and not brief.hard_budget else brief.upper
        self.lower, self.upper = brief.lower, min(upper, brief.target_cost)
        self.rate, self.planned, self.won, self.per_won, self.period = 0.0, 0.0, 0.0, _NOTHING_WON, 0
        # The box is from `bottom` to `top`, and may grow to `highest`. `lower` and `upper` are the bounds in force.
        self.bottom, self.top, self.highest, self.patience = self.lower, self.upper, self.upper, 0.0
        if brief.outside_bidders:
            self.highest = min(1.0 if brief.quasilinear else LARGEST, brief.target_cost)
            unheard = brief.total_impressions * brief.report_delay / brief.forecast.times[-1]
            self.patience = max(_PATIENCE * brief.impressions, _FEWEST_TRIES) + unheard
        return self.upper

    def on_plan(self, status: Status, stage: Stage) -> None:
        if stage.rate and abs(stage.rate - self.rate) > _SAME_RATE * max(stage.rate, self.rate):
            # The averages describe the old rate, and would take the rest of the run to forget it.
            carried = stage.period != self.period and self.planned > 0 and self.won > 0
            self.planned = _CARRIED_SHARE * stage.rate * stage.impressions if carried else 0.0
            self.won = self.planned / status.multiplier if carried else 0.0
        self.rate, self.period = stage.rate, stage.period
        self._set_slope()

    def on_win(self, status: Status, price: float, value: float) -> None:
        self.won += value
        if status.multiplier > self.top:
            self.top = min(_GROWTH * status.multiplier, self.highest)
        self._set_slope()

    def on_traffic(self, status: Status, count: int) -> float:
        self.planned += self.rate * count
        return min(max(self.planned * self.per_won, self.lower), self.upper)

    def _set_slope(self) -> None:
        """Until the next win, the multiplier is `planned` times `per_won`. Set that slope, and the bounds."""
        self.per_won = min(np.reciprocal(self.won), _NOTHING_WON) if self.won else _NOTHING_WON
        if self.patience:
            self.lower, self.upper = self.bottom, self.top
            if self.rate and self.top and (not self.won or self.planned * self.per_won >= self.top):
                # It is at the top of the box. With this slope it passes the top only after such a shortfall.
                self.per_won = 1 / (_SHORTFALL * self.won + self.patience * self.rate / self.top)
                self.lower, self.upper = self.top, self.highest
