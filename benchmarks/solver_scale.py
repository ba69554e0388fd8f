"""The default method on markets of real size. Name some of the parts below, or none to run them all.

sparse  20,000 advertisers with 10 bids on each of 500,000 impressions
growth  10,000 such advertisers against 100,000
alike   tables whose advertisers' values lie within 1% of each other, against tables where they differ
knots   5,000 advertisers with 9 pieces each, on knots of their own
stored  10 million rows by 20 advertisers, on disk
"""

import sys
import time

import numpy as np
from common import in_new_process, peak_megabytes, random_market, sparse_market

from equilibrium import Market, PiecewiseLinear, solve
from scenarios.readers.tables.row_file import RowFile


def timed(name: str, market: Market) -> float:
    start = time.process_time()
    residual = solve(market).certificate.worst
    taken = time.process_time() - start
    print(f"{name}: {taken:.2f} s, residual {residual:.0e}, peak so far {peak_megabytes():.0f} MB", flush=True)
    return taken


def table(rows: int, advertisers: int, alike: bool, spread: float) -> Market:
    """Rows differ in worth. Advertisers' values for one differ by up to 1%, or wholly. Budgets are lognormal."""
    rng = np.random.default_rng(1)
    taste = rng.random((rows, advertisers))
    values = rng.lognormal(size=(rows, 1)) * (1 + taste / 100 if alike else taste)
    return Market(rng.lognormal(0, spread, advertisers), values)


def own_knots(advertisers: int) -> Market:
    rng = np.random.default_rng(1)
    parts = [PiecewiseLinear.through([0, *np.sort(rng.random(8)), 1], rng.random(10)) for _ in range(advertisers)]
    return Market(rng.uniform(0.2, 1.2, advertisers), parts)


def sparse() -> None:
    timed("Sparse, 20,000 x 500,000", sparse_market(1, 20_000, 500_000))


def growth() -> None:
    small, large = (timed(f"Sparse, {n:,} x {25 * n:,}", sparse_market(1, n, 25 * n)) for n in (10_000, 100_000))
    print(f"Ten times the size takes {large / small:.1f} times as long.")


def alike() -> None:
    for rows, advertisers, spread in ((12_000, 100, 0.5), (55_000, 200, 2)):
        close, apart = (
            timed(f"{rows:,} x {advertisers}, {name}", table(rows, advertisers, name == "alike", spread))
            for name in ("alike", "different")
        )
        print(f"Alike values take {close / apart:.1f} times as long.")


def knots() -> None:
    own = timed("5,000 x 9 on knots of their own", own_knots(5_000))
    print(f"That is {own / timed('1,000 x 1,000 on shared knots', random_market(1, 1000, 1000)):.0f} times as long.")


def stored() -> None:
    rng, row_file = np.random.default_rng(1), RowFile(20)
    for _ in range(200):
        row_file.append(rng.lognormal(size=(50_000, 20)))
    ours = timed("10 million x 20 on disk", Market(rng.uniform(0.2, 1.2, 20), row_file.table(None)))
    print(f"The peak is {peak_megabytes() / 1600:.2f} times the size of the values, at {ours / 200 * 1e3:.0f} ns each.")


PARTS = {part.__name__: part for part in (sparse, growth, alike, knots, stored)}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        # Load the compiled kernels before anything is timed.
        solve(sparse_market(0, 1_000, 5_000))
        solve(own_knots(100))
        PARTS[sys.argv[1]]()
    else:
        for name in sys.argv[1:] or PARTS:
            in_new_process(__file__, name)
