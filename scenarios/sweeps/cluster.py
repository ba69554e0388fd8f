"""Hand tasks to a Dask cluster, and say what is wrong when it cannot run them."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from equilibrium import InputError
from scenarios.reports.terminal import show_notes
from scenarios.sweeps.code_version import code_digest
from scenarios.sweeps.workers import Outcome, Task, Workers, perform

_CONNECT_SECONDS = 10
# A scheduler that is busy with others' work may be slow, but one that is silent for this long is lost.
_SILENT_SECONDS = 60
# How often to ask which workers there are.
_POLL_SECONDS = 0.5
# A second task for each thread hides the round trip to the scheduler.
_TASKS_PER_THREAD = 2


@contextmanager
def cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install pacelab's extra 'cluster'") from None
    with ExitStack() as stack:
        # Dask logs a traceback for each failure that is reported here in a sentence.
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application", "asyncio")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
        try:
            yield _Cluster(client, address)
        finally:
            with suppress(OSError):
                client.close(timeout=_CONNECT_SECONDS)


class _SelfRunningTask:
    """Unpickling this performs a task. So the scheduler sees only `pickle.loads` and bytes, and needs no pacelab."""

    def __init__(self, task: Task) -> None:
        self._task = task

    def __reduce__(self) -> tuple[Any, ...]:
        return perform, (pickle.dumps(self._task), code_digest())


class _Cluster:
    """The workers of a Dask cluster, without those that cannot run our tasks.

    When a worker is lost, Dask itself runs its tasks again elsewhere.
    """

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._faults: dict[str, str | None] = {}
        self._threads: dict[str, int] | None = None

    def drain(self, queue: deque[Task]) -> Iterator[Outcome]:
        running: dict[Future[Any], Task] = {}
        allowed, surveyed = None, -_POLL_SECONDS
        while queue or running:
            done = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
            failed = {future for future in done if future.cancelled() or future.exception()}
            for future in done - failed:
                yield Outcome(running.pop(future).key, *future.result())
            if failed or time.monotonic() > surveyed + _POLL_SECONDS:
                fit, surveyed = self._survey(), time.monotonic()
                # Tasks are tied to named workers only if some are unfit, so that a cluster can grow with its load.
                if (now := sorted(fit) if fit and any(self._faults.values()) else None) != allowed:
                    allowed = now
                    queue.extend(running.values())
                    while running:
                        running.popitem()[0].cancel()
            for future in failed & running.keys():
                cause = "it was cancelled" if future.cancelled() else _describe(future.exception())
                yield Outcome(running.pop(future).key, error=cause)
            while queue and len(running) < _TASKS_PER_THREAD * max(sum(fit.values()), 1):
                task = queue.popleft()
                with self._connected():
                    executor = self._client.get_executor(pure=False, workers=allowed)
                    running[executor.submit(pickle.loads, pickle.dumps(_SelfRunningTask(task)))] = task

    def _survey(self) -> dict[str, int]:
        """Return the threads of each worker that can run our tasks, after giving each new one a trial task."""
        with self._connected():
            threads = self._client.nthreads(callback_timeout=_SILENT_SECONDS)
            new = [worker for worker in threads if worker not in self._faults]
            trial = pickle.dumps(_SelfRunningTask(Task("trial", int, ())))
            answers = self._client.run(pickle.loads, trial, workers=new, on_error="return") if new else {}
        for worker, answer in answers.items():
            # A worker that cannot be reached is on its way out, and the scheduler will soon drop it.
            if not isinstance(answer, OSError):
                self._faults[worker] = _describe(answer) if isinstance(answer, BaseException) else None
        unfit = {worker: fault for worker in threads if (fault := self._faults.get(worker))}
        if unfit and len(unfit) == len(threads):
            cause = "no worker can run the sweep; the first is {}: {}".format(*min(unfit.items()))
            raise InputError(f"--scheduler {self._address}: {cause}")
        show_notes(f"The worker {worker} is left out: {unfit[worker]}." for worker in new if worker in unfit)
        if not threads and self._threads != {}:
            cause = "The last worker was lost" if self._threads else "The cluster has no workers"
            show_notes([f"{cause}. Waiting for a worker to join; Ctrl-C stops, and finished cells are kept."])
        self._threads = threads
        return {worker: count for worker, count in threads.items() if worker not in unfit}

    @contextmanager
    def _connected(self) -> Iterator[None]:
        lost = f"--scheduler {self._address}: the scheduler was lost; finished cells are kept, so run the command again"
        if self._client.status != "running":
            raise InputError(lost)
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise InputError(lost) from None
            raise


def _describe(error: BaseException | None) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "its worker died each time that it was run"
    if isinstance(error, ImportError):
        return f"pacelab is not installed there, or not whole ({error})"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
