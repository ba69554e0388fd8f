"""Check that a policy keeps to the subset of Python to which Numba gives the same meaning.

Code and objects are checked here, before compiling. The rules that depend on types are in `compiling.typed_rules`.
"""

import builtins
import dis
import enum
import inspect
import linecache
import random
import types
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from simulator.policies.interface import HOOKS
from simulator.policies.sources import codes_in, function_of, globals_of

_INSPECTING = (isinstance, issubclass, hasattr, getattr, type, callable, id, hash)
_MEMBERS = (types.FunctionType, property, staticmethod, classmethod, types.MemberDescriptorType)


class OutsideSubset(Exception):
    """A class must run as plain Python. The message has the place, the cause, and the way round it."""

    def __init__(self, file: str, line: int, cause: str) -> None:
        super().__init__(f"{quote(file, line)}: {cause}")


def quote(file: str, line: int) -> str:
    source = linecache.getline(file, line).strip()
    return f"at line {line} of {file}{source and f' ({source})'}"


def check_code(function: types.FunctionType) -> None:
    known = vars(builtins) | globals_of(function)
    if any(isinstance(one, np.ndarray) and one.flags.writeable for one in function.__defaults__ or ()):
        copied = "compiled code has its own copy of a default array; keep it on self"
        raise OutsideSubset(function.__code__.co_filename, function.__code__.co_firstlineno, copied)
    for code in codes_in(function.__code__):
        steps, value, before = _steps(code), None, None
        for step, following in pairwise(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                value = known.get(step.argval)
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, types.ModuleType | type):
                value = getattr(value, step.argval, None)
            else:
                value = None
            if cause := _fault(code, before, step, following, value):
                raise OutsideSubset(code.co_filename, _line(code, step), cause)
            before = step


def _fault(code: types.CodeType, before: Any, step: dis.Instruction, following: Any, value: Any) -> str | None:
    """Why an instruction is outside the subset, if it is. `value` is the global, or its attribute, that it loads."""
    if step.opname == "IS_OP" and (before.opname, before.argval) != ("LOAD_CONST", None):
        return "'is' can only test for None; compare numbers or strings with =="
    if step.opname == "PUSH_EXC_INFO":
        return "compiled code does not raise the same exceptions; test with 'if' in place of 'try'"
    if step.argval in ("argsort", "argpartition", "partition") and "mergesort" not in code.co_consts:
        return "compiled code orders equal numbers otherwise; use argsort with kind='mergesort'"
    if value is super and following.opname not in ("PRECALL", "CALL") and following.argval != "__class__":
        return "super takes no arguments; write super(), or name the base class"
    if any(value is one for one in _INSPECTING):
        return f"{value.__name__} would see compiled types; call it in start, and keep the result on self"
    if value is np.random or isinstance(getattr(value, "__self__", None), random.Random | np.random.RandomState):
        return "compiled code has other global random numbers; keep brief.rng on self, and draw from that"
    return None


def check_objects(objects: list[Any], names: Iterable[str], path: str, users: Iterable[types.FunctionType]) -> None:
    """Check the attributes `names` of some objects of one class, which the functions `users` know as `path`."""
    kind = type(objects[0])
    for name in sorted(names):
        member, cause = inspect.getattr_static(kind, name, None), None
        if hasattr(member, "__get__") and not isinstance(member, _MEMBERS):
            cause = f"is a {type(member).__name__}; use a method or a property, or set it in start"
        elif name in HOOKS or function_of(member):
            if not isinstance(member, property) and any(name in getattr(one, "__dict__", ()) for one in objects):
                cause = "is assigned to the object; define it in the class, and let it branch on a number"
        elif any(isinstance(getattr(one, name, None), enum.Enum) for one in objects):
            cause = "is an enum; keep its value on self, as a number or a string"
        elif any(isinstance(getattr(one, name, None), np.float32 | np.float16) for one in objects):
            cause = "would be computed in 64 bits; make it a float"
        if cause:
            methods = [function_of(one) for base in kind.__mro__ for one in vars(base).values()]
            raise OutsideSubset(*_mention(name, [*users, *filter(None, methods)]), f"{path}.{name} {cause}")


def _mention(name: str, functions: list[types.FunctionType]) -> tuple[str, int]:
    """The file and line at which a name is first used."""
    codes = [code for function in functions for code in codes_in(function.__code__)]
    found = ((code.co_filename, _line(code, step)) for code in codes for step in _steps(code) if step.argval == name)
    return next(found, (codes[0].co_filename, codes[0].co_firstlineno) if codes else ("its class", 1))


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    return (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")


def _line(code: types.CodeType, step: dis.Instruction) -> int:
    """Python's own steps, as at the start of an `except`, have no line, and get that of the next."""
    return next((line for _, end, line in code.co_lines() if end > step.offset and line), code.co_firstlineno)
