"""What the benchmarks share: random markets, timing, and peak memory."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

from equilibrium import Market, PiecewiseLinear


def random_market(seed: int, advertisers: int, pieces: int, impressions: int = 1) -> Market:
    """Uniform random knots and end values. Each valuation has mean 1, and budgets add up to 1 per impression."""
    rng = np.random.default_rng(seed)
    knots = np.concatenate([[0], np.sort(rng.uniform(size=pieces - 1)), [1]])
    ends = rng.uniform(size=(2, advertisers, pieces))
    ends /= np.average(ends.mean(0), axis=1, weights=np.diff(knots))[:, None]
    budgets = rng.uniform(0.2, 1.2, advertisers)
    return Market(impressions * budgets / budgets.sum(), PiecewiseLinear(knots, *ends), impressions)


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def peak_megabytes() -> float:
    """This process's peak resident memory. Linux's own counter is used where it exists, as it starts afresh at exec."""
    if sys.platform == "linux":
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(script: str, *arguments: object) -> None:
    """Run part of a benchmark apart, so that its peak memory is its own."""
    sys.stdout.flush()
    subprocess.run([sys.executable, script, *map(str, arguments)], check=True)
