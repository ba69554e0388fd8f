"""The benchmark that knows the answer."""

from dataclasses import dataclass

from simulator.policies.fixed import Fixed


@dataclass(frozen=True)
class AtEquilibrium:
    """Bid the exact equilibrium multiplier throughout. No real advertiser could know it."""

    def fixed(self, equilibrium_multiplier: float) -> Fixed:
        return Fixed(equilibrium_multiplier)
