"""One multiplier throughout."""

from dataclasses import dataclass

from simulator.policies.interface import Brief


@dataclass(frozen=True)
class Fixed:
    """Bid `multiplier` times value until the budget is gone."""

    multiplier: float = 1.0

    def start(self, brief: Brief) -> float:
        return self.multiplier
