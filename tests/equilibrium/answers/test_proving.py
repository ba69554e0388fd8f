"""`certify` proves every kind of answer again, and notices when one has been altered."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from equilibrium import Equilibrium, InputError, Linear, Market, Shares, certify, solve
from scenarios import example_market
from simulator import Campaign, Conditions, hindsight, simulate, solve_reference

TABLE = Market([20, 30, 400], np.random.default_rng(0).random((200, 3)), utility="quasilinear")
FEATURES = Market([1, 2], Linear([[1, 0.2], [0.3, 1]]))
DAYS = Conditions(48, campaigns={"advertiser-1": Campaign(daily_budget=8), "advertiser-2": Campaign(start=9)})
LOG = replace(DAYS, times=np.random.default_rng(1).uniform(0, 48, 200), prices=np.full(200, 0.2))
ANSWERS = {
    "first price": lambda: solve(example_market()),
    "conic": lambda: solve(TABLE, "conic"),
    "sampled": lambda: solve(FEATURES, samples=256),
    "polygons": lambda: solve(FEATURES),
    "second price": lambda: solve_reference(example_market(), "second-price"),
    "a table over days": lambda: solve_reference(TABLE.with_impressions(150), "gsp", DAYS),
    "a log out of order": lambda: solve_reference(TABLE, "vcg", LOG),
    "noise": lambda: solve_reference(TABLE, "gsp", Conditions(campaigns=Campaign(noise=0.2, stop=20)), samples=256),
    "steady": lambda: solve_reference(TABLE, "gsp", LOG, reference="steady"),
    "hindsight": lambda: hindsight(simulate(TABLE.with_impressions(300), rng=1, auction="vcg", conditions=DAYS)),
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_an_answer_passes_until_it_is_altered(kind):
    answer = pickle.loads(pickle.dumps(ANSWERS[kind]()))
    proof, schedule = certify(answer), answer.schedule
    assert proof.passed and proof.tolerance == answer.certificate.tolerance
    assert schedule.spend.sum(0) == pytest.approx(answer.spend)
    lower = {"multipliers": answer.multipliers * 0.9}
    for changes in (
        lower,
        {"spend": answer.spend[::-1]},
        {"market": answer.market.replace(budgets=answer.market.budgets / 2)},
        {"market": answer.market.replace(reserve=5)},
        lower | {"schedule": replace(schedule, multipliers=schedule.multipliers * 0.9)},
    ):
        assert not certify(replace(answer, **changes)).passed


def test_an_answer_that_was_put_together_by_hand():
    market, shares = Market([1, 1], [[2, 1], [1, 2]]), Shares(np.eye(2))
    answer = Equilibrium(
        market, "mine", np.full(2, 0.5), np.ones(2), np.full(2, 2.0), shares, solve(market).certificate
    )
    assert certify(answer).passed and not certify(replace(answer, allocation=Shares(1 - np.eye(2)))).passed
    assert certify(answer) == certify(market, answer.multipliers, shares) == certify(answer, tolerance=1e-7)


def test_other_arguments_are_refused():
    for arguments in [(TABLE,), (solve(TABLE), [1, 1, 1])]:
        with pytest.raises(InputError, match="an answer alone, or a market with"):
            certify(*arguments)
    with pytest.raises(InputError, match="expected a Market or an Equilibrium"):
        certify("answer")
