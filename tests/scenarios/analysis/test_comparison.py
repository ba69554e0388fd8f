import numpy as np
import pandas as pd
import pytest

from equilibrium import Market, SolveError
from scenarios import compare, example_market, write_report
from scenarios.analysis import references
from simulator import Campaign, Conditions, make_policy


def fixed(*multipliers):
    return [make_policy("fixed", multiplier=one) for one in multipliers]


def test_under_gsp_a_policy_with_little_regret_ranks_ahead_of_one_with_much():
    comparison = compare(example_market(), ["throttle", "adaptive"], auction="gsp")
    ranking = comparison.ranking()
    assert ranking["policy"].tolist() == ["adaptive", "throttle"] and ranking["distance"][0] < 0.01
    assert comparison.notes == []


def test_each_run_is_measured_against_the_nearest_of_several_equilibria(folder):
    values = np.transpose([[100, 1, 99, 100], [1, 100, 99, 0], [0, 0, 0, 100]])
    market = Market([1, 1, 1000], values, utility="quasilinear").with_impressions(40_000)
    policies = {"dear": fixed(0.999, 0.01, 1), "cheap": fixed(0.01, 1, 1)}
    comparison = compare(market, policies, auction="second-price")
    revenues = [comparison.target(runs[0]).spend.sum() / 10_000 for runs in comparison.runs.values()]
    assert revenues == pytest.approx([102, 3], rel=1e-4)
    assert comparison.summary["equilibrium"].nunique() == 2
    assert "several equilibria" in write_report(comparison, "out").read_text("utf-8")


def test_without_an_equilibrium_runs_are_ranked_by_regret(monkeypatch, folder):
    def only_steady(*setting, reference="exact", solve=references.solve_reference, **options):
        if reference != "steady":
            raise SolveError("the path was lost")
        return solve(*setting, reference=reference)

    monkeypatch.setattr(references, "solve_reference", only_steady)
    comparison = compare(example_market().with_impressions(20_000), ["unpaced", "pid"], auction="second-price")
    assert comparison.equilibria == [] and comparison.summary["distance"].isna().all()
    assert comparison.ranking().columns[1] == "price_regret" and comparison.ranking()["policy"][0] == "pid"
    page = write_report(comparison, "out").read_text("utf-8")
    assert "the path was lost" in page and "Distance" not in page


def test_only_envy_beyond_the_references_own_counts():
    # The second comes too late for the impressions that it prefers, whatever it bids.
    conditions = Conditions(2, times=[0.5, 1.5], campaigns={"advertiser-2": Campaign(start=1)})
    comparison = compare(Market([1, 1], [[1, 9], [0, 1]]), ["equilibrium"], conditions=conditions)
    assert comparison.first_run.envy[1] == pytest.approx(8)
    assert comparison.summary["distance"][0] == pytest.approx(0, abs=1e-6)


def test_the_reference_has_a_row_with_its_budget_use(folder):
    comparison = compare(example_market().with_impressions(2000), auction="second-price")
    page = write_report(comparison, "out").read_text("utf-8")
    assert pd.read_csv("out/reference.csv")["budget_use"][0] == pytest.approx(4170.9 / 5050, abs=1e-4)
    assert page.count("<table>") - 1 == sum(">reference<" in table for table in page.split("<table>"))


def test_the_steady_reference_is_there_when_asked_for():
    comparison = compare(example_market().with_impressions(2000), ["pid"], auction="gsp", reference="steady")
    assert comparison.equilibrium.schedule.setting.steady and "steady" in comparison.notes[0]


def test_what_a_log_delivered_by_hand(folder, sketched):
    # A bid of 10 times value takes rows 0, 1 and 3. Half of row 2 would beat row 1, which costs 5 for a value of 0.5.
    conditions = Conditions(
        2,
        times=[0, 0.3, 0.6, 1, 1.5],
        prices=[1, 5, 4, 6, 9],
        outcomes=[[1], [0], [1], [1], [1]],
        periods=[0, 1],
        campaigns=Campaign(target_cost=100),
    )
    market = Market([6], [[0.2], [0.5], [0.8], [0.9], [0.3]])
    comparison = compare(market, fixed(10), auction="second-price", conditions=conditions)
    row = comparison.summary.iloc[0]
    assert row[["value_share", "wins", "win_rate", "outcomes", "cost_per_outcome", "score"]].tolist() == pytest.approx(
        [1.6 / 2, 3, 0.6, 2, 6, 2]
    )
    assert comparison.periods["equilibrium_value"].tolist() == pytest.approx([1.1, 0.9])
    assert comparison.reference_summary["outcomes"][0] == pytest.approx(3)
    page = write_report(comparison, "out").read_text("utf-8")
    assert "80.0% of the optimum" in page and "nvy" not in page.partition("<img")[0]
    assert {path.stem for path in folder.glob("out/figures/*")} == {"periods", "cost", "multipliers", "spend"}


def test_the_score_falls_with_the_square_of_a_breach():
    conditions = Conditions(prices=[3, 5], outcomes=[[1], [1]], campaigns=Campaign(target_cost=2))
    row = compare(Market([9], [[1], [1]]), fixed(6), auction="second-price", conditions=conditions).summary.iloc[0]
    assert row[["target_breach", "score"]].tolist() == pytest.approx([1, 0.5])
