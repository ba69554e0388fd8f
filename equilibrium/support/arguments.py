"""Refuse an argument of the wrong kind where it enters a public function, going by the function's annotations."""

import inspect
import os
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, cast

import numpy as np

from equilibrium.support.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
PACKAGES = ("equilibrium", "simulator", "scenarios")
_WORDS: dict[Any, str] = {
    Path: "a path",
    Callable: "a function",
    str: "text",
    type: "a class",
    bool: "True or False",
    int: "a whole number",
    float: "a number",
}


def checked(function: F) -> F:
    """Raise `InputError` for an argument that is not of the kind that its annotation names. A class has its
    constructor checked. Arrays, and the ranges of numbers, are left to `checks`."""
    if isinstance(function, type):
        function.__init__ = _checked(function.__init__, function.__name__)  # type: ignore[misc]
        return cast(F, function)
    return cast(F, _checked(function, function.__name__))


def _checked(function: Callable[..., Any], title: str) -> Any:
    names, hints = list(inspect.signature(function).parameters), function.__annotations__

    @wraps(function)
    def call(*given: Any, **named: Any) -> Any:
        for name, value in (*zip(names, given), *named.items()):
            if not _fits(value, hint := hints.get(name, Any)):
                raise InputError(f"{title}: {name}: expected {_expected(hint)}, not {_found(value)}")
        return function(*given, **named)

    return call


def _fits(value: Any, hint: Any) -> bool:
    kind, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if kind in (UnionType, typing.Union):
        return any(_fits(value, one) for one in inner)
    if kind is Path:
        return isinstance(value, str | os.PathLike)
    if kind in (int, float):
        return isinstance(value, str) or hasattr(value, "__float__")
    if kind is bool:
        return not isinstance(value, str)
    if not isinstance(kind, type) or getattr(kind, "_is_protocol", False):
        return True
    if kind in (NoneType, str, type, Callable) or kind.__module__.partition(".")[0] in (
        *PACKAGES,
        "pandas",
        "matplotlib",
    ):
        return isinstance(value, kind)
    if not _is_collection(kind):
        return True
    if issubclass(kind, Mapping):
        return hasattr(value, "items") and _all_fit([one for _, one in value.items()], inner[1])
    # An iterator can be read only once, so its items go unchecked.
    items = value if isinstance(value, Collection) and inner[0] is not str else ()
    return np.iterable(value) and _all_fit(items, inner[0])


def _all_fit(items: Iterable[Any], hint: Any) -> bool:
    """One item of each class stands for the rest, unless the items are collections themselves."""
    standing = {type(one): one for one in items}.values() if isinstance(hint, type) else items
    return all(_fits(one, hint) for one in standing)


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
    return _WORDS.get(kind) or getattr(kind, "_expected_as", None) or _a(kind)


def _found(value: Any) -> str:
    """A collection is named with what it holds, since that may be what is wrong."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    kinds = " and ".join(dict.fromkeys(f"{type(one).__name__}s" for one in items))
    found = "None" if value is None else _a(type(value)) + f" of {kinds}" * bool(kinds)
    return found + getattr(type(value), "_when_refused", "")


def _a(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'AEIOUaeiou' else 'a'} {kind.__name__}"
