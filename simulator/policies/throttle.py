"""Probabilistic throttling (Agarwal, Ghosh, Wei and You, 2014)."""

from dataclasses import dataclass

from equilibrium import InputError
from simulator.policies.cost_target import CostTarget
from simulator.policies.interface import Bid, Brief, Stage, Status, compiled_policy

# Repeated cuts would otherwise reach 0, from which no rise recovers.
_LEAST = 1e-9


@compiled_policy
@dataclass(unsafe_hash=True)
class Throttle:
    """Bid full value with probability p. On each tick p rises by `step` of itself if behind plan, else falls.

    With `fast_finish`, it plans as if that share of the traffic, at the end, would never come.
    """

    initial: float = 0.1
    step: float = 0.1
    fast_finish: float = 0.0

    planned_earlier, target = 0.0, CostTarget()

    def __post_init__(self) -> None:
        if not (0 < self.initial <= 1 and self.step < 1 and 0 <= self.fast_finish < 1):
            raise InputError("initial must be above 0 and at most 1, and step and fast_finish below 1")

    def start(self, brief: Brief) -> Bid:
        self.target = CostTarget(brief, brief.tick_length)
        return Bid(min(1.0, brief.target_cost), self.initial)

    def on_plan(self, status: Status, stage: Stage) -> None:
        self.planned_earlier = status.planned

    def on_tick(self, status: Status) -> Bid:
        ahead = (status.planned - self.planned_earlier) * self.fast_finish / (1 - self.fast_finish)
        change = self.step if status.spend <= status.planned + ahead else -self.step
        return Bid(min(1.0, self.target.cap(status)), min(max(status.probability * (1 + change), _LEAST), 1.0))
