"""Sparse markets simulated with regret and envy, against the plain event loop at 10 advertisers.

The loop's market is dense, with as many bids on an impression. Each size runs in a process of its own, for its memory.
Two arguments, advertisers and impressions, run that size alone, and `growth` sets two sizes against each other.
"""

import sys
from collections.abc import Callable
from functools import partial

from common import PLAIN_IMPRESSIONS, in_new_process, in_turns, peak_megabytes, plain_loop, random_market, sparse_market

from simulator import simulate

SIZES = (2_000, 50_000), (10_000, 250_000), (20_000, 500_000), (100_000, 2_500_000)


def sparse_run(advertisers: int, impressions: int) -> Callable[[], object]:
    simulate(sparse_market(1, 100, 1000), rng=1, regret=True)
    return partial(simulate, sparse_market(1, advertisers, impressions), rng=1, regret=True)


def measure(advertisers: int, impressions: int) -> None:
    dense = partial(plain_loop, random_market(1, 10, 50, PLAIN_IMPRESSIONS))
    plain, took = in_turns(dense, sparse_run(advertisers, impressions))
    loop = PLAIN_IMPRESSIONS / plain
    print(
        f"{advertisers:,} advertisers, {impressions:,} impressions of 10 bids: {took:.2f} s, "
        f"{impressions / took / loop:.1f} times the plain loop, peak {peak_megabytes():.0f} MB"
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["growth"]:
        small, large = in_turns(sparse_run(*SIZES[1]), sparse_run(*SIZES[3]))
        print(f"100,000 advertisers take {large / small:.1f} times as long as 10,000")
    elif sys.argv[1:]:
        measure(*map(int, sys.argv[1:]))
    else:
        for size in SIZES:
            in_new_process(__file__, *size)
        in_new_process(__file__, "growth")
