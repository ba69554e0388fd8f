"""Change a scenario's document at a key path, such as `auction.reserve` or `advertisers.Alpha.budget`."""

import re
from collections.abc import Callable
from typing import Any

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.readers.cells.names import heading_key, name_key

_STEP = re.compile(r"""(?:"([^"]*)"|'([^']*)'|([^.]*))\.""")
_BUDGET_KEYS = {"budget", "budgets", "budget_share"}


def with_value(document: dict[str, Any], key: str, value: Any, place: str) -> dict[str, Any]:
    """Return a copy of `document` with `value` at the dotted path `key`. An error's message starts with `place`.

    In a list, a step of the path is an entry's name, its index from 0, or `*` for every entry. A name may hold dots,
    and can be put in quotes to keep it apart from what follows.
    """
    return _with(document, _steps(key), lambda old: value, place)


def values_at(document: dict[str, Any], key: str) -> list[Any]:
    """What stands at a key path: one value, or with `*` several."""
    found: list[Any] = []
    _with(document, _steps(key), found.append, key)
    return found


def _steps(key: str) -> list[str]:
    return ["".join(found) for found in _STEP.findall(f"{key}.")]


def _with(node: Any, steps: list[str], change: Callable[[Any], Any], place: str) -> Any:
    if not steps:
        return change(node)
    step, rest = steps[0], steps[1:]
    if isinstance(node, list):
        names = [name_key(item.get("name")) if isinstance(item, dict) else "" for item in node]
        longest = next((k for k in range(len(steps), 1, -1) if name_key(".".join(steps[:k])) in names), 1)
        step, rest = ".".join(steps[:longest]), steps[longest:]
        if name_key(step) in names or (step.isdecimal() and int(step) < len(node)):
            chosen = [names.index(name_key(step)) if name_key(step) in names else int(step)]
        elif step == "*":
            chosen = list(range(len(node)))
        elif len(node) == 1 and isinstance(node[0], dict) and not _BUDGET_KEYS & node[0].keys():
            # A list of one policy may be addressed as if it were that policy.
            return [_with(node[0], steps, change, place)]
        else:
            raise InputError(f"{place}: there is no entry {step!r}; {checks.suggest(step, filter(None, names))}")
        return [_with(item, rest, change, place) if k in chosen else item for k, item in enumerate(node)]
    node = {"name": node} if isinstance(node, str) else node or {}
    if not isinstance(node, dict):
        raise InputError(f"{place}: {step!r} is inside something that is not a table")
    own = next((key for key in node if heading_key(key) == heading_key(step)), step)
    return node | {own: _with(node.get(own), rest, change, place)}
