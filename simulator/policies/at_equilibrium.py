"""The policy `equilibrium`, a benchmark that bids the reference's own multipliers."""

from dataclasses import astuple, dataclass
from typing import Any, cast

import numpy as np

from equilibrium import Equilibrium, InputError
from equilibrium.answers.result import Schedule
from equilibrium.answers.ties import TIED, TieShares
from equilibrium.support import checks
from equilibrium.support.checks import Floats
from simulator.policies.fixed import Fixed
from simulator.policies.interface import Brief, Status

# An estimate shares a slot among bids that are up to this many times its tolerance apart.
_NEAR_TIE = 5


@dataclass(frozen=True)
class AtEquilibrium:
    """Bid the multipliers of the run's equilibrium, and take its shares of ties. No real advertiser could know them.

    This is a placeholder. Once the equilibrium is solved, the run replaces it by the policy that `following` makes.
    """

    def following(self, starts: Floats, multipliers: Floats) -> "Fixed | Scheduled":
        """The policy for stretches that begin at `starts`. Those in which the advertiser is absent have 0."""
        starts, multipliers = starts[multipliers > 0], multipliers[multipliers > 0]
        changes = np.diff(multipliers, prepend=0) != 0
        if changes.sum() <= 1:
            return Fixed(float(multipliers.max(initial=0)))
        return Scheduled(starts[changes][1:], multipliers[changes])


@dataclass(frozen=True, eq=False)
class Scheduled:
    """Bid the first of the `multipliers`, and go on to the next at each of the hours of `changes`."""

    changes: Floats
    multipliers: Floats

    def start(self, brief: Brief) -> float:
        return self._at(brief.start)

    def own_ticks(self, brief: Brief) -> Floats:
        return self.changes

    def on_tick(self, status: Status) -> float:
        return self._at(status.time)

    def _at(self, hour: float) -> float:
        return float(self.multipliers[self.changes.searchsorted(hour, side="right")])


@dataclass(frozen=True, eq=False)
class EquilibriumBids:
    """All that it takes to bid an equilibrium: its `multipliers` (S x n) from each hour of `start`, and any `ties`.

    Where bids set rivals' prices, `win_costs` (n) is each advertiser's mean price for a win. Otherwise it is 0.
    """

    start: Floats
    multipliers: Floats
    win_costs: Floats
    ties: TieShares | None = None

    @classmethod
    def of(cls, known: Any) -> "EquilibriumBids":
        """From an equilibrium, its schedule, or multipliers alone."""
        within = TIED
        if isinstance(known, Equilibrium):
            within = _NEAR_TIE * known.certificate.tolerance if known.certificate.of_revenue else TIED
            known = known.schedule
        if isinstance(known, Schedule):
            ties = TieShares.of(known, within) if known.allocations else None
            rivalled = known.allocations and len(known.spend[0]) > 1 and not known.setting.auction.pays_own_bid
            costs = known.spend.sum(0) / np.maximum(known.wins.sum(0), 1) if rivalled else np.zeros(len(known.spend[0]))
            return cls(known.start, known.multipliers, costs, ties if ties and len(ties.kind) else None)
        if isinstance(known, EquilibriumBids):
            return known
        multipliers = checks.numbers("equilibrium_multipliers", known, 1)
        return cls(np.zeros(1), multipliers[None], 0 * multipliers)

    def to_data(self) -> list[Any]:
        """The same as plain lists, for JSON."""
        columns = self.start, self.multipliers, self.win_costs, *(astuple(self.ties) if self.ties else ())
        return [np.asarray(column).tolist() for column in columns]

    @classmethod
    def from_data(cls, data: list[Any]) -> "EquilibriumBids":
        start, multipliers, win_costs, *ties = cast(list[Any], [*map(np.array, data)])
        return cls(start, multipliers, win_costs, TieShares(*ties) if ties else None)

    def assign(self, policies: list[Any]) -> list[Any]:
        """The policies, with these bids in the place of each `AtEquilibrium`."""
        if (count := self.multipliers.shape[1]) != len(policies):
            raise InputError(f"equilibrium_multipliers: expected {len(policies)}, not {count}")
        return [
            policy.following(self.start, own) if isinstance(policy, AtEquilibrium) else policy
            for policy, own in zip(policies, self.multipliers.T)
        ]
