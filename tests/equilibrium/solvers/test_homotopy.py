"""The method for the general model against two programs that share nothing with it, and its derivatives."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from equilibrium import Market
from equilibrium.answers.bounds import MultiplierBounds
from equilibrium.solvers.homotopy.equations import Equations, Proximal
from equilibrium.solvers.homotopy.subproblems import split
from equilibrium.solvers.homotopy.work import Work
from equilibrium.timed_solving import solve_timed
from tests.timed_markets import AUCTIONS, draw, table, timed
from tests.timed_optimality import check


def nearest_second_price_equilibrium(values, budgets, multipliers):
    """The mixed-integer program of Conitzer, Kroer, Sodomka and Stier-Moses, for quasilinear advertisers.

    It gives the distance to the equilibrium nearest these multipliers, and the least and most revenue of any.
    """
    (m, n), top = values.shape, values.max()
    shapes = [(n,), (m, n), (m,), (m,), (1,), (m, n), (m, n), (m, n), (n,)]
    sizes = [int(np.prod(shape)) for shape in shapes]
    unit = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    beta, pays, price, high, gap, shares, wins, second, spent = (u.reshape(*s, -1) for u, s in zip(unit, shapes))
    bid, inf = values[:, :, None] * beta, np.inf
    conditions = [
        (pays.sum(0), 0, budgets),
        (pays.sum(0) - budgets[:, None] * spent, 0, inf),
        (beta + spent, 1, inf),
        (pays.sum(1) - price, 0, 0),
        (pays - top * shares, -inf, 0),
        (high[:, None] - bid, 0, inf),
        (high[:, None] - bid + top * shares, -inf, top),
        (price[:, None] - bid + top * wins, 0, inf),
        (price[:, None] - bid + top * second, -inf, top),
        (shares - wins, 0, inf),
        (wins.sum(1), 1, 1),
        (second.sum(1), 1, 1),
        (wins + second, 0, 1),
        (beta, 0, 1),
    ]
    closeness = [(beta - gap, -inf, multipliers), (beta + gap, multipliers, inf)]
    whole = np.arange(sum(sizes)) >= sum(sizes[:5])

    def least(cost, rows):
        rows = [LinearConstraint(a.reshape(-1, len(cost)), low, up) for a, low, up in rows]
        return milp(cost, constraints=rows, integrality=whole, bounds=(0, np.where(whole, 1, inf))).fun

    revenue = price.sum(0)
    return least(gap[0], conditions + closeness), least(revenue, conditions), -least(-revenue, conditions)


@pytest.mark.parametrize("seed", range(6))
def test_second_price_tables_agree_with_a_mixed_integer_program(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 5, (4, 3)) if seed % 2 else rng.uniform(1, 5, (4, 3))
    budgets = rng.uniform(1, 6, 3)
    answer = solve_timed(timed(Market(budgets, values, utility="quasilinear")))
    distance, least, most = nearest_second_price_equilibrium(values, budgets, answer.multipliers)
    assert distance < 1e-6 and least * (1 - 1e-4) <= answer.spend.sum() <= most * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_first_price_time_limits_agree_with_a_convex_program(seed):
    """The prices of the limits minimise revenue + Σ limit x price. That holds where limits are nested."""
    import cvxpy as cp

    rng, n = np.random.default_rng(seed), 4
    values, traffic, present = rng.uniform(0.2, 1, (6, n)), rng.uniform(0.5, 2, 6), rng.random((6, n)) < 0.85
    budgets, targets = rng.uniform(0.4, 1.2, n), rng.choice([0.6, np.inf], n)
    spans = [(0, 6, 1), (0, 4, 0.6), (0, 2, 0.38), (2, 4, 0.38), (4, 6, 0.38)]
    limits = [(i, first, end, share * budgets[i]) for i in range(n) for first, end, share in spans]
    market = Market(budgets, values, utility="quasilinear", reserve=0.1)
    model = timed(market, "first-price", traffic=traffic, present=present, limits=limits)
    duals, logs = cp.Variable(len(limits), nonneg=True), cp.Variable((6, 6))
    log_discount = {
        (s, i): sum(duals[k] for k, (j, first, end, _) in enumerate(limits) if j == i and first <= s < end)
        for s, i in itertools.product(range(6), range(n))
        if present[s, i]
    }
    outbid = [logs[s] >= np.log(values[:, i]) - own for (s, i), own in log_discount.items()]
    revenue = cp.sum(cp.exp(logs), axis=1) @ traffic / traffic.sum()
    cp.Problem(cp.Minimize(revenue + duals @ model.limits.amount), [*outbid, logs >= np.log(0.1)]).solve("CLARABEL")
    multipliers = solve_timed(model).schedule.multipliers
    for (s, i), own in log_discount.items():
        assert multipliers[s, i] == pytest.approx(np.exp(-own.value), rel=1e-3)
    # Targets, and a top-up in the middle of a day, make it no convex program.
    limits += [(i, 0, 3, 0.45 * budgets[i]) for i in range(n)]
    model = timed(market, "first-price", traffic=traffic, present=present, limits=limits, targets=targets)
    check(model, solve_timed(model))


@pytest.mark.parametrize("auction", AUCTIONS)
def test_derivatives_match_differences(auction):
    model, tau, step = draw(102, auction, table, "timed"), 0.2, 1e-6
    model = type(model)(**vars(model) | {"targets": np.full(model.market.count, 0.7)})
    problem = split(model, MultiplierBounds.of(model), np.zeros(model.market.count, bool))[0]
    equations, duals = Equations(problem, Work(np.inf)), problem.duals_for(problem.guess()) + 0.05
    proximal = Proximal(duals + 1, 1.0, 0.3)
    point = equations.at(duals, tau, proximal)
    moved = np.array([equations.at(duals + step * unit, tau, proximal).residual for unit in np.eye(len(duals))])
    warmer = equations.at(duals, tau * np.exp(step), proximal).residual
    assert (moved - point.residual).T / step == pytest.approx(point.jacobian, abs=2e-3)
    assert (warmer - point.residual) / step == pytest.approx(point.by_log_tau, abs=1e-4)
