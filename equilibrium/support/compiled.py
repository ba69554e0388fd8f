"""Compile hot loops with Numba, with a cache that works wherever the package is installed."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from equilibrium.support.arguments import PACKAGES

F = TypeVar("F", bound=Callable[..., Any])

# Code that uses Numba's internals is trusted on this version, and checks itself on any other.
KNOWN_NUMBA = numba.__version__.startswith("0.68.")
# Parsing the files with `ast` would add a tenth of a second to every start.
_IMPORT = re.compile(r"^ *(?:import ([\w.]+)|from (\w[\w.]*) import (\([^)]*\)|.*))", re.M)


def kernel(function: F, cached: bool = True, **options: Any) -> F:
    """Compile on the first call, and keep the machine code if it is to be `cached` and any cache folder is writable."""
    # Numba checks only the kernel's own file for edits. Callees, constants and the order of a named tuple's fields
    # are compiled in from other files too, so all that the file imports goes into the cache's name.
    function.__qualname__ += "_" + _dependencies_digest(function.__code__.co_filename, function.__module__)
    options |= {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(function, cache=cached, **options))
    except RuntimeError:
        return cast(F, numba.njit(function, **options))


def bare_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so can skip the reference counts that dominate a short inner loop.

    It must never meet NaN. That lets clips use vector instructions, and changes no rounding.
    """
    return kernel(function, _nrt=False, fastmath={"nnan", "nsz"})


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return cast(F, numba.njit(function, inline="always", error_model="numpy"))


def bare_helper(function: F) -> F:
    """A helper of bare kernels. LLVM inlines it, which for a long function compiles far sooner than `inline` does."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": {"nnan", "nsz"}}
    helper = numba.njit(function, forceinline=True, error_model="numpy", _nrt=False, **options)
    # Numba would compile it again for each constant that it is given. LLVM puts those in anyway.
    if template := KNOWN_NUMBA and getattr(helper, "get_call_template", None):
        helper.get_call_template = lambda given, named: template(tuple(map(numba.types.unliteral, given)), named)
    return cast(F, helper)


def shared(function: F) -> F:
    """A short function that stays plain Python, and that kernels can call as well."""
    return cast(F, register_jitable(forceinline=True, error_model="numpy", fastmath=False)(function))


@inline
def unsigned(index: int) -> int:
    """An index that is not negative, in a form that shows it, so that using it needs no test for counting backwards."""
    return index & (2**62 - 1)


@contextmanager
def when_compiling(callback: Callable[[], object]) -> Iterator[None]:
    """Call `callback` once, if a kernel starts to compile within the block. Loading from the cache does not count."""
    from numba.core import event

    class Listener(event.Listener):
        called = False

        def on_start(self, happening: event.Event) -> None:
            if not self.called:
                self.called = True
                callback()

        def on_end(self, happening: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def aligned(array: Any) -> Any:
    """A copy that starts on a cache line, so that vector loads and stores do not straddle two."""
    room = np.empty(array.nbytes + 64, np.uint8)
    copy = room[-room.ctypes.data % 64 :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@cache
def _dependencies_digest(file: str, module: str) -> str:
    """A hash of a module's source, and that of all it imports, however indirectly, from the packages beside it."""
    path = Path(file)
    root = path.absolute().parents[module.count(".") + (path.name == "__init__.py")]
    packages = {module.partition(".")[0], *PACKAGES}
    texts: dict[Path, str] = {}
    waiting = [path]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path], imported = _source(path, root)
            waiting += [found for package, found in imported if package in packages]
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()[:12]


@cache
def _source(path: Path, root: Path) -> tuple[str, list[tuple[str, Path]]]:
    """A file's text, and the package and file of each module under `root` that it imports."""
    text, names = path.read_text("utf-8"), []
    for plain, parent, members in _IMPORT.findall(text):
        names += [plain or parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members))]
    return text, [found for name in names for found in _files(name, root)]


@cache
def _files(module: str, root: Path) -> list[tuple[str, Path]]:
    place = os.path.join(root, *module.split("."))
    files = filter(os.path.isfile, (place + ".py", os.path.join(place, "__init__.py")))
    return [(module.partition(".")[0], Path(file)) for file in files]
