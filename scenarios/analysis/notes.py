"""What a reader must know about a comparison's reference and its runs."""

from collections.abc import Iterable, Iterator

import numpy as np

from equilibrium import Equilibrium, Market
from equilibrium.solvers.sampled import WANTED_ERROR
from equilibrium.support.checks import Flags
from scenarios.analysis.references import References
from simulator import Auction, Conditions
from simulator.reference import is_steady

_FEW_IMPRESSIONS = 100
_MOST_NAMES = 10


def reference_notes(
    equilibrium: Equilibrium, market: Market, auction: Auction, conditions: Conditions, kind: str
) -> Iterator[str]:
    """Notes on how far the reference can be trusted, and on who cannot spend. `kind` is "exact" or "steady"."""
    if kind == "steady" and not is_steady(market, auction, conditions):
        yield (
            "The reference is the steady one: first price with one slot, everyone present throughout, and no logged "
            "prices or targets. That is not this run's setting, so even perfect pacing shows a gap."
        )
    if (error := equilibrium.sampling_error) is not None:
        limit = f" That is more than the {WANTED_ERROR:.1%} aimed for." if error > WANTED_ERROR else ""
        yield (
            "The reference is estimated from a sample. On fresh draws its spend is off by "
            f"{error:.2%} of revenue.{limit}"
        )
    if (proof := equilibrium.certificate).of_revenue:
        remedy = "--tolerance asks for a closer one" if proof.passed else f"{proof.tolerance:g} was not reached"
        yield (
            "The exact equilibrium is out of reach, so the reference is an estimate. Its conditions hold to within "
            f"{proof.worst:.1e} of revenue in total, so a small advertiser may be further off; {remedy}."
        )
    if equilibrium.unspendable.any():
        yield (
            f"{equilibrium.unspendable.sum():,} advertiser(s) cannot spend their budgets at any multiplier, and win "
            f"all that they value: {_names(market, equilibrium.unspendable)}."
        )
    if (idle := ~equilibrium.market.bidders).any():
        yield f"{idle.sum():,} advertiser(s) have no budget or value nothing, and sit out: {_names(market, idle)}."


def search_notes(references: References) -> Iterator[str]:
    """Notes for when the search found no equilibrium, or several."""
    if references.failure is not None:
        yield (
            "No equilibrium of this run was found. Price regret is in the units of the steady first-price one, which "
            f"the policy 'equilibrium' bids. The cause: {references.failure}"
        )
    if (count := len(references.totals)) > 1:
        revenues = ", ".join(f"{reference.spend.sum():,.6g}" for reference in references.totals)
        yield (
            f"This market has several equilibria: {count} were found, with revenues {revenues}. Each run is measured "
            "against the nearest."
        )


def run_notes(market: Market, auction: Auction, hard_budgets: bool, policies: Iterable[str]) -> Iterator[str]:
    if not auction.pays_own_bid and "sda" in policies:
        yield "sda paces on value won, as if it paid its bid, so it underspends in this auction."
    if not hard_budgets:
        yield "Budgets are not enforced in these runs, as in the paper's algorithm."
    if market.impressions < _FEW_IMPRESSIONS * market.bidders.sum():
        yield (
            f"There are under {_FEW_IMPRESSIONS} impressions per advertiser: too few to learn from, and each goes "
            "whole to one winner, while the equilibrium may divide it. --impressions runs the same market for longer."
        )


def _names(market: Market, chosen: Flags) -> str:
    names = [market.names[i] for i in np.flatnonzero(chosen)[: _MOST_NAMES + 1]]
    return ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "")
