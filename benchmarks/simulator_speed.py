"""`simulate` on one core against the plain event loop and NumPy by ticks, and memory over a long run.

The argument `short` takes fewer impressions, and leaves out the long run.
"""

import sys
from functools import partial

import numpy as np
from common import (
    PLAIN_IMPRESSIONS,
    in_new_process,
    in_turns,
    peak_megabytes,
    plain_loop,
    random_market,
    seconds,
    tick_loop,
)
from threadpoolctl import threadpool_limits

from simulator import Brief, Status, compiled_policy, policy_names, simulate

IMPRESSIONS = 10_000_000


class Nudge:
    """A user's policy, called on each of 1,000 ticks. It is the rule of `tick_loop`."""

    def on_tick(self, status: Status) -> float:
        return status.multiplier * (1.01 if status.spend < status.planned else 0.99)


@compiled_policy
class CompiledNudge(Nudge):
    """The same, compiled."""


@compiled_policy
class Compiled:
    """A user's policy, called on each impression and each win."""

    def start(self, brief: Brief) -> float:
        self.step, self.dearest = 0.001, 0.0
        return brief.middle

    def on_win(self, status: Status, price: float, value: float) -> None:
        self.dearest = max(self.dearest, price)

    def on_impression(self, status: Status, value: float) -> float:
        return status.multiplier * (1 + self.step if status.spend < status.planned else 1 - self.step)


class Batched:
    """A user's policy that bids on a whole tick in NumPy, by the rule of `Nudge`."""

    multiplier = 1.0

    def on_batch(self, status: Status, values: np.ndarray) -> np.ndarray:
        self.multiplier *= 1.01 if status.spend < status.planned else 0.99
        return self.multiplier * values


def compare(advertisers: int, impressions: int) -> None:
    market = random_market(1, advertisers, 50, impressions)
    policies = [*policy_names(), Nudge, CompiledNudge, Compiled, Batched]
    for policy in policies:
        simulate(market.with_impressions(1000), policy)
    run = partial(simulate, market, rng=1)
    baselines = partial(plain_loop, market.with_impressions(PLAIN_IMPRESSIONS)), partial(tick_loop, market)
    plain, ticked, *times = in_turns(*baselines, *(partial(run, policy) for policy in policies))
    slow, gap = PLAIN_IMPRESSIONS / plain / 1e6, abs(tick_loop(market).sum() / run(Nudge).revenue - 1)
    print(f"{advertisers} advertisers: the plain loop sells {slow:.3f} M/s, and NumPy {impressions / ticked / 1e6:.1f}")
    print(f"  NumPy's revenue is within {gap:.2%} of Nudge's")
    for policy, own in zip(policies, times):
        fast, name = impressions / own / 1e6, getattr(policy, "__name__", policy)
        print(
            f"  {name:15} {fast:5.1f} M/s, {fast / slow:4.0f} times the loop, {ticked / own:.2f} times NumPy",
            flush=True,
        )


if __name__ == "__main__":
    threadpool_limits(1)
    if sys.argv[1:] == ["memory"]:
        took = seconds(partial(simulate, random_market(1, 10, 50, 10**8), "sda", 1))
        print(f"100 million impressions, 10 advertisers: {took:.1f} s, peak {peak_megabytes():.0f} MB")
    elif sys.argv[1:] == ["short"]:
        compare(10, IMPRESSIONS // 5)
        compare(100, IMPRESSIONS // 10)
    else:
        compare(10, IMPRESSIONS)
        compare(100, IMPRESSIONS)
        in_new_process(__file__, "memory")
