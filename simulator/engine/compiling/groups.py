"""Sort compiled policies into groups that share machine code, and compile each group once."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from types import FunctionType
from typing import Any, NamedTuple

from numba.core.compiler_lock import global_compiler_lock

from equilibrium.support.compiled import KNOWN_NUMBA, kernel
from simulator.engine.compiling import loops
from simulator.engine.compiling.methods import MethodCompiler
from simulator.engine.compiling.rehearsal import Mismatch, rehearse
from simulator.engine.compiling.state import MixedLayouts, StateTable
from simulator.policies import BUILT_IN, PolicyError
from simulator.policies.interface import HOOKS, Brief, Status
from simulator.policies.sources import function_of
from simulator.policies.subset import OutsideSubset, quote


@dataclass(frozen=True)
class _Code:
    """The address of each hook's loop, and the objects that keep it in memory."""

    addresses: dict[str, int]
    owners: list[Any]


class Group(NamedTuple):
    advertisers: list[int]
    state: StateTable
    addresses: dict[str, int]


class _Trivial:
    """If this cannot be compiled, the fault is not in a user's class."""

    def __init__(self) -> None:
        self.ticks = 0.0

    def on_tick(self, status: Status) -> float:
        self.ticks += 1
        return self.ticks + status.time


_ADVICE = "Write it with floats, loops and NumPy arrays, or remove @compiled_policy."
# What compiling gave, by the state's digest: machine code, wider types to try again with, or why it must stay plain.
_KNOWN: dict[str, _Code | dict[str, Any] | OutsideSubset] = {}


def compiled_groups(advertisers: list[int], policies: list[Any], briefs: list[Brief]) -> Iterator[Group]:
    """Compile some advertisers' policies, which are of one class and have been started, in groups of one layout.

    A `PolicyError` or `OutsideSubset` is about the class. Any other exception means that nothing can be compiled.
    """
    own, wider = [policies[i] for i in advertisers], dict[str, Any]()
    try:
        while isinstance(code := _code_for(state := StateTable(own, wider), [briefs[i] for i in advertisers]), dict):
            wider = wider | code
    except MixedLayouts as mixed:
        alike = defaultdict(list)
        for i, key in zip(advertisers, mixed.keys):
            alike[key].append(i)
        for members in alike.values():
            yield from compiled_groups(members, policies, briefs)
    except PolicyError as error:
        try:
            _code_for(StateTable([_Trivial()], {}), [briefs[advertisers[0]]])
        except PolicyError as failure:
            raise failure.__cause__ or failure from None
        if type(own[0]) in BUILT_IN.values():
            raise error.__cause__ or error from None
        raise
    else:
        yield Group(advertisers, state, code.addresses)


def _address_of(loop: Any, signature: Any) -> int:
    """The address of a kernel's own code, which follows Numba's convention for results and exceptions."""
    loop.compile(signature)
    result = loop.overloads[signature.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _code_for(state: StateTable, briefs: list[Brief]) -> _Code | dict[str, Any]:
    if state.digest not in _KNOWN:
        with global_compiler_lock:
            if state.digest not in _KNOWN:
                _KNOWN[state.digest] = _compile(state, briefs)
    if isinstance(known := _KNOWN[state.digest], OutsideSubset):
        raise known.with_traceback(None)
    return known


def _compile(state: StateTable, briefs: list[Brief]) -> _Code | dict[str, Any] | OutsideSubset:
    kind, methods = state.layout.kind, MethodCompiler(state)
    code = _Code({}, [methods])
    for hook in (hook for hook in HOOKS if hasattr(kind, hook)):
        # Renaming a copy of the loop gives it a cache file of its own, which no other policy's process writes to.
        template = getattr(loops, hook)
        copy = FunctionType(template.__code__, template.__globals__)
        copy.__qualname__ = f"{hook}_{state.digest}"
        code.owners.append(loop := kernel(copy, cached=kind in BUILT_IN.values(), no_cpython_wrapper=True))
        try:
            code.addresses[hook] = _address_of(loop, loops.signature(methods.row))
        except Exception as error:
            if verdict := methods.wider or methods.outside:
                return verdict
            raise PolicyError(f"policy {kind.__name__}: {_explain(kind, hook, methods, error)}") from error
    try:
        if code.addresses and (kind not in BUILT_IN.values() or not KNOWN_NUMBA):
            rehearse(state, code.addresses, briefs)
    except Mismatch as mismatch:
        hook, difference = mismatch.args
        place = getattr(kind, hook).__code__
        raise PolicyError(
            f"policy {kind.__name__}: {hook} cannot be compiled, {quote(place.co_filename, place.co_firstlineno)}: in "
            f"a rehearsal, the compiled class {difference}. {_ADVICE}"
        ) from mismatch
    return code


def _explain(kind: type, hook: str, methods: MethodCompiler, error: Exception) -> str:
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
    return f"{function.__name__} cannot be compiled, {quote(file, line)}: {reason}. {_ADVICE}"


def _reason(text: str) -> str:
    if call := re.search(r"^ *>>> (.*)", text, re.M):
        return f"Numba has no {call[1]}"
    lines = (line.strip() for line in text.splitlines())
    return next((line for line in lines if line and not line.startswith("Failed in")), "Numba gives no reason")
