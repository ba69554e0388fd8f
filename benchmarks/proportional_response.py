"""`solve` against compiled proportional response, on the same first-price markets and one thread.

Each advertiser splits its budget among impressions in proportion to the value that each brought it in the last round.
That converges to the equilibrium of linear utilities. It is told the answer, so it stops as soon as it is near, and
it gives no certificate; `solve` is timed with its own.
"""

import time

import numba
import numpy as np
from common import seconds, sparse_market
from scipy import sparse
from threadpoolctl import threadpool_limits

from equilibrium import Market, solve

# The worst multiplier's relative error, at which the time is noted.
ERRORS = 1e-2, 1e-3
MOST_ROUNDS = 10_000
# A share that has fallen this low stays there, as arithmetic on denormal numbers is many times as slow.
LEAST_SHARE = 1e-100


@numba.njit(fastmath=True, error_model="numpy")
def respond(
    starts: np.ndarray, bidders: np.ndarray | None, values: np.ndarray, multipliers: np.ndarray, gained: np.ndarray
) -> np.ndarray:
    """One round, in one pass over a table's compressed rows. It updates the value `gained` from each bid, and returns
    each advertiser's total. A dense table lists no `bidders`, so that its loops use vector instructions."""
    totals = np.zeros(len(multipliers))
    for row in range(len(starts) - 1):
        first, price = starts[row], 0.0
        own, worth = gained[first : starts[row + 1]], values[first : starts[row + 1]]
        for k in range(len(own)):
            own[k] *= multipliers[k if bidders is None else bidders[np.uint64(first + k)]]
            price += own[k]
        per_price = 1 / price
        for k in range(len(own)):
            own[k] = worth[k] * max(own[k] * per_price, LEAST_SHARE)
            totals[k if bidders is None else bidders[np.uint64(first + k)]] += own[k]
    return totals


def measure(name: str, market: Market) -> None:
    answers = []
    ours = min(seconds(lambda: answers.append(solve(market.replace()))) for _ in range(2))
    print(f"{name}: solve takes {ours:.2f} s, to a residual of {answers[0].certificate.worst:.0e}")
    table = sparse.csr_array(market.valuations.values)
    bidders = table.indices.astype(np.uint32) if sparse.issparse(market.valuations.values) else None
    rows = table.indptr.astype(np.uint32), bidders, table.data
    respond(*rows, market.budgets.copy(), table.data.copy())
    gained, multipliers, waiting, start = (
        table.data.copy(),
        market.budgets / table.sum(0),
        [*ERRORS],
        time.perf_counter(),
    )
    for rounds in range(1, MOST_ROUNDS + 1):
        multipliers = market.budgets / respond(*rows, multipliers, gained)
        error = abs(multipliers / answers[0].multipliers - 1).max()
        if error < waiting[0] or rounds == MOST_ROUNDS:
            took = time.perf_counter() - start
            print(f"  within {error:.1e} after {rounds:,} rounds: {took:.2f} s, {took / ours:.2f} times as long")
            if not (waiting := [one for one in waiting if one <= error]):
                break


if __name__ == "__main__":
    threadpool_limits(1)
    rng = np.random.default_rng(1)
    measure("Dense, 50 advertisers x 20,000 rows", Market(rng.uniform(0.2, 1.2, 50), rng.random((20_000, 50))))
    measure("Sparse, 2,000 x 50,000 rows of 10 bids", sparse_market(1, 2_000, 50_000))
