"""Find hooks that were misspelt, and so would never be called."""

import difflib
import inspect
import types
import warnings

from simulator.policies.interface import METHODS, PolicyError
from simulator.policies.sources import names_in

_KNOWN = (*METHODS, "own_ticks")
# One letter of "ontick" can be wrong or two swapped. "onclick" comes close behind, and is a word of its own.
_ALIKE = 0.8


def check_spelling(policy: type) -> None:
    """Refuse a method that is all but a missing hook's name, and warn of one that only looks like a hook.

    A private method is never suspected. Nor is a helper: one that another method uses, or that takes other arguments.
    """
    members = [item for base in policy.__mro__[:-1] for item in vars(base).items()]
    functions = [(name, member) for name, member in members if isinstance(member, types.FunctionType)]
    used = {name for _, function in functions for name in names_in(function.__code__)}
    missing = {_letters(hook): hook for hook in _KNOWN if not hasattr(policy, hook)}
    for name, function in functions:
        arguments = list(inspect.signature(function).parameters)[1:]
        if name.startswith("_") or name in _KNOWN or name in used or not arguments:
            continue
        letters, told = _letters(name), arguments[0] in ("status", "brief")
        near = difflib.get_close_matches(letters, missing, 1, _ALIKE)
        # "stats" and "restart" are fair names for helpers, so only the argument's name shows a `start` for what it is.
        if near and (letters == near[0] or (arguments[0] == "brief" if near[0] == "start" else letters[:2] == "on")):
            raise PolicyError(f"policy {policy.__name__}: {name} is never called; did you mean {missing[near[0]]!r}?")
        if told and (letters.startswith("on") or f"on{letters}" in missing):
            hooks = ", ".join(_KNOWN)
            warnings.warn(f"policy {policy.__name__}: {name} is never called; the hooks are {hooks}", stacklevel=2)


def _letters(name: str) -> str:
    return name.replace("_", "").lower()
