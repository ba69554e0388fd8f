"""`compare` of 2 policies by 2 seeds, with its solve and all measures, against the plain event loop.

The loop has one core, so `compare` is timed on one as well as on all. Arguments choose the numbers of advertisers.
"""

import sys
from functools import partial
from typing import Any

from common import PLAIN_IMPRESSIONS, in_turns, plain_loop, random_market
from simulator_speed import Compiled, CompiledNudge

from equilibrium import Market
from equilibrium.support.threads import cores
from scenarios import compare

# Impressions in each run, by the number of advertisers.
IMPRESSIONS = {10: 5_000_000, 100: 2_000_000, 1000: 500_000}
POLICIES, SEEDS = ("sda", "adaptive"), (1, 2)


def whole_job(market: Market, policies: Any = POLICIES, workers: int | None = None) -> None:
    comparison = compare(market, policies, SEEDS, workers=workers)
    assert len(comparison.summary) and len(comparison.measures)


def built_in(advertisers: int) -> None:
    market = random_market(1, advertisers, 50, IMPRESSIONS[advertisers])
    whole_job(market.with_impressions(1000))
    plain, *times = in_turns(
        partial(plain_loop, market.with_impressions(PLAIN_IMPRESSIONS)),
        partial(whole_job, market, workers=1),
        partial(whole_job, market),
    )
    loop = PLAIN_IMPRESSIONS / plain
    print(f"{advertisers:,} advertisers: the plain loop sells {loop / 1e6:.3f} M/s")
    for used, took in zip((1, cores()), times):
        speed = len(POLICIES) * len(SEEDS) * market.impressions / took
        print(f"  {used} core(s): {speed / 1e6:.2f} M/s, {speed / loop:.1f} times the loop", flush=True)


def users_own() -> None:
    market, policies = random_market(1, 10, 50, IMPRESSIONS[10]), (Compiled, CompiledNudge)
    whole_job(market.with_impressions(1000), policies)
    one, every = in_turns(partial(whole_job, market, policies, 1), partial(whole_job, market, policies))
    print(f"Users' compiled policies, 10 advertisers: {one / every:.2f} times as fast on {cores()} cores as on one")


if __name__ == "__main__":
    for advertisers in map(int, sys.argv[1:] or IMPRESSIONS):
        built_in(advertisers)
    if not sys.argv[1:]:
        users_own()
