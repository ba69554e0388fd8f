"""Linear valuations of two and three features: misses in 1,000 awkward markets, and speed against a sample."""

import sys
import time
from pathlib import Path

import numpy as np

from equilibrium import Histogram, Linear, Market, certify, solve

sys.path.append(str(Path(__file__).parent.parent))
from tests.linear_markets import random_market


def misses(first: int, count: int) -> None:
    began, missed, worst = time.perf_counter(), [], 0.0
    for seed in range(first, first + count):
        answer = solve(random_market(seed))
        if answer.estimate or not (proof := certify(answer)).passed:
            missed.append(seed)
        else:
            worst = max(worst, proof.worst)
    print(f"{count:,} markets in {time.perf_counter() - began:.0f} s: missed {missed}, worst residual {worst:.1e}")


def speed(advertisers: int, features: int, bins: int, utility: str) -> None:
    rng = np.random.default_rng(0)
    planes = Linear(rng.random((advertisers, features)), rng.random(advertisers) / 2)
    traffic = [Histogram(np.linspace(0, 1, bins + 1), rng.uniform(0.2, 1, bins)) for _ in range(features)]
    market = Market(rng.uniform(0.5, 1.5, advertisers) / advertisers, planes, utility=utility, features=traffic)
    seconds, answers = [], []
    # As a plain function, the same valuations are sampled.
    for own in (market, market.replace(valuations=planes.__call__)):
        began = time.perf_counter()
        answers.append(solve(own))
        seconds.append(time.perf_counter() - began)
    exact, sampled = answers
    assert not exact.estimate and sampled.estimate
    print(
        f"{advertisers} {utility} advertisers, {features} features, {bins} bin(s): {seconds[0]:.2f} s, "
        f"{seconds[1] / seconds[0]:.0f} times as fast as the sample, whose multipliers are up to "
        f"{abs(sampled.multipliers / exact.multipliers - 1).max():.0e} off"
    )


if __name__ == "__main__":
    warm = Market([11, 2], Linear(np.eye(2)))
    solve(warm), solve(warm, samples=4096)
    for advertisers, features in ((100, 2), (30, 3)):
        for bins, utility in ((1, "linear"), (1, "quasilinear"), (20, "linear")):
            speed(advertisers, features, bins, utility)
    misses(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000, 1000)
