"""Policies with parameters, as in `pid(kp=0.05)`."""

import ast
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from equilibrium import InputError
from equilibrium.support import checks

_LONGEST = 2_000
_SIMPLE = (bool, int, float, str, tuple, type(None))
_BY_NAME = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def split_parameters(text: str) -> tuple[str, dict[str, Any]]:
    """A policy's name, and any parameters in brackets after it. They are literals, and nothing is evaluated."""
    name, bracket, rest = text.partition("(")
    checks.within("a policy's parameters", len(rest), _LONGEST, "characters")
    try:
        call = ast.parse(f"policy({rest.strip() if bracket else ')'}", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
            raise ValueError
        found = {one.arg: ast.literal_eval(one.value) for one in call.keywords if one.arg}
        if len(found) < len(call.keywords):
            raise ValueError
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"policy {text!r:.80}: expected NAME=VALUE for each parameter, once, with a number, True, False or quoted "
            "text as its value, as in pid(kp=0.05)"
        ) from None
    return name.strip(), found


def spelt(name: str, parameters: Mapping[str, Any]) -> str:
    """Write a name with its parameters, in the form that `split_parameters` reads."""
    each = [f"{key}={value.item() if isinstance(value, np.generic) else value!r}" for key, value in parameters.items()]
    return name + f"({', '.join(each)})" * bool(each)


def simple_attributes(holder: Any) -> dict[str, Any]:
    """The public numbers, strings and tuples of an object or a class."""
    found = ((name, inspect.getattr_static(holder, name, ...)) for name in dir(holder) if name[0] != "_")
    return {name: value for name, value in found if isinstance(value, _SIMPLE)}


def defaults_of(kind: type) -> dict[str, Any]:
    """A class's parameters: the arguments of its constructor, and its simple class attributes."""
    arguments = inspect.signature(kind).parameters.values()
    return simple_attributes(kind) | {one.name: one.default for one in arguments if one.kind in _BY_NAME}


@dataclass(frozen=True, eq=False)
class Configured:
    """A user's class with some of its parameters set. Calling this makes a policy."""

    kind: type
    parameters: dict[str, Any]

    def __call__(self) -> Any:
        arguments, attributes = inspect.signature(self.kind).parameters, simple_attributes(self.kind)
        later = [name for name in self.parameters if name in attributes and name not in arguments]
        policy = self.kind(**{name: value for name, value in self.parameters.items() if name not in later})
        for name in later:
            object.__setattr__(policy, name, self.parameters[name])
        return policy
