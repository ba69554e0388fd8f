"""Reading a long log in AuctionNet's 18 columns, against PyArrow's time for the 8 that pacelab uses; and how the time
to load a sparse log grows with its advertisers.

    python benchmarks/reader_speed.py [IMPRESSIONS]

The default, 100,000 impressions by 48 advertisers, takes under a minute. One of AuctionNet's periods has 500,000,
which needs 3 GB of disk.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import peak_megabytes
from pyarrow import csv

from scenarios import load_scenario

ADVERTISERS, STEPS = 48, 48
USED = ["deliveryPeriodIndex", "advertiserNumber", "budget", "CPAConstraint", "timeStepIndex", "pvIndex", "pValue"]
USED += ["conversionAction"]


def write_period(path: Path, impressions: int) -> None:
    """Invented numbers, in AuctionNet's order: every impression of one advertiser, and then of the next."""
    rng = np.random.default_rng(1)
    steps = np.arange(impressions) * STEPS // impressions
    prices = rng.lognormal(-2.5, 0.3, impressions).round(7)
    with path.open("wb") as file:
        for who in range(ADVERTISERS):
            values, won = rng.lognormal(-7, 0.8, impressions).round(9), rng.random(impressions) < 3 / ADVERTISERS
            constants = {"deliveryPeriodIndex": 7, "advertiserNumber": who, "advertiserCategoryIndex": who // 8}
            constants |= {"budget": 2000 + 50 * who, "CPAConstraint": 60 + who % 8 * 10}
            columns = {name: np.full(impressions, number) for name, number in constants.items()} | {
                "timeStepIndex": steps,
                "remainingBudget": (constants["budget"] * (1 - steps / STEPS)).round(4),
                "pvIndex": np.arange(impressions),
                "pValue": values,
                "pValueSigma": (values / 7).round(9),
                "bid": (values * 80).round(7),
                "xi": won * 1,
                "adSlot": won * 2,
                "cost": won * prices,
                "isExposed": won * 1,
                "conversionAction": won * (rng.random(impressions) < values) * 1,
                "leastWinningCost": prices,
                "isEnd": (steps == STEPS - 1) * 1,
            }
            csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=not who))


def timed(call) -> tuple[float, float]:
    """Seconds on the clock, and of processor time."""
    start = time.perf_counter(), time.process_time()
    call()
    return time.perf_counter() - start[0], time.process_time() - start[1]


def read_period(path: Path) -> None:
    """pacelab goes first, so that the peak memory is its own. It also checks the cells and builds the market."""
    ours, peak = timed(lambda: load_scenario(path)), peak_megabytes()
    theirs = timed(lambda: csv.read_csv(path, convert_options=csv.ConvertOptions(include_columns=USED)))
    print(
        f"{path.stat().st_size / 1e6:,.0f} MB: pacelab {ours[0]:.1f} s, PyArrow {theirs[0]:.1f} s, peak {peak:,.0f} MB"
    )
    print(f"ratio {ours[0] / theirs[0]:.2f} on the clock, {ours[1] / theirs[1]:.2f} in processor time")


def load_sparse(folder: Path, advertisers: int) -> float:
    """Processor seconds to load a log in which each advertiser has a budget and 20 bids, of 10 for each impression."""
    rng, bids = np.random.default_rng(1), np.arange(20 * advertisers)
    names = np.char.add("shop ", np.arange(advertisers).astype(str))
    who = np.concatenate([rng.permutation(advertisers) for _ in range(20)])
    log = {"impression": bids // 10, "advertiser": names[who], "value": rng.random(len(bids)).round(5)}
    csv.write_csv(pa.table(log), folder / "log.csv")
    csv.write_csv(pa.table({"advertiser": names, "budget": rng.random(advertisers).round(5)}), folder / "budgets.csv")
    return timed(lambda: load_scenario(folder / "log.csv", folder / "budgets.csv"))[1]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_period(Path(scratch, "period.csv"), int(sys.argv[1]) if sys.argv[1:] else 100_000)
        read_period(Path(scratch, "period.csv"))
        small, large = (load_sparse(Path(scratch), count) for count in (10_000, 100_000))
        print(f"sparse log: 10,000 advertisers {small:.1f} s, 100,000 {large:.1f} s, ratio {large / small:.1f}")
