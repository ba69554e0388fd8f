"""Everything that runs of a market are made with, so that a public call can take a `Market` or a whole scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from equilibrium import InputError, Market
from equilibrium.answers.certificate import ESTIMATE
from equilibrium.markets.auction import Auction, as_auction
from equilibrium.support import checks
from equilibrium.support.display import counted
from simulator.policies import for_each
from simulator.setting.conditions import Conditions


@dataclass(frozen=True, eq=False)
class Setup:
    """A market with its rules and its policies. The defaults are those of a bare `Market`.

    `policies` are compared with each other, and advertisers in `own_policies` keep theirs throughout. With a `seat`,
    only that advertiser takes the compared policies, and the others take `rivals`. `sampled` says that the market holds
    a sample of a larger log, so that its equilibrium is an estimate.
    """

    market: Market
    auction: Auction = field(default_factory=Auction)
    conditions: Conditions = field(default_factory=Conditions)
    hard_budgets: bool = True
    reference: str = "exact"
    tolerance: float = ESTIMATE
    hindsight: bool = False
    seeds: Sequence[int] = (1,)
    policies: Any = ("sda",)
    own_policies: Mapping[str, Any] = field(default_factory=dict)
    seat: str | None = None
    rivals: Any = "sda"
    sampled: bool = False

    @classmethod
    def of(cls, source: "Market | HasSetup", **arguments: Any) -> "Setup":
        """The setup of a market or a scenario, changed by those of a caller's arguments that are not `None`."""
        setup = cls(source) if isinstance(source, Market) else source._setup
        if (conditions := arguments.get("conditions")) is not None:
            _refuse_dropping_a_log(setup.conditions, conditions)
        setup = replace(setup, **{name: value for name, value in arguments.items() if value is not None})
        if setup.seat is not None:
            checks.choice("seat", setup.seat, setup.market.names)
        return replace(setup, auction=as_auction(setup.auction))

    def assign(self, policy: Any) -> Any:
        """Everyone's policy in a run of `policy`, as `simulate` takes it.

        A list names them all. A mapping names some, and the others have what they would have beside a seat.
        """
        if isinstance(policy, list | tuple) or not (self.seat or self.own_policies or isinstance(policy, Mapping)):
            return policy
        named = policy if isinstance(policy, Mapping) else {self.seat: policy} if self.seat else {}
        others = self.rivals if named or isinstance(policy, Mapping) else policy
        names = self.market.names
        return dict(zip(names, for_each(others, names, "rivals"))) | {**self.own_policies, **named}

    def facts(self) -> list[str]:
        """The size and the rules, in a few phrases."""
        market, periods = self.market, len(self.conditions.period_starts)
        span = f"in {periods:,} periods" if periods > 1 else f"over {self.conditions.hours:.4g} hours"
        return [
            counted(market.count, "advertiser"),
            f"{' and '.join(sorted(set(market.utility)))} utilities",
            f"{counted(market.impressions, 'impression')} {span}",
            f"{self.auction.format} auction",
            f"reserve {market.reserve:g}" + ", and logged prices" * (self.conditions.prices is not None),
        ]


def _refuse_dropping_a_log(own: Conditions, given: Conditions) -> None:
    logged = ("prices", "periods", "times", "outcomes", "log")
    if lost := [name for name in logged if getattr(own, name) is not None and getattr(given, name) is None]:
        raise InputError(
            f"conditions: these would drop the scenario's {', '.join(lost)}. Change its keys with `change_scenario`, "
            "or pass `dataclasses.replace(scenario.conditions, ...)`."
        )


class HasSetup:
    """The base of `scenarios.Scenario`, by which this package, which lies below that one, can take a scenario."""

    # For the errors of `checked`.
    _expected_as = "a Scenario"
    _when_refused = " (`solve_reference` takes a whole one; its `market` alone lacks its auction and conditions)"

    @property
    def _setup(self) -> Setup:
        raise NotImplementedError
