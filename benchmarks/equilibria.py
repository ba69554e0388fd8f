"""How reliably and how quickly the general model is solved.

    python benchmarks/equilibria.py [COUNT [FIRST_SEED]]

It solves COUNT random markets of each kind (10 by default), and then times two large second-price markets against the
conic method. The kinds are the tests' own.
"""

import sys
import time
from pathlib import Path

import numpy as np
from common import random_market, seconds

from equilibrium import Market, SolveError, solve
from equilibrium.timed_solving import solve_timed

sys.path.append(str(Path(__file__).parent.parent))
from tests.timed_markets import KINDS, draw, timed


def reliability(seeds: range) -> int:
    """Print a row for each kind, and return the number of misses. An estimate counts as one."""
    print("| Auction | Valuations | Calendar | Markets | Misses | Worst residual | Median ms | Slowest ms |")
    print("| --- " * 8 + "|")
    total = 0
    for auction, valuations, calendar in KINDS:
        missed, worst, times = [], 0.0, []
        for seed in seeds:
            model, start = draw(seed, auction, valuations, calendar), time.perf_counter()
            try:
                proof = solve_timed(model).certificate
                passed = not proof.of_revenue
                worst = max(worst, proof.worst * passed)
            except SolveError:
                passed = False
            times.append(1000 * (time.perf_counter() - start))
            missed += [] if passed else [seed]
        total += len(missed)
        kind = f"{auction} | {valuations.__name__.replace('_', ' ')} | {calendar}"
        figures = f"{len(seeds)} | {missed or 0} | {worst:.0e} | {np.median(times):.0f} | {max(times):.0f}"
        print(f"| {kind} | {figures} |", flush=True)
    return total


def speed() -> None:
    rng = np.random.default_rng(0)
    table = Market(rng.uniform(0.2, 1.2, 100) * 200, rng.random((20_000, 100)), utility="quasilinear")
    solve(random_market(0, 3, 3), "conic")
    conic = seconds(lambda: solve(random_market(0, 200, 200), "conic"))
    print(f"\nThe conic method, 200 advertisers x 200 pieces: {conic:.1f} s")
    for name, market in (("100 pieces", random_market(0, 100, 100)), ("20,000 rows", table)):
        taken = seconds(lambda market=market: solve_timed(timed(market)))
        print(f"Second price, 100 advertisers x {name}: {taken:.1f} s, {taken / conic:.2f} of the conic method")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    solve_timed(timed(random_market(0, 3, 3)))
    misses = reliability(range(first, first + count))
    speed()
    sys.exit(misses > 0)
