"""No pacing at all."""

from dataclasses import dataclass

from simulator.policies.interface import Brief


@dataclass(frozen=True)
class Unpaced:
    """Bid full value until the budget is gone."""

    def start(self, brief: Brief) -> float:
        return 1.0
