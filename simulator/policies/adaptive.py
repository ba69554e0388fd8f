"""Adaptive pacing (Balseiro and Gur)."""

import math
from dataclasses import dataclass

import numpy as np

from simulator.policies.cost_target import CostTarget
from simulator.policies.interface import Brief, Stage, Status, compiled_policy


@compiled_policy
@dataclass(unsafe_hash=True)
class Adaptive:
    """Bid v / (1 + μ), and after each impression set μ to clip(μ - ε (B/T - paid), 0, μ_max).

    A linear advertiser does not value money, so it bids v / μ, and μ stays above 1 / `Brief.ceiling`.
    ε is step / (β sqrt(T) B/T), where β is the first multiplier, so `step` has no unit.
    """

    step: float = 0.25

    def start(self, brief: Brief) -> float:
        self.offset = float(brief.quasilinear)
        self.dual, self.drift = 1 / brief.middle - self.offset, 0.0
        self.epsilon = self.step / brief.middle * math.sqrt(brief.impressions) / brief.budget
        # At a lower multiplier than `brief.lower`, even winning everything would underspend.
        self.least, self.most = 1 / brief.ceiling - self.offset, 2 / brief.lower
        self.target, self.cap = CostTarget(brief), brief.target_cost
        return min(brief.middle, self.cap)

    def on_plan(self, status: Status, stage: Stage) -> None:
        self.drift, self.cap = self.epsilon * stage.rate, self.target.cap(status)

    def on_win(self, status: Status, price: float, value: float) -> None:
        self.dual += self.epsilon * price
        self.cap = self.target.cap(status)

    def on_traffic(self, status: Status, count: int) -> float:
        self.dual = min(max(self.dual - self.drift, self.least), self.most)
        if count > 1:
            self.dual = max(self.dual - self.drift * (count - 1), self.least)
        return min(np.reciprocal(self.offset + self.dual), self.cap)
