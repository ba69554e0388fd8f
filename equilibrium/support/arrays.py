"""Small operations on arrays of indices and weights."""

import numpy as np

from equilibrium.support.checks import Flags, Floats, Ints


def ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Concatenate the ranges first[k]:end[k]. Returns the k that each number comes from, and the numbers."""
    lengths = end - first
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) + (first - (np.cumsum(lengths) - lengths))[run]


def crossing(first: Ints, end: Ints) -> Flags:
    """Mark ranges first[k]:end[k] so that the rest are disjoint or nested. Of two that cross, the shorter is marked."""
    found, long = np.zeros(len(first), bool), np.flatnonzero(end - first > 1)
    runs = zip(first[long].tolist(), end[long].tolist(), long.tolist())
    enclosing: list[tuple[int, int, int]] = []
    for opens, closes, k in sorted(runs, key=lambda run: (run[0], -run[1])):
        while enclosing and enclosing[-1][1] < closes and not found[k]:
            start, stop, earlier = enclosing[-1]
            if stop > opens and closes - opens <= stop - start:
                found[k] = True
            else:
                found[earlier] = stop > opens
                enclosing.pop()
        if not found[k]:
            enclosing.append((opens, closes, k))
    return found


def stratified_sample(weights: Floats, size: int) -> tuple[Ints, Floats]:
    """Draw one item from each of `size` equal parts of the total weight, the same ones each time.

    Returns the distinct items, and the weight that each stands for. An item as heavy as two parts is always drawn.
    """
    running = np.cumsum(weights)
    marks = (np.arange(size) + np.random.default_rng(0).random(size)) * (running[-1] / size)
    chosen, times = np.unique(np.searchsorted(running[:-1], marks, side="right"), return_counts=True)
    return chosen, times * (running[-1] / size)
