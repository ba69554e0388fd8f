"""Sort compiled policies into groups that share machine code, and compile each group once."""

import linecache
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from types import FunctionType
from typing import Any, NamedTuple

from numba.core.compiler_lock import global_compiler_lock

from equilibrium.support.compiled import kernel
from simulator.engine.compiling import loops
from simulator.engine.compiling.methods import Methods
from simulator.engine.compiling.sources import function_of
from simulator.engine.compiling.state import State, Unlike
from simulator.policies import BUILT_IN, PolicyError
from simulator.policies.interface import HOOKS


@dataclass(frozen=True)
class _Code:
    """The address of each hook's loop, and the objects that keep it in memory."""

    addresses: dict[str, int]
    owners: list[Any]


class Group(NamedTuple):
    advertisers: list[int]
    state: State
    addresses: dict[str, int]


# By a state's digest: its machine code, or else the wider types that it was found to need.
_CODE: dict[str, _Code] = {}
_WIDER: dict[str, dict[str, Any]] = {}


def compiled_groups(advertisers: list[int], policies: list[Any]) -> Iterator[Group]:
    """The groups among some advertisers whose policies are of one class, and have been started."""
    wider: dict[str, Any] = {}
    try:
        while not (code := _code_for(state := State([policies[i] for i in advertisers], wider))):
            wider = wider | _WIDER[state.digest]
    except Unlike as unlike:
        alike = defaultdict(list)
        for i, key in zip(advertisers, unlike.keys):
            alike[key].append(i)
        for members in alike.values():
            yield from compiled_groups(members, policies)
    else:
        yield Group(advertisers, state, code.addresses)


def loop_address(loop: Any, signature: Any) -> int:
    """The address of a kernel's own code, which follows Numba's convention for results and exceptions."""
    loop.compile(signature)
    result = loop.overloads[signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _code_for(state: State) -> _Code | None:
    if state.digest not in _CODE and state.digest not in _WIDER:
        with global_compiler_lock:
            if state.digest not in _CODE:
                _compile(state)
    return _CODE.get(state.digest)


def _compile(state: State) -> None:
    kind, methods = state.layout.kind, Methods(state)
    code = _Code({}, [methods])
    for hook in (hook for hook in HOOKS if hasattr(kind, hook)):
        # A copy under a name of its own has a cache file of its own, which no other policy's process writes to.
        template = getattr(loops, hook)
        copy = FunctionType(template.__code__, template.__globals__)
        copy.__qualname__ = f"{hook}_{state.digest}"
        code.owners.append(loop := kernel(copy, cached=kind in BUILT_IN.values(), no_cpython_wrapper=True))
        try:
            code.addresses[hook] = loop_address(loop, loops.signature(methods.row))
        except Exception as error:
            if methods.wider:
                _WIDER[state.digest] = methods.wider
                return
            raise PolicyError(f"policy {kind.__name__}: {_explain(kind, hook, methods, error)}") from error
    _CODE[state.digest] = code


def _explain(kind: type, hook: str, methods: Methods, error: Exception) -> str:
    """Where and why compiling failed, from the innermost of Numba's errors."""
    function, cause = methods.failures[0] if methods.failures else (function_of(getattr(kind, hook)), error)
    if not function:
        return f"{hook} cannot be compiled, as it is not an ordinary method"
    file, line = function.__code__.co_filename, function.__code__.co_firstlineno
    text = re.sub(r"\x1b\[[\d;]*m", "", str(cause))
    if not methods.failures:
        reason = "it must return a number or a Bid" if "as_bid" in text else "it must take the hook's arguments"
    else:
        # Numba may blame a line of its own, and then quotes the caller's in its message.
        place, own = getattr(cause, "loc", None), {number for _, _, number in function.__code__.co_lines()}
        quoted = re.findall(re.escape(file) + r'(?:", line | \()(\d+)', text)
        blamed = [*([place.line] if place and place.filename == file else []), *map(int, quoted)]
        line = next((number for number in blamed if number in own), line)
        reason = _reason(text)
    source = linecache.getline(file, line, function.__globals__).strip()
    return f"{function.__name__} cannot be compiled, at line {line} of {file}{source and f' ({source})'}: {reason}"


def _reason(text: str) -> str:
    if call := re.search(r"^ *>>> (.*)", text, re.M):
        return f"Numba has no {call[1]}"
    lines = (line.strip() for line in text.splitlines())
    return next((line for line in lines if line and not line.startswith("Failed in")), "Numba gives no reason")
