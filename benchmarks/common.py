"""What the benchmarks share: random markets, two baselines for the simulator, timing, and peak memory."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
import simpy
from scipy import sparse

from equilibrium import Market, PiecewiseLinear

PLAIN_IMPRESSIONS = 50_000


def random_market(seed: int, advertisers: int, pieces: int, impressions: int = 1) -> Market:
    """Uniform random knots and end values. Each valuation has mean 1, and budgets add up to 1 per impression."""
    rng = np.random.default_rng(seed)
    knots = np.concatenate([[0], np.sort(rng.uniform(size=pieces - 1)), [1]])
    ends = rng.uniform(size=(2, advertisers, pieces))
    ends /= np.average(ends.mean(0), axis=1, weights=np.diff(knots))[:, None]
    budgets = rng.uniform(0.2, 1.2, advertisers)
    return Market(impressions * budgets / budgets.sum(), PiecewiseLinear(knots, *ends), impressions)


def sparse_market(seed: int, advertisers: int, impressions: int, bids: int = 10) -> Market:
    """A table in which `bids` random advertisers value each impression, lognormally. Budgets add up to 1 a row."""
    rng = np.random.default_rng(seed)
    # Sorted draws from a shorter range, each moved up by its rank, are all different.
    bidders = np.sort(rng.integers(advertisers - bids + 1, size=(impressions, bids)), axis=1) + np.arange(bids)
    rows = (rng.lognormal(0, 0.5, bidders.size), bidders.ravel(), np.arange(impressions + 1) * bids)
    budgets = rng.uniform(0.2, 1.2, advertisers)
    return Market(impressions * budgets / budgets.sum(), sparse.csr_array(rows, (impressions, advertisers)))


def _lines(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Intercepts and slopes, pieces x advertisers."""
    lines = market.valuations
    slope = ((lines.right - lines.left) / np.diff(lines.knots)).T.copy()
    return lines.left.T - slope * lines.knots[:-1, None], slope


def plain_loop(market: Market) -> None:
    """SDA with hard budgets and the envy matrix: one SimPy event and a few NumPy calls for each impression."""
    rng, env, lines = np.random.default_rng(0), simpy.Environment(), market.valuations
    intercept, slope = _lines(market)
    rate, left = market.budgets / market.impressions, market.budgets.copy()
    won, worth = np.full(market.count, 1e-12), np.zeros((market.count, market.count))

    def traffic() -> Iterator[simpy.Event]:
        for t in range(1, int(market.impressions) + 1):
            yield env.timeout(rng.exponential())
            theta = rng.random()
            k = lines.knots.searchsorted(theta) - 1
            values = intercept[k] + slope[k] * theta
            bids = np.minimum(np.minimum(np.maximum(rate * t / won, rate), 1) * values, left)
            winner = bids.argmax()
            left[winner] -= bids[winner]
            won[winner] += values[winner]
            worth[winner] += values

    env.run(env.process(traffic()))


def tick_loop(market: Market, ticks: int = 1000) -> np.ndarray:
    """First price in NumPy, a tick at a time as in AuctionNet, with the envy matrix. It returns each one's spend.

    Multipliers move by 1% a tick towards an even plan. Whoever would overspend withdraws for good from the impression
    at which it would, and the tick is cleared again. No policy can act within a tick.
    """
    rng, n, (intercept, slope) = np.random.default_rng(0), market.count, _lines(market)
    multipliers, spend, worth = np.ones(n), np.zeros(n), np.zeros((n, n))
    rows = np.arange(int(market.impressions) // ticks)
    for tick in range(1, ticks + 1):
        theta = rng.random(len(rows))
        k = market.valuations.knots.searchsorted(theta) - 1
        values = slope.take(k, axis=0)
        values *= theta[:, None]
        values += intercept.take(k, axis=0)
        bids = values * multipliers
        winners = bids.argmax(1)
        while (over := spend + (paid := np.bincount(winners, bids[rows, winners], n)) > market.budgets).any():
            for i in np.flatnonzero(over):
                running = spend[i] + np.cumsum(bids[:, i] * (winners == i))
                bids[running.searchsorted(market.budgets[i] * (1 - 1e-12)) :, i] = multipliers[i] = 0
            winners = bids.argmax(1)
        spend += paid
        worth += sparse.csc_array((np.ones(len(rows)), winners, np.arange(len(rows) + 1)), (n, len(rows))) @ values
        multipliers *= np.where(spend < market.budgets * tick / ticks, 1.01, 0.99)
    return spend


def in_turns(*calls: Callable[[], object], tries: int = 3) -> list[float]:
    """The shortest timing of each. Taking turns exposes them to the same spells of a busy machine."""
    return np.min([[seconds(call) for call in calls] for _ in range(tries)], axis=0).tolist()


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
