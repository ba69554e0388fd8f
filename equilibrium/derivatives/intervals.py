"""How far the multipliers of a table may be from those of the market that its rows were drawn from.

At the true multipliers, each advertiser would spend its budget on the table, give or take a sampling error that is near
normal. So the truth is the table's equilibrium under budgets that are off by that error. Drawing such budgets and
solving again is the resampling of Parzen, Wei and Ying (Biometrika 81, 1994). The formula of Liao and Kroer
(arXiv:2301.02276) is its linear limit, which fails where the rate at which rows change hands varies within the error:
at ties, where two bids run nearly parallel, and where a margin meets a jump in values.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from equilibrium.answers.certificate import EXACT
from equilibrium.answers.result import Equilibrium
from equilibrium.derivatives.sample_hessian import draws_per_row, estimate_hessian
from equilibrium.derivatives.winning_bids import WinningBids, check_applies
from equilibrium.markets.distributions import sobol
from equilibrium.markets.market import Market
from equilibrium.markets.table import Table
from equilibrium.solving import solve
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats, Seed
from equilibrium.support.errors import InputError

TAIL = 0.025
# Sobol's points are balanced in powers of 2. This is the first that leaves three resamples in each tail.
RESAMPLES = 128
# This many pilot resamples, with errors this much larger, reach about as far as the most extreme of all resamples.
PILOTS = 16
PILOT_STRETCH = 1.5
# The formula is used if it predicts the pilots' moves to within this share. Merging rows alone causes about 0.1.
TRUSTED_MISS = 0.2
# Rows are merged if their gaps between bids fall in the same one of this many bins, each about half a standard error.
BINS = 8
# The pilots' table is merged for moves this many times the formula's, which can be under half of the true ones.
PILOT_REACH = 2
# With few wins a normal error can exceed the budget. It is cut to this share both ways, so that its mean stays 0.
LARGEST_ERROR = 0.99
# Resamples are solved together up to this many bids, since a small solve is mostly overhead.
BATCH_BIDS = 50_000


@checked
def sampling_intervals(answer: Equilibrium, *, counts: bool | None = None, rng: Seed = 0) -> Floats:
    """95% intervals (n x 2) for the multipliers of the market that a table's rows were independently drawn from.

    They come from the normal limit if it predicts 16 pilot resamples, and else from 128 resamples. All are drawn with
    `rng`, and solved on a summary of the table.

    counts  whether a row's `supply` counts separate draws, or weights a single one. By default whole numbers count.
    """
    check_applies("sampling_intervals", answer, "solve several days of the log, and compare the answers")
    market, table = answer.market, answer.market.valuations
    if not isinstance(table, Table):
        has = "`confidence` bounds this estimate" if answer.confidence is not None else "this market is no sample"
        raise InputError(f"sampling_intervals: this needs a table of values, whose rows are the sample; {has}")
    repeats, rng = draws_per_row(table, counts), checks.generator(rng)
    if repeats.sum() < 2:
        raise InputError("sampling_intervals: one impression says nothing of the sampling error")
    # A multiplier that a tie holds in place is known to the solver's tolerance.
    bounds = _bounds(WinningBids.of(answer), repeats, rng) * [1 - EXACT, 1 + EXACT]
    bounds[market.quasilinear] = np.where(bounds[market.quasilinear] > 1 - 2 * EXACT, 1, bounds[market.quasilinear])
    return np.where(market.bidders[:, None], bounds, answer.multipliers[:, None])


def _bounds(won: WinningBids, repeats: Floats, rng: np.random.Generator) -> Floats:
    """The formula's intervals if it predicts the pilots, and else percentiles of all the resamples."""
    market, (_, inverse, _, noise) = won.market, estimate_hessian(won, repeats)
    # The noise from each bidder's draws is estimated from those draws, so it is widened as in Student's interval.
    widening = np.tile(special.stdtrit(np.maximum(noise.wins - 1, 1), TAIL) / special.ndtri(TAIL), 2)
    normals = special.ndtri(sobol(rng, RESAMPLES, len(widening))) * widening
    errors = normals @ noise.factor(np.diag(1 / np.where(won.spend > 0, noise.spend_rate, np.inf)))[:-1].T
    response = noise.factor(inverse)[:-1]

    predicted = PILOT_STRETCH * normals[:PILOTS] @ response.T
    table = _merge_rows(won, PILOT_REACH * abs(predicted).max(0), PILOT_REACH * BINS, rng)
    pilots = _resample(market, table, PILOT_STRETCH * errors[:PILOTS])
    moves = np.log(np.divide(pilots, won.multipliers, out=np.ones_like(pilots), where=market.bidders))
    if (np.linalg.norm(moves - predicted, axis=0) <= TRUSTED_MISS * np.linalg.norm(predicted, axis=0) + EXACT).all():
        error = np.linalg.norm(response * widening, axis=1)
        return won.multipliers[:, None] * np.exp(np.outer(error, special.ndtri([TAIL, 1 - TAIL])))
    found = _resample(market, _merge_rows(won, abs(moves).max(0), BINS, rng), errors)
    return np.quantile(found, [TAIL, 1 - TAIL], axis=0, method="weibull").T


def _merge_rows(won: WinningBids, reach: Floats, bins: int, rng: np.random.Generator) -> Table:
    """A short table with nearly the same equilibria, as long as no log multiplier moves further than its `reach`.

    Bids that cannot win are dropped. Rows on which the same bidders miss the price by about the same gaps are then
    replaced by their mean. Ties have a bin of their own, so the answer itself stays an equilibrium.
    """
    count, supply = won.market.count, won.pieces.supply
    # No multiplier moves by a larger factor than some budget does, and the reserve does not move.
    reach = np.r_[np.minimum(reach, -np.log(1 - LARGEST_ERROR)), 0] + EXACT
    holder, price = won.held.bidder[won.largest], won.held.ends[:, won.largest]
    raised = replace(won, multipliers=won.multipliers * np.exp(reach[:-1]))
    piece, bidder, _ = raised.bids_above(np.where(supply > 0, price * np.exp(-reach[holder]), np.inf))
    bid = won.bids(piece, bidder).ends[0]
    gap = np.log(np.maximum(price[0, piece] / bid, 1)) - EXACT
    rank = np.clip(np.ceil(bins * gap / (reach[bidder] + reach[holder[piece]])), 0, bins).astype(int)
    # Hash each row by adding up a random number for each of its pairs of bidder and bin.
    keys = np.bincount(piece, rng.random((count + 1, bins + 1))[bidder, rank], len(supply))
    _, kind = np.unique(keys, return_inverse=True)
    merged = np.bincount(kind, supply)
    values = bid / np.r_[won.multipliers, 1][bidder] * (supply[piece] / merged[kind[piece]])
    return Table(sparse.csr_array((values, (kind[piece], bidder)), (len(merged), count + 1))[:, :-1], merged)


def _resample(market: Market, table: Table, errors: Floats) -> Floats:
    """The multipliers on `table` with budgets off by each row of `errors`. A batch is one block-diagonal market."""
    budgets, found = market.budgets * (1 + np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR)), []
    step = max(BATCH_BIDS // max(table.values.nnz, market.count), 1)
    for batch in np.split(budgets, range(step, len(budgets), step)):
        copies = len(batch)
        rows = Table(sparse.kron(sparse.eye_array(copies), table.values, "csr"), np.tile(table.supply, copies))
        whole = Market(batch.ravel(), rows, copies * market.impressions, market.utility * copies, None, market.reserve)
        found.append(solve(whole).multipliers.reshape(copies, -1))
    return np.concatenate(found)
