"""What the `pacelab` command does on its other cores: draw figures, and compile.

Matplotlib and Numba both hold the GIL, so this takes processes. Only the command starts them, since a library call
cannot know that its host may be forked. A process that fails costs nothing but time: its work is then done here.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, TypeVar

from equilibrium.support.compiled import when_compiling
from equilibrium.support.threads import cores
from scenarios.reports import terminal

Item = TypeVar("Item")
Result = TypeVar("Result")
# A report has up to ten figures, and each process sets up its fonts anew.
_MOST_PROCESSES = 4
_TINY_RUN = "import equilibrium, simulator; simulator.simulate(equilibrium.Market([1], [[1]]), regret=True)"


def map_on_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `function` to each item, with forked processes taking a share of the items where forking is safe."""
    count = min(cores(), len(items), _MOST_PROCESSES) if terminal.is_command and sys.platform == "linux" else 1
    results: dict[int, Result] = {}
    with ExitStack() as processes:
        pipes = []
        with suppress(OSError):
            for first in range(1, count):
                pipes.append(processes.enter_context(_forked(function, items, range(first, len(items), count))))
        results |= {k: function(items[k]) for k in range(0, len(items), max(count, 1))}
        for pipe in pipes:
            with suppress(EOFError, pickle.UnpicklingError):
                results |= pickle.load(pipe)
    return [results[k] if k in results else function(item) for k, item in enumerate(items)]


@contextmanager
def _forked(function: Callable[[Item], object], items: Sequence[Item], places: range) -> Iterator[IO[bytes]]:
    """Fork a process that works on the items at some `places`, and yield the pipe that its pickled results come
    from."""
    reading, writing = os.pipe()
    # Python warns of other threads. The only one is the progress bar's, whose lock is needed only to print.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        try:
            sys.stderr = None
            os.close(reading)
            with open(writing, "wb") as pipe:
                pickle.dump({k: function(items[k]) for k in places}, pipe)
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with open(reading, "rb") as pipe:
            yield pipe
    finally:
        os.kill(child, 9)
        os.waitpid(child, 0)


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Tell the user if anything has to be compiled. A second process then compiles the simulator into Numba's cache,
    while this one compiles the solver."""
    with ExitStack() as processes:

        def start() -> None:
            terminal.say_compiling()
            if terminal.is_command and cores() > 1:
                quiet = subprocess.DEVNULL
                with suppress(OSError):
                    # With -P, no file in the working folder can stand in for a module.
                    helper = subprocess.Popen([sys.executable, "-P", "-c", _TINY_RUN], stdout=quiet, stderr=quiet)
                    processes.enter_context(helper)
                    processes.callback(helper.kill)

        with when_compiling(start):
            yield
