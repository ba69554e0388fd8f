"""Estimates, where the exact answer is out of reach: against an independent check, and against the exact answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from equilibrium import InputError, Market, PiecewiseLinear, SolveError, certify
from equilibrium.answers.bounds import MultiplierBounds
from equilibrium.solvers.homotopy.equations import ROUGH, Equations, Proximal
from equilibrium.solvers.homotopy.estimate import _TrustRegion
from equilibrium.solvers.homotopy.subproblems import split
from equilibrium.solvers.homotopy.work import Work
from equilibrium.timed_solving import solve_timed
from scenarios.analysis.notes import reference_notes
from simulator import Auction, Campaign, Conditions, simulate, solve_reference
from tests.large_markets import calendar, chain, residual, search_market, shifting_day
from tests.timed_markets import AUCTIONS, KINDS, draw, table


@pytest.fixture
def estimate(monkeypatch):
    """Call a solver as if no exact answer were within reach."""

    def estimate(solver, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr("equilibrium.solvers.homotopy.solver._EVALUATIONS", 1e30)
            return solver(*arguments, **options)

    return estimate


@pytest.mark.parametrize(
    ("auction", "utility", "days", "targets"),
    [
        ("second-price", "quasilinear", 1, False),
        ("gsp", "linear", 1, False),
        ("vcg", "quasilinear", 1, True),
        ("first-price", "quasilinear", 3, True),
        ("second-price", "linear", 3, True),
    ],
)
@pytest.mark.slow
def test_a_large_market_passes_an_independent_check(auction, utility, days, targets):
    market, shares = search_market(1, 1500, utility), []
    conditions = calendar(market, days, targets)
    answer = solve_reference(market, auction, conditions, progress=lambda stage, share: shares.append(share))
    assert answer.estimate and answer.certificate.of_revenue and certify(answer).passed
    assert residual(answer, Auction(auction), conditions) <= answer.certificate.tolerance == 1e-3
    assert len(shares) > 5 and shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize(("auction", "utility", "days"), [("second-price", "linear", 1), ("gsp", "quasilinear", 2)])
def test_no_small_advertiser_is_far_past_a_budget(auction, utility, days):
    market = search_market(1, 1500, utility)
    market = market.replace(budgets=market.budgets * np.where(np.arange(1500) % 10, 1, 1e-4))
    answer = solve_reference(market, auction, conditions := calendar(market, days))
    daily = np.array([conditions.campaign(name).daily_budget or np.inf for name in market.names])
    assert answer.estimate and residual(answer, Auction(auction), conditions) <= 1e-3
    assert max((answer.spend / market.budgets).max(), (answer.schedule.spend / daily).max()) < 1.03


def test_the_checks_tell_a_wrong_answer_from_an_exact_one(estimate):
    market = search_market(2, 60)
    conditions, auction = calendar(market, 2, True), Auction("gsp")
    exact = solve_reference(market, auction, conditions)
    assert residual(exact, auction, conditions) < 1e-7
    for budgets in (market.budgets * 1.05, market.budgets / 1.05):
        other = estimate(solve_reference, market.replace(budgets=budgets), auction, conditions)
        setting = exact.schedule.setting
        wrong = replace(other, market=setting.market, schedule=replace(other.schedule, setting=setting))
        assert residual(wrong, auction, conditions) > 2e-3 and certify(wrong).worst > 2e-3


@pytest.mark.parametrize("auction", AUCTIONS)
def test_an_estimate_is_near_the_exact_answer_and_nearer_on_request(auction, estimate):
    market = search_market(3, 60)
    setting = market, auction, calendar(market, 2)
    exact = solve_reference(*setting)
    assert not exact.estimate and not exact.certificate.of_revenue
    for tolerance in (1e-3, 1e-5):
        found = estimate(solve_reference, *setting, tolerance=tolerance)
        assert found.certificate.worst <= tolerance
        assert abs(found.spend - exact.spend).sum() <= 10 * tolerance * exact.spend.sum()
        assert abs(found.utility - exact.utility).sum() <= 10 * tolerance * exact.value.sum()


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: f"{kind[0]}-{kind[1].__name__}-{kind[2]}")
def test_any_kind_of_market_has_an_estimate(kind, estimate):
    for seed in (46, 77):
        assert certify(estimate(solve_timed, draw(seed, *kind))).passed


@pytest.mark.parametrize("auction", ["second-price", "gsp"])
def test_the_policy_equilibrium_takes_an_estimates_shares_of_near_ties(auction, estimate):
    market = search_market(5, 40)
    market = market.replace(budgets=10 * market.budgets, impressions=10 * market.impressions)
    answer = estimate(solve_reference, market, auction)
    run = simulate(market, "equilibrium", 1, auction=auction, equilibrium_multipliers=answer)
    assert abs(run.spend - answer.spend).sum() < 0.01 * answer.spend.sum()


@pytest.mark.parametrize("reserve", [0.5, 1])
def test_budgets_that_buy_a_sliver_of_an_impression_are_spent(reserve):
    market = Market(np.full(1500, 1e-6), sparse.eye_array(1500), utility="quasilinear", reserve=reserve)
    answer = solve_reference(market, "second-price")
    assert answer.spend == pytest.approx(1e-6, rel=2e-3) and answer.multipliers == pytest.approx(reserve, rel=2e-3)


def test_the_work_is_counted_so_an_answer_repeats(monkeypatch):
    monkeypatch.setattr("equilibrium.solvers.homotopy.solver._EXACT_WORK", 1e7)
    first, again = (solve_reference(*shifting_day(1, 6000)) for _ in range(2))
    assert first.estimate and first.certificate.passed and np.array_equal(first.multipliers, again.multipliers)


def test_a_search_that_stalls_gives_up_and_says_so(estimate, monkeypatch):
    steps, step = [], _TrustRegion._step

    def stuck_when_cold(region, equations, point, *rest):
        steps.append(point.temperature)
        step(region, equations, point, *rest)
        if point.temperature < 1e-4:
            region.duals = point.duals

    monkeypatch.setattr(_TrustRegion, "_step", stuck_when_cold)
    market, auction, conditions = search_market(1, 40), Auction("second-price"), Conditions()
    answer = estimate(solve_reference, market, auction, tolerance=1e-6)
    assert answer.estimate and not answer.certificate.passed and answer.certificate.tolerance == 1e-6
    assert 1e-6 < residual(answer, auction, conditions) <= 1e-3
    # To use up its attempts would take over 50,000 steps.
    assert len(steps) < 4000
    assert any(
        "1e-06 was not reached" in note for note in reference_notes(answer, market, auction, conditions, "exact")
    )


def test_a_chain_whose_path_is_lost_gets_an_estimate():
    answer = solve_reference(market := chain(1, 80), "second-price")
    assert answer.estimate and residual(answer, Auction("second-price"), calendar(market)) <= 1e-3


def test_an_estimate_from_a_start(estimate):
    exact = solve_reference(market := search_market(4, 60), "second-price")
    found = estimate(solve_reference, market, "second-price", start=exact.multipliers * (np.arange(60) > 2))
    assert found.estimate and abs(found.spend - exact.spend).sum() <= 0.01 * exact.spend.sum()


@pytest.mark.parametrize("auction", AUCTIONS)
def test_the_implicit_jacobian_matches_differences(auction):
    model, tau, step = draw(102, auction, table, "timed"), 0.2, 1e-6
    model = replace(model, targets=np.full(model.market.count, 0.7))
    problem = split(model, MultiplierBounds.of(model), np.zeros(model.market.count, bool))[0]
    equations, duals = Equations(problem, Work(np.inf), ROUGH), problem.duals_for(problem.guess()) + 0.05
    proximal, units = Proximal(duals + 1, 1.0, 0.3), np.eye(len(duals))
    moved = np.array([equations.at(duals + step * unit, tau, proximal).residual for unit in units])
    point = equations.at(duals, tau, proximal)
    columns = np.array([point.jacobian @ unit for unit in units])
    assert (moved - point.residual) / step == pytest.approx(columns, abs=2e-3)
    assert point.jacobian.diagonal == pytest.approx(columns.diagonal())


def test_a_tolerance_out_of_range_is_refused():
    with pytest.raises(InputError, match="tolerance: expected a share of revenue"):
        solve_reference(chain(0, 2), "second-price", tolerance=0.5)


def test_sloping_pieces_past_the_limit_are_sampled(monkeypatch):
    market = Market([0.2, 0.3], PiecewiseLinear.through([0, 1], [[0, 1], [1, 0]]), utility="quasilinear")
    exact = solve_reference(market, "second-price")
    monkeypatch.setattr("simulator.reference.contents._MOST_VALUES", 10)
    found = solve_reference(market, "second-price", samples=4096)
    assert found.sampling_error is not None and found.spend == pytest.approx(exact.spend, rel=0.01)


def test_a_calendar_of_too_many_stretches_is_refused_at_once(monkeypatch):
    market = search_market(0, 500)
    monkeypatch.setattr("simulator.reference.timeline.MAX_MULTIPLIERS", 10_000)
    campaigns = {name: Campaign(start=i / 200) for i, name in enumerate(market.names)}
    with pytest.raises(SolveError, match="500 stretches"):
        solve_reference(market, "second-price", Conditions(campaigns=campaigns))
    assert solve_reference(market, "second-price", Conditions(campaigns=campaigns), reference="steady").spend.any()
    daily = dict.fromkeys(market.names, Campaign(daily_budget=1))
    with pytest.raises(InputError, match="days times advertisers"):
        solve_reference(market, "second-price", Conditions(duration=1e6, campaigns=daily))
