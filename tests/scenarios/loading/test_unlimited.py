"""An unlimited budget never binds."""

import json

import pytest

from equilibrium import InputError
from scenarios import change_scenario, load_scenario, scenario_settings
from simulator import solve_reference

LOG = "oak,elm\n5,3\n1,2\n"


def solved(scenario):
    return solve_reference(scenario.market, scenario.auction, scenario.conditions)


@pytest.mark.parametrize(
    ("log", "budgets"),
    [
        (LOG, "advertiser,budget\noak,Unlimited\nelm,1\n"),
        (LOG, "oak,unlimited\nelm,1\n"),
        (LOG, {"oak": "unlimited", "elm": 1}),
        ("impression,advertiser,value,budget\n1,oak,5,unlimited\n1,elm,3,1\n2,oak,1,\n2,elm,2,1\n", None),
    ],
)
def test_a_quasilinear_advertiser_bids_its_value(log, budgets, write):
    budgets = write("budgets.csv", budgets) if isinstance(budgets, str) else budgets
    scenario = load_scenario(write("log.csv", log), budgets, utility="quasilinear")
    assert solved(scenario).multipliers == pytest.approx([1, 0.5], rel=1e-5)
    changed = change_scenario(scenario, {"advertisers.elm.budget": 2, "horizon": 2_000_000})
    assert scenario_settings(changed)["advertisers"][0]["budget"] == "unlimited"
    assert solved(changed).spend == pytest.approx([5e6, 2e6], rel=1e-5)


def test_in_a_transposed_table(write):
    log = write("log.csv", "advertiser,budget,a,b\noak,unlimited,5,1\nelm,1,3,2\n")
    scenario = load_scenario(log, transpose=True, utility="quasilinear")
    assert solved(scenario).multipliers == pytest.approx([1, 0.5], rel=1e-5)


def test_a_target_bounds_the_bids(write):
    advertiser = (
        'name = "oak"\nbudget = "unlimited"\ntarget_cost = 300\nvaluation = { knots = [0, 1], values = [0, 2] }'
    )
    scenario = load_scenario(write("s.toml", f"impressions = 10\n[[advertisers]]\n{advertiser}"))
    assert solved(scenario).spend == pytest.approx([3000], rel=1e-5)


def test_without_a_bound_it_is_refused(write):
    with pytest.raises(InputError, match=r"row 1.*quasilinear utility or a target_cost"):
        load_scenario(write("log.csv", LOG), {"oak": "unlimited", "elm": 1})


def test_the_bound_may_come_from_the_command_line(pacelab, write):
    files = write("log.csv", "oak\n5\n1\n"), "--budgets", write("budgets.csv", "advertiser,budget\noak,unlimited\n")
    answer = json.loads(pacelab("solve", *files, "--set", "advertisers.oak.target_cost=3", "--json").stdout)
    assert answer["advertisers"][0]["spend"] == pytest.approx(18, rel=1e-5)
    assert "nothing to bound" in pacelab("solve", *files, "--set", "advertisers.oak.noise=0", code=2).stderr
