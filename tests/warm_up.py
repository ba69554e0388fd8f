"""Compile the kernels that most tests use. The two parts share few, and run side by side."""

import sys

import numpy as np
from scipy import sparse

from equilibrium import Linear, Market, PiecewiseLinear, solve
from simulator import Campaign, Conditions, policy_names, simulate, solve_reference

VALUES = np.random.default_rng(0).random((300, 3))
LINES = PiecewiseLinear.through([0, 0.5, 1], VALUES[:3])
MARKETS = [Market([10, 20, 30], own, 300, "quasilinear") for own in (LINES, VALUES, sparse.csr_array(VALUES))]
DAYS = Conditions(48, campaigns=Campaign(daily_budget=8))
# The policies that the second part compiles, so that both parts take about as long.
LATE = ("predictive",)


def solvers():
    for market in MARKETS:
        solve(market)
        solve_reference(market, "gsp", DAYS)
    solve(Market([1, 2], Linear(np.eye(2))))
    # By now the other part has compiled the exchange.
    for policy in sorted(set(policy_names()) - {"equilibrium", *LATE}):
        simulate(MARKETS[0], policy)


def simulator():
    for market in MARKETS:
        for auction in ("first-price", "gsp"):
            simulate(market, auction=auction, conditions=DAYS, regret=True)
    for policy in LATE:
        simulate(MARKETS[0], policy)


if __name__ == "__main__":
    {"solvers": solvers, "simulator": simulator}[sys.argv[1]]()
