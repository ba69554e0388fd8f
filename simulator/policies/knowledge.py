"""What policies know beyond their own wins, in sentences for a report."""

from collections.abc import Iterator
from typing import Any

from simulator.policies import describe
from simulator.policies.auctionnet import FINE, STEPS, AuctionNetHost
from simulator.setting.conditions import Conditions

_TOLD = {
    "on_loss": "it hears the price to beat in each auction that it loses",
    "on_batch": "it sees its values for a whole tick before it bids on any",
}


def what_policies_hear(policies: list[Any], conditions: Conditions) -> Iterator[str]:
    """Which of a run's policies know more than the others, and what."""
    kinds = {type(policy): policy for policy in policies}
    hosts = {describe(policy) for policy in policies if isinstance(policy, AuctionNetHost)}
    for name in sorted(hosts):
        steps = f" It is given {conditions.ticks} steps a period, where AuctionNet has {STEPS}; ticks sets that."
        yield (
            f"The policy {name} knows more than others, as AuctionNet's strategies do: like one with on_batch and "
            "on_loss, it sees a whole step's values before it bids, and then every auction's price, with no report "
            f"delay.{steps * (STEPS != conditions.ticks < FINE)}"
        )
    for kind, policy in kinds.items():
        for hook in (hook for hook in _TOLD if kind is not AuctionNetHost and hasattr(policy, hook)):
            yield f"The policy {describe(policy)} uses {hook}, and so knows more than others: {_TOLD[hook]}."
