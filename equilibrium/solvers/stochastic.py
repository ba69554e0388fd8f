"""Stochastic dual averaging (SDA) as a solver: its last multipliers, with the allocation that it made on the way."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from equilibrium.answers.allocation import NOBODY, Holdings, lay_out
from equilibrium.answers.result import Equilibrium, conclude
from equilibrium.markets.distributions import piece_of
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces, left_to_right
from equilibrium.markets.table import Table
from equilibrium.solvers.dual_averaging import Learner
from equilibrium.support import checks

TOLERANCE = 0.05
_STEPS = 4_000_000


def solve_by_sda(market: Market, samples: int | None, rng: np.random.Generator) -> Equilibrium:
    if not market.piecewise:
        return replace(_on_draws(market, samples, rng), estimate=True)
    answer = _on_pieces(market, market.pieces().in_memory(), samples or _STEPS, rng)
    if not answer.certificate.passed and not isinstance(market.valuations, Table):
        # Tied advertisers win all along a sloping piece. One interval each cannot represent that, so cut finer.
        answer = _on_pieces(market, market.pieces(np.linspace(0, 1, 513)).in_memory(), samples or _STEPS, rng)
    return replace(answer, estimate=True)


def _on_pieces(market: Market, pieces: Pieces, steps: int, rng: np.random.Generator) -> Equilibrium:
    """Divide each piece as SDA divided the impressions drawn from it."""
    learner = Learner(market)
    wins = sparse.csr_array((len(pieces.supply), market.count + 1))
    for drawn, winners in learner.run(steps, rng):
        piece = drawn if isinstance(market.valuations, Table) else piece_of(pieces.knots, drawn[:, 0])
        wins += sparse.coo_array((np.ones(len(piece)), (piece, winners % (market.count + 1))), wins.shape)
    if len(missed := np.flatnonzero(wins.sum(1) == 0)):
        bids = np.c_[pieces.worth(missed) * learner.multipliers, market.reserve * pieces.supply[missed]]
        wins += sparse.coo_array((np.ones(len(missed)), (missed, bids.argmax(1))), wins.shape)
    piece, owner = wins.nonzero()
    fraction = wins[piece, owner] / wins.sum(1)[piece]
    owner = np.where(owner == market.count, NOBODY, owner)
    left, right = (np.where(owner == NOBODY, 0.0, ends[piece, owner]) for ends in (pieces.left, pieces.right))
    order = left_to_right(piece, left, right)
    allocation = lay_out(pieces, Holdings(piece[order], owner[order], fraction[order]))
    return conclude(market, "sda", learner.multipliers, allocation, TOLERANCE)


def _on_draws(market: Market, samples: int | None, rng: np.random.Generator) -> Equilibrium:
    """Without an exact form to check against, the draws themselves are the market that is certified."""
    steps, learner = samples or min(2_000_000, 40_000_000 // market.count), Learner(market)
    checks.within("samples", steps * market.count, checks.MAX_TABLE_CELLS, "cells")
    values, winners = zip(*((market.values(drawn), won) for drawn, won in learner.run(steps, rng)))
    sample, owner = market.with_rows(np.concatenate(values)), np.concatenate(winners)
    allocation = lay_out(sample.pieces(), Holdings(np.arange(steps), owner, np.ones(steps)))
    return replace(conclude(sample, "sda", learner.multipliers, allocation, TOLERANCE), market=market, sample=sample)
