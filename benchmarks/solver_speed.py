"""The paper's table of running times, for the default method and the conic program, and two far larger markets."""

import sys
import time

import numpy as np
from common import in_new_process, peak_megabytes, random_market
from threadpoolctl import threadpool_limits

from equilibrium import Market, SolveError, solve

SIZES = (50, 100, 150, 200)
SEEDS = range(1, 9)


def measure(markets: list[Market], method: str) -> tuple[list[float], str]:
    """The times of those that were solved, and the table's cells for this method."""
    times, residuals = [], []
    for market in markets:
        start = time.perf_counter()
        try:
            residuals.append(solve(market, method).certificate.worst)
        except SolveError:
            continue
        times.append(time.perf_counter() - start)
    mean, error = np.mean(times), np.std(times, ddof=1) / np.sqrt(len(times))
    return times, f"{mean:.3f} ± {error:.3f} | {max(residuals):.0e} | {len(markets) - len(times)}"


def table(sizes: tuple[int, ...]) -> None:
    print("| n | K | auto (s) | residual | failed | conic (s) | residual | failed | ratio |\n" + "| --: " * 9 + "|")
    for advertisers in sizes:
        for pieces in sizes:
            # Each method gets markets of its own, so that neither finds anything cached.
            (fast, ours), (slow, theirs) = (
                measure([random_market(seed, advertisers, pieces) for seed in SEEDS], method)
                for method in ("auto", "conic")
            )
            print(f"| {advertisers} | {pieces} | {ours} | {theirs} | {np.mean(slow) / np.mean(fast):.0f} |", flush=True)
    print(f"\nIn the last row, the quickest conic solve took {min(slow) / np.mean(fast):.0f} times auto's mean.")


def large(kind: str) -> None:
    if kind == "pieces":
        name, market = "1,000 x 1,000", random_market(1, 1000, 1000)
    else:
        rng = np.random.default_rng(1)
        name, market = "1,000,000 rows x 50", Market(rng.uniform(0.2, 1.2, 50), rng.random((1_000_000, 50)))
    start = time.perf_counter()
    residual = solve(market).certificate.worst
    print(f"{name}: {time.perf_counter() - start:.1f} s, residual {residual:.0e}, peak {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    threadpool_limits(1)
    solve(random_market(0, 100, 100))
    if sys.argv[1:] in (["pieces"], ["rows"]):
        large(sys.argv[1])
    else:
        solve(random_market(0, 10, 10), "conic")
        table(SIZES[-1:] if sys.argv[1:] == ["short"] else SIZES)
        in_new_process(__file__, "pieces")
        in_new_process(__file__, "rows")
