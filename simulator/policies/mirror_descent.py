"""Dual mirror descent (Balseiro, Lu and Mirrokni)."""

import math
from dataclasses import dataclass

import numpy as np

from equilibrium.support import checks
from simulator.policies.cost_target import CostTarget
from simulator.policies.interface import Brief, Stage, Status, compiled_policy

# Multiplicative steps can never leave 0, so the entropic dual stops short of it.
_LEAST_DUAL = 1e-6
# A dear win, or many reported at once, could overflow the product. Past this the clip decides anyway.
_LARGEST_EXPONENT = 200.0
_LARGEST_DUAL = 1e200


@compiled_policy
@dataclass(unsafe_hash=True)
class MirrorDescent:
    """Bid as `adaptive` does, with a mirror step on μ against g = B/T - paid after each impression.

    entropic   μ ← μ exp(-ε g), with ε = step / (sqrt(T) B/T)
    euclidean  μ ← μ - ε g, which is `adaptive` without μ_max
    """

    geometry: str = "entropic"
    step: float = 0.5

    def __post_init__(self) -> None:
        checks.choice("geometry", self.geometry, ("entropic", "euclidean"))

    def start(self, brief: Brief) -> float:
        self.entropic, self.offset = self.geometry == "entropic", float(brief.quasilinear)
        self.dual = 1 / brief.middle - self.offset
        # Until it has a plan the entropic dual is at its least, so a campaign that starts late starts at the ceiling.
        self.decay, self.drift = 0.0 if self.entropic else 1.0, 0.0
        gain = self.step if self.entropic else self.step / brief.middle
        self.epsilon = gain * math.sqrt(brief.impressions) / brief.budget
        self.least, self.most = 1 / brief.ceiling - self.offset, 2 / brief.lower if self.entropic else math.inf
        if self.entropic and brief.quasilinear:
            self.least = max(self.least, _LEAST_DUAL)
        self.target, self.cap = CostTarget(brief), brief.target_cost
        return min(brief.middle, self.cap)

    def on_plan(self, status: Status, stage: Stage) -> None:
        if self.entropic:
            self.decay = math.exp(-self.epsilon * stage.rate)
        else:
            self.drift = self.epsilon * stage.rate
        self.cap = self.target.cap(status)

    def on_win(self, status: Status, price: float, value: float) -> None:
        if self.entropic:
            self.dual = min(self.dual * math.exp(min(self.epsilon * price, _LARGEST_EXPONENT)), _LARGEST_DUAL)
        else:
            self.dual += self.epsilon * price
        self.cap = self.target.cap(status)

    def on_traffic(self, status: Status, count: int) -> float:
        self.dual = min(max(self.dual * self.decay - self.drift, self.least), self.most)
        if count > 1:
            self.dual = max(self.dual * self.decay ** (count - 1) - self.drift * (count - 1), self.least)
        return min(np.reciprocal(self.offset + self.dual), self.cap)
