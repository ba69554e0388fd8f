"""`simulate` against one SimPy event per impression, each policy against `sda`, and memory over a long run."""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import simpy
from common import in_new_process, peak_megabytes, random_market, seconds
from threadpoolctl import threadpool_limits

from equilibrium import Market
from simulator import Status, simulate

IMPRESSIONS = 10_000_000
PLAIN_IMPRESSIONS = 50_000


class Nudge:
    """A user's policy, called on each of 1,000 ticks."""

    def on_tick(self, status: Status) -> float:
        return status.multiplier * (1.01 if status.spend < status.planned else 0.99)


def plain_loop(market: Market) -> None:
    """SDA with hard budgets and the envy matrix: one SimPy event and a few NumPy calls for each impression."""
    rng, env, lines = np.random.default_rng(0), simpy.Environment(), market.valuations
    slope = ((lines.right - lines.left) / np.diff(lines.knots)).T.copy()
    intercept = lines.left.T - slope * lines.knots[:-1, None]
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


def in_turns(*calls: Callable[[], object]) -> list[float]:
    """The shortest of three timings of each. Taking turns exposes them to the same spells of a busy machine."""
    return np.min([[seconds(call) for call in calls] for _ in range(3)], axis=0).tolist()


def compare(advertisers: int) -> None:
    market = random_market(1, advertisers, 50, IMPRESSIONS)
    simulate(market.with_impressions(1000))
    run = partial(simulate, market, rng=1)
    plain, sda = in_turns(partial(plain_loop, market.with_impressions(PLAIN_IMPRESSIONS)), run)
    slow, fast = PLAIN_IMPRESSIONS / plain / 1e6, IMPRESSIONS / sda / 1e6
    print(f"{advertisers} advertisers: {fast:.1f} M/s, {fast / slow:.0f} times the plain loop's {slow:.3f} M/s")
    for policy in ("equilibrium", "unpaced", "fixed", "adaptive", "mirror-descent", "pid", "throttle", Nudge):
        own, sda = in_turns(partial(run, policy), run)
        print(f"  {getattr(policy, '__name__', policy):15} {own / sda:.2f} times sda's time", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)
    if sys.argv[1:] == ["memory"]:
        took = seconds(partial(simulate, random_market(1, 10, 50, 10**8), "sda", 1))
        print(f"100 million impressions, 10 advertisers: {took:.1f} s, peak {peak_megabytes():.0f} MB")
    else:
        compare(10)
        compare(100)
        in_new_process(__file__, "memory")
