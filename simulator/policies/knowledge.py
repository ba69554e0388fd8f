"""Sentences for a report on what policies know beyond their own wins."""

from collections.abc import Iterator
from typing import Any

from equilibrium import Market, Table
from simulator.policies import AtEquilibrium, describe
from simulator.policies.auctionnet import FINE, STEPS, AuctionNetHost
from simulator.setting.conditions import FIRST_ROWS, Conditions

_TOLD = {
    "on_loss": "it hears the price to beat in each auction that it loses",
    "on_batch": "it sees its values for a whole tick before it bids on any",
}


def what_policies_are_told(market: Market, conditions: Conditions) -> str:
    """What the briefs and plans of a run reveal in advance."""
    table, past = isinstance(market.valuations, Table), conditions.forecast == "past"
    if conditions.profile is not None:
        traffic = "the given traffic profile"
    elif conditions.learns_traffic:
        traffic = "that each period's traffic will be shaped like that of those before it"
    else:
        traffic = "to expect even traffic" if past or conditions.times is None else "the log's own traffic over time"
    rows = f" on the first {FIRST_ROWS} rows" if past else " over all rows"
    advice = ' forecast = "past" keeps a log\'s future from them.' * (table and not past)
    return (
        f"In advance, policies are told the number of impressions, the sum of all budgets, their mean "
        f"value{rows * table}, and {traffic}.{advice}"
    )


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
    if AtEquilibrium in kinds and conditions.forecast == "past":
        yield "The policy equilibrium knows the whole run in advance, whatever the forecast."
    for kind, policy in kinds.items():
        for hook in (hook for hook in _TOLD if kind is not AuctionNetHost and hasattr(policy, hook)):
            yield f"The policy {describe(policy)} uses {hook}, and so knows more than others: {_TOLD[hook]}."
