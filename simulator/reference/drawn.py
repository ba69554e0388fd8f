"""The equilibrium in hindsight: that of the impressions which a seed drew."""

from dataclasses import replace

import numpy as np

from equilibrium import Equilibrium, Market, Table
from equilibrium.answers.certificate import ESTIMATE
from equilibrium.markets.auction import Auction
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Progress, Seed
from simulator.reference.contents import EXACT_CELLS, Contents, stack_rows
from simulator.reference.solving import solve_contents
from simulator.run import Run
from simulator.setting.conditions import Conditions
from simulator.setting.impressions import as_table, blocks, seed_of


@checked
def hindsight(run: Run, *, tolerance: float = ESTIMATE, progress: Progress | None = None) -> Equilibrium:
    """The equilibrium of the very impressions that the run drew, in its own setting. Its distance from the reference
    is sampling noise, which no policy can remove. Past 50 million values, an evenly spaced sample gives an `estimate`.
    `tolerance` and `progress` are those of `solve_reference`.
    """
    source = Contents(run._source, run.conditions)
    return _solve_drawn(source, run.auction, run._seed, run._reference, tolerance, progress)


def hindsight_of_seed(
    market: Market, auction: Auction, conditions: Conditions, reference: str, rng: Seed, tolerance: float = ESTIMATE
) -> Equilibrium:
    """`hindsight` for every run under one seed, without running any."""
    return _solve_drawn(Contents(market, conditions), auction, seed_of(rng), reference, tolerance, None)


def _solve_drawn(
    source: Contents, auction: Auction, seed: int, reference: str, tolerance: float, progress: Progress | None
) -> Equilibrium:
    """The draws become a log with times, and that is solved like any other."""
    market, conditions = source.market, source.conditions
    noisy = bool(source.noise.any()) and reference != "steady"
    stride = int(np.ceil(round(market.impressions) * source.values_per_row / EXACT_CELLS))
    times, reserves, values, estimates = [], [], [], []
    for block in blocks(market, conditions, seed):
        kept = slice(-block.first % stride, None, stride)
        times.append(block.times[kept].copy())
        reserves.append(block.reserves[kept].copy())
        values.append(as_table(block, block.values, market.count)[kept].copy())
        if noisy:
            estimates.append(as_table(block, block.estimates, market.count)[kept].copy())
    truth = stack_rows(values)
    drawn = market.replace(valuations=Table(stack_rows(estimates) if noisy else truth), features=None)
    prices = None if conditions.prices is None else np.concatenate(reserves)
    traffic = {"duration": conditions.hours, "times": np.concatenate(times), "profile": None, "shifts": ()}
    logged = replace(conditions, **traffic, order=None, log=None, prices=prices, outcomes=None)  # type: ignore[arg-type]
    contents = Contents(drawn, logged, truth if noisy else None, in_order=True)
    found = solve_contents(contents, auction, reference, progress=progress, tolerance=tolerance)
    return replace(found, estimate=found.estimate or stride > 1)
