"""How near the learning policies come to the equilibrium, on random markets that none of them was tuned on."""

import argparse
import sys
from itertools import cycle, product

import numpy as np
import pandas as pd
from common import random_market

from equilibrium import Market, PiecewiseLinear
from scenarios.analysis.references import References
from scenarios.analysis.summary import gaps
from simulator import Auction, Campaign, Conditions, simulate

SIZES = (2, 5, 10, 30, 100)
KINDS = list(product(("first-price", "second-price", "gsp"), ("linear", "quasilinear")))
SETTINGS = {
    "steady traffic": (Conditions(), 0.01),
    "48 ticks": (Conditions(ticks=48), 0.02),
    "reports 30 minutes late": (Conditions(campaigns=Campaign(report_delay=0.5)), 0.02),
    "reports 2 hours late": (Conditions(campaigns=Campaign(report_delay=2)), 0.05),
}
TARGET_GOAL = 0.02


def fresh_market(seed: int, advertisers: int, utility: str, impressions: int) -> Market:
    """Random lines in a random money unit. Budgets buy about half the value or more, so some leave money unspent."""
    rng, plain = np.random.default_rng([seed, 1]), random_market(seed, advertisers, 10, impressions)
    unit, lines = 10 ** rng.uniform(-4, 3), plain.valuations
    valuations = PiecewiseLinear(lines.knots, lines.left * unit, lines.right * unit)
    return Market(plain.budgets * unit * rng.uniform(0.5, 1.3), valuations, impressions, utility, reserve=0.1 * unit)


def distance(references: References, policy: str, seed: int, conditions: Conditions) -> float:
    """The `distance` of a comparison. Ticks and delays leave the reference as it is, so it is solved only once."""
    run = simulate(references.market, policy, seed, auction=references.auction, conditions=conditions)
    references.search_near([run])
    return gaps(run, references.totals[references.nearest(run)])["distance"][-1]


def over_target(references: References, policy: str, seed: int) -> float:
    """Give every second advertiser a target a tenth below its cost per value, and return the worst breach."""
    market, free = references.market, references.equilibria[0]
    chosen = np.flatnonzero(free.spend > 0)[::2]
    targets = 0.9 * free.spend[chosen] / free.value[chosen]
    campaigns = {market.names[i]: Campaign(target_cost=target) for i, target in zip(chosen, targets)}
    run = simulate(market, policy, seed, auction=references.auction, conditions=Conditions(campaigns=campaigns))
    allowed = targets * run.value[chosen]
    return (run.spend[chosen][allowed > 0] / allowed[allowed > 0]).max(initial=0) - 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=10, help="30 covers every size, auction and utility together")
    parser.add_argument("--impressions", type=int, default=300_000)
    parser.add_argument("--seed", type=int, default=1000, help="of the first market")
    parser.add_argument("--policy", action="append", help="default: predictive and pid")
    given = parser.parse_args()
    policies, rows = given.policy or ["predictive", "pid"], []
    for seed, size, (auction, utility) in zip(
        range(given.seed, given.seed + given.markets), cycle(SIZES), cycle(KINDS)
    ):
        market, name = fresh_market(seed, size, utility, given.impressions), f"{size} {utility}, {auction}"
        references = References(market, Auction(auction), Conditions(), "exact").solve()
        for policy in policies:
            own = [
                (setting, goal, distance(references, policy, seed, how)) for setting, (how, goal) in SETTINGS.items()
            ]
            own.append(("over a binding target", TARGET_GOAL, over_target(references, policy, seed)))
            rows += [(*row, policy, name) for row in own]
            print(f"{name:32}{policy:11}", *(f"{gap:7.2%}" for *_, gap in own), file=sys.stderr)
    table = pd.DataFrame(rows, columns=["setting", "goal", "gap", "policy", "market"])
    for (setting, goal, policy), own in table.groupby(["setting", "goal", "policy"], sort=False):
        met, worst = (own["gap"] <= goal).sum(), own.loc[own["gap"].idxmax()]
        figures = f"median {own['gap'].median():6.2%}, worst {worst['gap']:6.2%} ({worst['market']})"
        print(f"{setting:24} {policy:11} within {goal:.0%} on {met} of {len(own)}: {figures}")
