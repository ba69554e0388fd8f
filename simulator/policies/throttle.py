"""Probabilistic throttling (Agarwal, Ghosh, Wei and You, 2014)."""

from dataclasses import dataclass

from equilibrium import InputError
from simulator.policies.interface import Bid, Brief, Status

# Repeated cuts would otherwise reach 0, from which no rise recovers.
_LEAST = 1e-9


@dataclass(frozen=True)
class Throttle:
    """Bid full value with probability p. On each tick p rises by `step` of itself if behind plan, else falls."""

    initial: float = 0.1
    step: float = 0.1

    def __post_init__(self) -> None:
        if not (0 < self.initial <= 1 and self.step < 1):
            raise InputError("initial must be above 0 and at most 1, and step below 1")

    def start(self, brief: Brief) -> Bid:
        return Bid(1.0, self.initial)

    def on_tick(self, status: Status) -> Bid:
        change = self.step if status.spend <= status.planned else -self.step
        return Bid(1.0, min(max(status.probability * (1 + change), _LEAST), 1.0))
