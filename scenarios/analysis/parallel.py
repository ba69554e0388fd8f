"""Simulate several policies under several seeds, on all cores.

The kernels release the GIL, so threads suffice: nothing is pickled, and a script needs no main guard. A run's results
depend on its policy and seed alone, however the runs are shared out.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import groupby
from numbers import Integral
from pathlib import Path
from typing import Any

from scipy import sparse

from equilibrium import Market, Table
from equilibrium.markets.functions import Stack
from equilibrium.support import checks
from equilibrium.support.arguments import PACKAGES
from equilibrium.support.threads import cores
from simulator import Conditions, Run
from simulator.observers.recorder import Trajectory, checkpoints
from simulator.policies import BUILT_IN
from simulator.policies.interface import is_compiled
from simulator.policies.parameters import Configured
from simulator.policies.sources import reaches_shared_state
from simulator.setting.impressions import blocks
from simulator.simulation import Simulation

MAX_THREADS = 256
# Runs that share their impressions are in memory together, and beyond this many there is little more to save.
_MOST_TOGETHER = 4
# Seconds between reports of progress while the calling thread only waits for the others.
_REPORT_EVERY = 0.1
# The numbers that a dense run keeps for each advertiser: its trajectory, and its wins in each cell of the map.
_KEPT_PER_ADVERTISER = 4_000

RunGroup = tuple[int, Sequence[str]]
"""A seed, and the labels of the policies that run side by side, so that its impressions are drawn only once."""


def run_all(
    market: Market,
    policies: Mapping[str, Any],
    seeds: Sequence[int],
    *,
    traces: Callable[[str, int], Path | None] = lambda label, seed: None,
    progress: Callable[[str, float], object] = lambda stage, share: None,
    workers: int | None = None,
    **arguments: Any,
) -> dict[str, list[Run]]:
    """Each policy's run under each seed, with regret. `arguments` go to `simulate`.

    A user's code may keep state that runs share. So the runs of a user's policy start in order, and overlap only if it
    is compiled and can reach no such state. Otherwise they run one after another in the calling thread, as do all runs
    of a market whose values come from a user's function. Only the calling thread calls `traces` and `progress`.
    """
    workers = cores() if workers is None else checks.whole("workers", workers, 1, MAX_THREADS)
    conditions = arguments.get("conditions") or Conditions()
    ours = all(map(_is_ours, (market.valuations, conditions.log, conditions.outcomes)))
    # A generator given as a seed is state that runs share, too.
    independent = ours and all(isinstance(seed, Integral) for seed in seeds)
    kinds = {label: users_classes(policy) for label, policy in policies.items()}
    built_in = [label for label in policies if independent and not kinds[label]]
    paths = {(label, seed): traces(label, seed) for label in policies for seed in seeds}
    runner = _Runner(market, policies, arguments, paths, progress)
    groups = [(independent, group) for group in _group_runs(built_in, seeds, workers)]
    for label in (label for label in policies if label not in built_in):
        overlapping = independent and all(map(_is_thread_safe, kinds[label]))
        groups += [(overlapping, (seed, [label])) for seed in seeds]
    for overlapping, some in groupby(groups, lambda pair: pair[0]):
        runner.share_out([group for _, group in some], workers if overlapping else 1)
    return {label: [runner.runs[label, seed] for seed in seeds] for label in policies}


def kept_numbers(market: Market, slots: int = 1) -> int:
    """About how many numbers one `Run` holds: its trajectory, its map of who won where, and the totals behind envy."""
    count, table = market.count, market.valuations
    if not (isinstance(table, Table) and sparse.issparse(table.values)):
        return count * (count + _KEPT_PER_ADVERTISER)
    # A sparse run keeps a value and an index for each pair of a winner and another bidder on the same impression.
    pairs = min(count**2, table.values.nnz * min(slots * market.impressions / table.rows, count))
    return round(1.5 * pairs) + count * len(checkpoints(market)) * len(fields(Trajectory))


def _is_ours(source: Any) -> bool:
    """Whether values come from plain data or from this project's code, which keeps no state between calls."""
    if isinstance(source, Stack):
        return all(map(_is_ours, source.parts))
    package = type(source).__module__.partition(".")[0]
    return package in (PACKAGES if callable(source) else (*PACKAGES, "builtins", "numpy", "scipy"))


def users_classes(policy: Any) -> set[type]:
    """The classes of a policy, or of a list or mapping of policies, leaving out the built-in ones."""
    own = policy.values() if isinstance(policy, Mapping) else policy if isinstance(policy, list | tuple) else [policy]
    kinds = {one.kind if isinstance(one, Configured) else one if isinstance(one, type) else type(one) for one in own}
    return kinds - {str, *BUILT_IN.values()}


def _is_thread_safe(kind: type) -> bool:
    """Whether runs of this policy class can overlap: it must be compiled, and share no state between its objects."""
    # A strategy for AuctionNet is never compiled, and a `__deepcopy__` of its own may return something shared.
    plain = not is_compiled(kind) or hasattr(kind, "bidding") or hasattr(kind, "__deepcopy__")
    return not plain and not reaches_shared_state(kind)


def _group_runs(labels: Sequence[str], seeds: Sequence[int], workers: int) -> list[RunGroup]:
    """Group the runs by seed. If the last seeds are too few to occupy every worker, split their groups."""
    groups: list[RunGroup] = []
    spare = len(seeds) % workers
    for place, seed in enumerate(seeds):
        parts = -(-workers // spare) if place >= len(seeds) - spare else 1
        parts = min(max(parts, -(-len(labels) // _MOST_TOGETHER)), len(labels))
        groups += [(seed, labels[first::parts]) for first in range(parts)]
    return groups


@dataclass(eq=False)
class _Runner:
    """Shares runs out among threads, and collects them in `runs`, by label and seed.

    `sold` counts each run's impressions so far, and `unannounced` names the runs that `progress` has yet to hear of.
    """

    market: Market
    policies: Mapping[str, Any]
    arguments: dict[str, Any]
    traces: dict[tuple[str, int], Path | None]
    progress: Callable[[str, float], object]
    runs: dict[tuple[str, int], Run] = field(default_factory=dict)
    sold: dict[tuple[str, int], int] = field(default_factory=dict)
    unannounced: deque[str] = field(default_factory=deque)
    stage: str = ""
    failures: list[BaseException] = field(default_factory=list)
    starting: Any = field(default_factory=threading.Lock)

    def share_out(self, groups: list[RunGroup], workers: int) -> None:
        """Run the groups in the calling thread and `workers` - 1 others. A failure stops all at their next block."""
        waiting = deque(groups)
        idle = [threading.Thread(target=self._work, args=(waiting,)) for _ in range(min(workers, len(groups)) - 1)]
        threads = list(idle)

        def after_block() -> None:
            # The first block may have to compile, and only the calling thread can be interrupted while it does.
            while idle and self.sold:
                idle.pop().start()
            self._report()

        try:
            self._work(waiting, after_block)
            while not self.failures and (busy := [thread for thread in threads if thread.is_alive()]):
                busy[0].join(_REPORT_EVERY)
                self._report()
        except BaseException as failure:
            self.failures.append(failure)
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
        if self.failures:
            raise self.failures[0]
        if groups:
            self._report()

    def _work(self, waiting: deque[RunGroup], after_block: Callable[[], None] = lambda: None) -> None:
        try:
            while waiting and not self.failures:
                self._run_next(waiting, after_block)
        except BaseException as failure:
            self.failures.append(failure)

    def _run_next(self, waiting: deque[RunGroup], after_block: Callable[[], None]) -> None:
        """Run the next group. Its runs take turns to sell each block, while that is still in the processor's cache."""
        with ExitStack() as files:
            with self.starting:
                if not waiting:
                    return
                seed, labels = waiting.popleft()
                self.unannounced.extend(f"Simulating {label}, seed {seed}" for label in labels)
                after_block()
                impressions = _SharedImpressions(len(labels))
                running = {
                    label: files.enter_context(self._open(label, seed, partial(impressions.blocks, turn)))
                    for turn, label in enumerate(labels)
                }
                if any(simulation.not_compiled for simulation in running.values()):
                    # It fell back on plain Python, which could change shared state, so no other starts until it ends.
                    self._finish(running, seed, after_block)
            self._finish(running, seed, after_block)

    def _finish(self, running: dict[str, Simulation], seed: int, after_block: Callable[[], None]) -> None:
        while running and not self.failures:
            for label, simulation in list(running.items()):
                if not simulation.advance_block():
                    self.runs[label, seed] = running.pop(label).finish()
            after_block()

    def _open(self, label: str, seed: int, draw: Callable[..., Iterator[Any]]) -> Simulation:
        own: dict[str, Any] = {
            "trace": self.traces[label, seed],
            "progress": partial(self.sold.__setitem__, (label, seed)),
        }
        return Simulation(self.market, self.policies[label], seed, regret=True, draw=draw, **own, **self.arguments)

    def _report(self) -> None:
        share = min(sum(self.sold.copy().values()) / round(self.market.impressions) / len(self.traces), 1.0)
        while len(self.unannounced) > 1:
            self.progress(self.unannounced.popleft(), share)
        self.stage = self.unannounced.popleft() if self.unannounced else self.stage
        self.progress(self.stage, share)


class _SharedImpressions:
    """One seed's blocks for several runs. Unlike `itertools.tee`, it lets go of a block as soon as all have had it."""

    def __init__(self, runs: int) -> None:
        self.unread: list[deque[Any]] = [deque() for _ in range(runs)]
        self.source: Iterator[Any] | None = None

    def blocks(self, run: int, market: Market, conditions: Conditions, seed: int) -> Iterator[Any]:
        self.source = self.source or blocks(market, conditions, seed)
        while True:
            if not self.unread[run]:
                if (block := next(self.source, None)) is None:
                    return
                for unread in self.unread:
                    unread.append(block)
            yield self.unread[run].popleft()
