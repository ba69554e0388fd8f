"""How sure a mean over independent replications is."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from equilibrium.support.errors import InputError


def mean_interval(samples: ArrayLike) -> tuple[Any, Any]:
    """The mean along the first axis, and the half-width of its 95% t-interval, which is NaN for one sample."""
    if not np.iterable(samples) or isinstance(samples, str | dict):
        raise InputError("mean_interval: samples: expected a list of numbers or of arrays")
    samples = np.asarray(samples, float)
    count, mean = len(samples), samples.mean(0)
    if count < 2:
        return mean, mean * np.nan
    return mean, special.stdtrit(count - 1, 0.975) * samples.std(0, ddof=1) / np.sqrt(count)
