"""Operations that Numba lacks: vector (SIMD) arithmetic on `LANES` floats at once, prefetching, and calls by address.

`compiling.intrinsics` writes them with Numba's internals. Where those fail, the plain forms below take their place,
with one lane. Every policy then runs as plain Python, and `FAILURE` has the cause.
"""

from types import SimpleNamespace
from typing import Any

from equilibrium.support.compiled import bare_helper

# A block's values outgrow the nearer caches, so loops over them `prefetch` this many ahead.
AHEAD = 512
FAILURE: Exception | None = None


def _store(array: Any, index: int, number: float) -> None:
    array.flat[index] = number


def _trailing_zeros(bits: int) -> int:
    count = 0
    while not bits >> count & 1:
        count += 1
    return count


_PLAIN: dict[str, Any] = {
    "load": lambda array, index: array.flat[index],
    "store": _store,
    "repeat": lambda number: number,
    "in_lane": lambda number, lane: number,
    "plus": lambda left, right: left + right,
    "times": lambda left, right: left * right,
    "if_less": lambda left, right, then, otherwise: then if left < right else otherwise,
    "best_two": lambda top, second: (top, second),
    "matches": lambda left, right: (1 * (left == right), 0),
    "trailing_zeros": _trailing_zeros,
    "prefetch_at": lambda address: None,
    "prefetch": lambda array, index: None,
    "call_loop": lambda entry, accounts, latest, first, end, now, amount, value: False,
}


try:
    from simulator.engine.compiling import intrinsics

    _chosen: Any = intrinsics
except Exception as error:
    _chosen, FAILURE = SimpleNamespace(LANES=1, **{name: bare_helper(one) for name, one in _PLAIN.items()}), error

LANES: int = _chosen.LANES
load, store, repeat, in_lane = _chosen.load, _chosen.store, _chosen.repeat, _chosen.in_lane
plus, times, if_less = _chosen.plus, _chosen.times, _chosen.if_less
best_two, matches, trailing_zeros = _chosen.best_two, _chosen.matches, _chosen.trailing_zeros
prefetch_at, prefetch, call_loop = _chosen.prefetch_at, _chosen.prefetch, _chosen.call_loop
