"""Hand tasks to local processes, and collect each outcome as it comes."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, Protocol

from equilibrium import InputError, SolveError
from equilibrium.support import checks
from equilibrium.support.threads import cores
from scenarios.sweeps.code_version import code_digest

MAX_WORKERS = 256
# Windows waits on at most 63 handles, and a process pool needs two for itself.
MAX_WORKERS_ON_WINDOWS = 61


class Task(NamedTuple):
    key: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Outcome(NamedTuple):
    """A task's `result`, or the `error` that stopped it."""

    key: str
    result: Any = None
    error: str | None = None


class Workers(Protocol):
    def drain(self, queue: deque[Task]) -> Iterator[Outcome]:
        """Run the queued tasks, and yield each outcome as it comes. The caller may queue more in between."""


def perform(pickled_task: bytes, code: str) -> tuple[Any, str | None]:
    """Return a task's result and error. An exception means that this worker can do no task at all."""
    if code != code_digest():
        raise InputError("it has another version of pacelab or NumPy than this command")
    task = pickle.loads(pickled_task)
    try:
        return task.function(*task.arguments), None
    except (InputError, SolveError) as error:
        return None, str(error)
    except (Exception, SystemExit) as error:
        return None, f"{type(error).__name__}: {error}"


def worker_count(asked: int | None) -> int:
    most = MAX_WORKERS_ON_WINDOWS if sys.platform == "win32" else MAX_WORKERS
    return min(cores(), MAX_WORKERS_ON_WINDOWS) if asked is None else checks.whole("workers", asked, 1, most)


@contextmanager
def local(count: int | None) -> Iterator[Workers]:
    processes = _Processes(worker_count(count))
    try:
        yield processes
    finally:
        processes.close()


class _Processes:
    """A pool of local processes, which is replaced by a new pool whenever one of them dies."""

    def __init__(self, count: int) -> None:
        self._count, self._context = count, multiprocessing.get_context("spawn")
        self._lifeline, self._held = self._context.Pipe(duplex=False)
        self._pools: list[ProcessPoolExecutor] = []

    def drain(self, queue: deque[Task]) -> Iterator[Outcome]:
        """If a process dies, the tasks of its pool are retried one by one, so that only the fatal one fails."""
        running: dict[Future[Any], Task] = {}
        suspects: deque[Task] = deque()
        while queue or running or suspects:
            if alone := bool(suspects) and not running:
                task = suspects.popleft()
                running[self._submit(task)] = task
            while queue and not alone and not suspects and len(running) < self._count:
                task = queue.popleft()
                running[self._submit(task)] = task
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, error = running.pop(future), future.exception()
                if error is None:
                    yield Outcome(task.key, *future.result())
                elif not isinstance(error, BrokenExecutor):
                    yield Outcome(task.key, error=f"its worker could not run it: {error}")
                elif alone:
                    yield Outcome(task.key, error="its worker died while running it")
                else:
                    suspects.append(task)

    def close(self) -> None:
        self._held.close()
        for pool in self._pools:
            pool.shutdown()

    def _submit(self, task: Task) -> Future[Any]:
        arguments = pickle.dumps(task), code_digest()
        try:
            with _interrupts_deferred():
                return self._pools[-1].submit(perform, *arguments)
        except (IndexError, BrokenExecutor):
            self._pools.append(ProcessPoolExecutor(self._count, self._context, _start_worker, (self._lifeline,)))
            with _interrupts_deferred():
                return self._pools[-1].submit(perform, *arguments)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Put off Ctrl-C until the block ends, and for good in the processes that it starts.

    A worker takes seconds to import its libraries. Interrupted then, or left half started, it prints a traceback.
    """
    pressed: list[int] = []
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is not None:
            usual = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
            stack.callback(signal.signal, signal.SIGINT, usual)
        if sys.platform != "win32":
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _start_worker(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and exit as soon as its end of the pipe `lifeline` closes, as on a kill."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
