"""Find duals (shadow prices) of the limits that explain given multipliers, as the certificate needs.

In an advertiser's own optimum, ceiling / multiplier is 1 + Σ λ over the limits that cover the stretch, and only a limit
that is reached has a dual λ above 0.
"""

from collections.abc import Iterator

import numpy as np

from equilibrium.markets.timed import Limits
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import kernel

# Limits that cross are fitted by least squares, in a dense matrix of at most this many stretches x limits.
_MOST_FITTED = 4_000_000


def fit_duals(
    limits: Limits, slack: Floats, active: Flags, ratio: Floats, wins_all: Flags, negligible: float
) -> Iterator[tuple[Flags, Floats]]:
    """Fit duals to `ratio`, multiplier / ceiling (S x n), as limits with more and more `slack` count as reached.

    Each fit gives the limits with a dual above 0, and the relative misfit (S x n). An advertiser that `wins_all` it
    values may bid lower than its duals imply. A slack or a misfit below `negligible` counts as none.
    """
    wanted, crossing = np.maximum(1 / ratio - 1, 0), np.unique(limits.advertiser[limits.crossed()])
    order, reached = np.lexsort((abs(slack), -limits.total(active))), np.zeros(len(slack), bool)
    own = np.argsort(limits.advertiser, kind="stable")
    edges = np.searchsorted(limits.advertiser[own], [crossing, crossing + 1]).T
    for step, most in enumerate(np.geomspace(negligible, 1, 1 + round(-2 * np.log10(negligible)))):
        fresh, reached = ~reached & (slack <= most), slack <= most
        if step and not fresh.any():
            continue
        binding = greedy_duals(limits, order[reached[order]], active, rest := wanted.copy()) > 0
        misfit = np.where(active & ~wins_all, rest * ratio, 0)
        for i, (first, end) in zip(crossing, edges):
            mine = own[first:end][reached[own[first:end]]]
            if fresh[mine].any() and misfit[:, i].max() > negligible:
                _refit(limits.select(mine), active[:, i], ratio[:, i], wins_all[:, i], misfit[:, i])
                binding[mine] = True
        yield binding, misfit
        if misfit.max() <= negligible:
            return


@kernel
def greedy_duals(limits: Limits, order: Ints, active: Flags, rest: Floats) -> Floats:
    """Give each limit in `order` the largest dual that fits under `rest` (S x n), and subtract it from `rest`.

    If the limits are nested and the longest come first, no other duals leave less.
    """
    duals = np.zeros(len(limits.amount))
    for k in order:
        i, least = limits.advertiser[k], np.inf
        for s in range(limits.first[k], limits.end[k]):
            least = min(least, rest[s, i] if active[s, i] else np.inf)
        if 0 < least < np.inf:
            duals[k] = least
            for s in range(limits.first[k], limits.end[k]):
                rest[s, i] -= least
    return duals


def _refit(limits: Limits, active: Flags, ratio: Floats, wins_all: Flags, misfit: Floats) -> None:
    """For one advertiser whose limits cross, lower `misfit` wherever non-negative least squares beat `greedy_duals`."""
    from scipy.optimize import nnls

    for first, end in limits.independent_spans(len(active)):
        stretch, inside = first + np.flatnonzero(active[first:end]), (first <= limits.first) & (limits.first < end)
        if inside.sum() > 1 and 0 < len(stretch) * (inside.sum() + wins_all[stretch].sum()) <= _MOST_FITTED:
            covers = (limits.first[inside] <= stretch[:, None]) & (stretch[:, None] < limits.end[inside])
            # Each stretch's equation is divided by its ceiling / multiplier, so that errors are relative.
            columns = np.c_[covers, stretch[:, None] == stretch[wins_all[stretch]]] * ratio[stretch, None]
            columns, wanted = columns / np.maximum(columns.max(0), 1e-300), 1 - ratio[stretch]
            found = abs(columns @ nnls(columns, wanted, maxiter=50 * columns.shape[1])[0] - wanted)
            misfit[stretch] = min(found, misfit[stretch], key=np.max)
