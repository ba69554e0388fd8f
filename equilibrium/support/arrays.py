"""Runs of consecutive numbers, without a loop."""

import numpy as np

from equilibrium.support.checks import Ints


def ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """All the numbers first[k]:end[k] in turn: the k of each, and the number itself."""
    lengths = end - first
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) + (first - (np.cumsum(lengths) - lengths))[run]
