"""Refuse an argument of the wrong kind where it enters a public function, going by the function's annotations."""

import inspect
import os
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, cast

from equilibrium.support.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
PACKAGES = ("equilibrium", "simulator", "scenarios")


def checked(function: F) -> F:
    """Raise `InputError` for an argument that is not the object of ours, path, function or collection that its
    annotation names. Numbers and arrays are left to `checks`, which knows their ranges too."""
    names = list(inspect.signature(function).parameters)
    hints = function.__annotations__

    @wraps(function)
    def call(*given: Any, **named: Any) -> Any:
        for name, value in (*zip(names, given), *named.items()):
            if not _fits(value, hint := hints.get(name, Any)):
                raise InputError(f"{function.__name__}: {name}: expected {_expected(hint)}, not {_found(value)}")
        return function(*given, **named)

    return cast(F, call)


def _fits(value: Any, hint: Any) -> bool:
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (UnionType, typing.Union):
        return any(_fits(value, one) for one in inner)
    if kind is Path:
        return isinstance(value, str | os.PathLike)
    if not isinstance(kind, type):
        return True
    if kind in (NoneType, str, type, Callable) or kind.__module__.partition(".")[0] in PACKAGES:
        return isinstance(value, kind)
    if not _is_collection(kind):
        return True
    if issubclass(kind, Mapping):
        return hasattr(value, "items") and all(_fits(one, inner[1]) for _, one in value.items() if inner)
    # An iterator can be read only once, so its items go unchecked.
    items = value if isinstance(value, Collection) and inner and inner[0] is not str else ()
    return isinstance(value, Iterable) and all(_fits(one, inner[0]) for one in items)


def _is_collection(kind: type) -> bool:
    return kind.__module__ == "collections.abc" and issubclass(kind, Iterable)


def _expected(hint: Any) -> str:
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (UnionType, typing.Union):
        return " or ".join(dict.fromkeys(_expected(one) for one in inner if one is not NoneType))
    if _is_collection(kind):
        container = "a mapping" if issubclass(kind, Mapping) else "a list"
        ours = inner and getattr(inner[-1], "__module__", "").partition(".")[0] in PACKAGES
        return f"{container} of {inner[-1].__name__}s" if ours else container
    words = {Path: "a path", Callable: "a function", str: "text", type: "a class"}
    return words.get(kind) or getattr(kind, "_expected_as", None) or _a(kind)


def _found(value: Any) -> str:
    """A collection is named with what it holds, since that may be what is wrong."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    kinds = " and ".join(dict.fromkeys(f"{type(one).__name__}s" for one in items))
    found = "None" if value is None else _a(type(value)) + f" of {kinds}" * bool(kinds)
    return found + getattr(type(value), "_when_refused", "")


def _a(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'AEIOUaeiou' else 'a'} {kind.__name__}"
