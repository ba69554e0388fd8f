"""Outside prices, outcomes, periods and targets reach the market from every shape of log."""

import numpy as np
import pytest

from equilibrium import InputError
from equilibrium.markets.table import dense
from scenarios import load_scenario
from scenarios.loading.scenario import build, read_spec, rebuild
from simulator import simulate

AUCTIONNET = (
    "deliveryPeriodIndex,advertiserNumber,budget,CPAConstraint,timeStepIndex,pvIndex,pValue,bid,conversionAction,"
    "leastWinningCost\n"
) + "".join(
    f"{period}.0,{who}.0,{period + who},{60 + who},{step}.0,0.0,0.{period}{step}{who + 1},5,{who * step},0.{step + 1}\n"
    for period in (8, 7)
    for who in (0, 1)
    for step in (0, 1, 2)
)
DETAILS = ["7,0,1,30", "4,1,1,30", "9,1,2,30"]


@pytest.mark.parametrize(
    ("log", "settings"),
    [
        ("oak,price,click,period,target_cost\n0.5,{}\n0.25,{}\n0.75,{}", {}),
        ("pctr,payprice,click,episode,target_cost\n0.5,{}\n0.25,{}\n0.75,{}", {}),
        ("bidid,advertiser,pctr,payprice,click,period,target_cost\nx,oak,0.5,{}\nx,oak,0.25,{}\ny,oak,0.75,{}", {}),
        ("keyword,price,outcome,period,note\nx,{}\ny,{}\nz,{}", {"bids": "bids.csv"}),
        (
            "name,target_cost,a,b,c\noak,30,0.5,0.25,0.75\nprice,,7,4,9\nclick,,0,1,1\nperiod,,1,1,2",
            {"transpose": True},
        ),
        (
            "0.5,{}\n0.25,{}\n0.75,{}",
            {"columns": {"value": 1, "price": 2, "outcome": 3, "period": 4, "target_cost": 5}},
        ),
    ],
)
def test_every_shape_has_every_role(log, settings, write):
    write("bids.csv", "keyword,advertiser,bid,target_cost\nz,oak,0.75,30\ny,oak,0.25,\nx,oak,0.5,\n")
    scenario = load_scenario(write("log.csv", log.format(*DETAILS)), {"oak": 10}, **settings)
    market, conditions = scenario.market, scenario.conditions
    assert (market.names, dense(market.valuations.values).ravel().tolist()) == (("oak",), [0.5, 0.25, 0.75])
    assert (conditions.prices.tolist(), np.ravel(dense(conditions.outcomes)).tolist()) == ([7, 4, 9], [0, 1, 1])
    assert (conditions.periods.tolist(), conditions.times.tolist(), conditions.hours) == ([0, 24], [6, 18, 36], 48)
    assert (market.budgets.tolist(), conditions.campaign("oak").target_cost) == ([10], 30)


def test_auctionnet_keeps_its_periods_budgets_and_targets(write):
    scenario = build(*read_spec(write("log.csv", AUCTIONNET), None, {}), to_run=False)
    conditions = scenario.conditions
    assert (conditions.ticks, conditions.times.tolist(), conditions.prices) == (3, [28, 36, 44, 4, 12, 20], None)
    assert [(own.budgets, own.target_cost) for own in conditions.campaigns.values()] == [((7, 8), 60), ((8, 9), 61)]
    assert dense(conditions.outcomes).T.tolist() == [[0] * 6, [0, 1, 2] * 2]
    assert load_scenario("log.csv", ticks=10).conditions.ticks == 10


@pytest.mark.parametrize("settings", [{"where": {"advertiserNumber": 1}}, {"columns": {"price": "leastWinningCost"}}])
def test_a_price_made_inside_the_log_counts_only_when_asked_for(settings, write):
    assert load_scenario(write("log.csv", AUCTIONNET), **settings).conditions.prices.tolist() == [0.1, 0.2, 0.3] * 2


def test_a_price_that_differs_within_an_impression_is_no_outside_price(write):
    log = write("log.csv", "impression,advertiser,value,price\n1,a,5,3\n1,b,3,0\n")
    assert load_scenario(log).conditions.prices is None
    with pytest.raises(InputError, match=r"row 3, column 'price': 0 differs"):
        load_scenario(log, columns={"price": "price"})


def test_a_log_without_a_header_in_periods_of_some_rows(write):
    write("log.txt", "".join(f"{int(k == 3)} {10 + k % 4 * 2} 0.00{k % 9 + 1}\n" for k in range(11)))
    with pytest.raises(InputError, match="--column outcome=NAME --column price=NAME"):
        load_scenario("log.txt")
    log = '[log]\npath = "log.txt"\ncolumns = { outcome = "1", price = "2", value = "3" }\nperiod_rows = 4\n'
    advertiser = log + '[[advertisers]]\nname = "campaign"\n'
    scenario = load_scenario(write("s.toml", advertiser + "budget = 20"))
    assert (scenario.market.names, scenario.market.budgets.tolist()) == (("campaign",), [20])
    assert np.bincount(np.searchsorted(scenario.conditions.periods, scenario.conditions.times)).tolist() == [0, 4, 4, 3]
    for line, budgets in (('budget_share = "1/2"', (26, 26, 18)), ("budget = [1, 2, 3]", (1, 2, 3))):
        assert load_scenario(write("s.toml", advertiser + line)).conditions.campaign("campaign").budgets == budgets
    with pytest.raises(InputError, match="one for each of 3 period"):
        load_scenario(write("s.toml", advertiser + "budget = [1, 2]"))


def test_a_share_of_the_cost_of_what_each_advertiser_values(write):
    log = write("log.csv", "oak,elm,price\n0.5,,4\n0.25,0.5,8\n,0.75,16\n")
    assert load_scenario(log, budget_share=0.25).market.budgets.tolist() == [3, 6]


def test_a_table_of_budgets_by_period(write):
    log = write("log.csv", "period,oak,elm\nday 10,1,2\nday 9,3,5\n")
    rows = "advertiser,period,budget,target_cost\noak,day 10,5,2\noak,day 9,6,2\nelm,day 9,7,\nelm,day 10,7,\n"
    scenario = load_scenario(log, write("budgets.csv", rows))
    assert [(own.budgets, own.target_cost) for own in scenario.conditions.campaigns.values()] == [
        ((6, 5), 2),
        (None, None),
    ]
    with pytest.raises(InputError, match="'elm' has no budget for period day 10"):
        load_scenario(log, write("budgets.csv", rows.removesuffix("elm,day 10,7,\n")))


@pytest.mark.parametrize(
    ("log", "starts", "times"),
    [
        ("b,2024-05-01 08:00\nb,2024-05-01 09:00\na,2024-05-01 12:00\n", [0, 4], [0, 1, 4]),
        ("1,08:00\n1,09:00\n2,06:00\n", [0, 24], [8, 9, 30]),
        ("1,10\n1,11\n2,12\n", [0, 24], [6, 18, 30]),
    ],
)
def test_periods_follow_the_logs_clock(log, starts, times, write):
    conditions = load_scenario(write("log.csv", "period,time,oak\n" + log.replace("\n", ",0.5\n"))).conditions
    assert (conditions.periods.tolist(), conditions.times.tolist()) == (starts, times)
    assert conditions.hours > max(times)


def test_outcomes_are_drawn_if_values_are_probabilities(write):
    assert load_scenario(write("log.csv", "pctr,click\n0.5,True\n0.25,false\n")).conditions.outcomes.tolist() == [1, 0]
    assert load_scenario("log.csv", outcomes="drawn").conditions.outcomes == "drawn"


def test_a_scenario_is_rebuilt_without_reading_its_log_again(write, folder):
    scenario = load_scenario(write("log.csv", AUCTIONNET), budget_scale=2)
    (folder / "log.csv").unlink()
    first, second = scenario._advertisers
    changed = [first, second.model_copy(update={"budgets": [1, 3]})]
    again = rebuild(scenario, scenario._spec.model_copy(update={"advertisers": changed}))
    assert [(own.budgets, own.target_cost) for own in again.conditions.campaigns.values()] == [
        ((14, 16), 60),
        ((2, 6), 61),
    ]


def test_a_mapping_gives_budgets_by_period(write):
    scenario = load_scenario(write("log.csv", AUCTIONNET), {"0": [1, 2], "1": 5})
    assert [own.budgets for own in scenario.conditions.campaigns.values()] == [(1, 2), None]


@pytest.mark.parametrize(("weights", "value", "prices"), [("[2]", 1, [0.25]), ("[2, 4]", 2, None)])
def test_a_log_of_features_has_a_price_unless_that_is_a_feature(weights, value, prices, write):
    write("log.csv", "age,price\n0.5,0.25\n")
    advertiser = f'[[advertisers]]\nname = "a"\nbudget = 1\nvaluation = {{ kind = "linear", weights = {weights} }}'
    scenario = load_scenario(write("s.toml", 'log = "log.csv"\n' + advertiser))
    assert scenario.market.total_values.tolist() == [value] and np.array_equal(scenario.conditions.prices, prices)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({}, "--auction gsp --set 'auction.positions=[1, 0.8, 0.48]'"),
        ({"auction": "gsp"}, "--auction gsp --set 'auction.positions=[1, 0.8, 0.48]'"),
        ({"where": {"advertiserNumber": 1}}, "--auction second-price"),
        ({"auction": {"format": "gsp", "positions": [1, 0.8, 0.48]}}, None),
        ({"where": {"advertiserNumber": 1}, "auction": "second-price"}, None),
    ],
)
def test_auctionnet_under_the_default_auction_is_told_its_own(settings, advice, write):
    notes = [note for note in load_scenario(write("log.csv", AUCTIONNET), **settings).notes if "--auction" in note]
    assert [advice in note for note in notes] == [True] * bool(advice)


@pytest.mark.parametrize(
    ("log", "settings"),
    [
        ("keyword,supply,clicks\nx,3000,12\ny,1000,5\nz,0,0\n", {"bids": "bids.csv"}),
        ("oak,supply,Clicks\n0.5,3000,12\n0.25,1000,5\n", {}),
        ("impression,advertiser,value,supply,clicks\n1,oak,0.5,3000,12\n2,oak,0.25,1000,5\n", {}),
    ],
)
def test_the_outcomes_of_a_row_are_its_total(log, settings, write):
    write("bids.csv", "keyword,oak\nx,0.5\ny,0.25\nz,1\n")
    scenario = load_scenario(write("log.csv", log), {"oak": 1e9}, **settings)
    assert np.ravel(dense(scenario.conditions.outcomes))[:2].tolist() == [12 / 3000, 5 / 1000]
    assert "The log has 17 outcome(s)." in scenario.layouts[-1].lines
    run = simulate(scenario.market, "unpaced", conditions=scenario.conditions, rng=1)
    assert run.outcomes.tolist() == pytest.approx([17], rel=0.02)


@pytest.mark.parametrize("last", ["z", "x"])
def test_bids_of_several_advertisers_each_have_their_own_price(last, write):
    log = f"bidid,region,advertiser,pctr,payprice\nx,1,oak,0.5,20\ny,1,elm,0.25,30\n{last},2,elm,0.75,25\nw,2,oak,1,5\n"
    assert load_scenario(write("log.csv", log)).conditions.prices.tolist() == [20, 30, 25, 5]
