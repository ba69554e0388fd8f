"""Parameters, seats, tuning, response curves and generated markets."""

import inspect
import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from equilibrium import InputError, Market
from scenarios import compare, generated_scenario, label_policies, load_scenario, response_curve, tune, verdict
from scenarios.analysis import references
from simulator import Campaign, Conditions, make_policy, simulate
from simulator.policies import describe, with_parameters

SHOPS = """
impressions = 4000
utility = "quasilinear"
ticks = 50
policy = ["unpaced", "sda"]
advertisers = [
    { name = "shoes", budget = 600, valuation = { knots = [0, 1], values = [0.8, 0] } },
    { name = "a=b", budget = 600, valuation = { knots = [0, 1], values = [0, 0.8] } },
]
"""


class Flat:
    offset = 0

    def __init__(self, level=0.9):
        self.level = level

    def start(self, brief):
        return self.level + self.offset


FLAT = inspect.getsource(Flat)


@pytest.fixture
def shops(write, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("flat_policy.py", FLAT)
    return write("shops.toml", SHOPS)


def margin(samples):
    return stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples)


def test_parameters_are_taken_wherever_a_policy_is_named(shops, pacelab):
    market = load_scenario(shops).market
    expected = simulate(market, make_policy("fixed", multiplier=0.25), 1).spend
    for policy in ("fixed(multiplier=0.25)", with_parameters(Flat, {"level": 0.5, "offset": -0.25})):
        assert np.array_equal(simulate(market, policy, 1).spend, expected)
    assert describe(load_scenario(shops, policy="PID( kp = 5e-2 )").policies[0]) == "pid(kp=0.05)"
    flags = "fixed(multiplier=0.25)", "flat_policy:Flat(level=0.25)", "flat_policy:Flat(level=0.5, offset=-0.25)"
    pacelab("run", shops, *(part for flag in flags for part in ("--policy", flag)))
    spend = pd.read_csv("results/advertisers.csv").groupby("policy", sort=False)["spend"].agg(list)
    assert spend.index.tolist() == [flag.rpartition(":")[2] for flag in flags]
    assert spend.tolist() == [pytest.approx(expected)] * 3


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("pid(kp=open('made', 'w'))", "expected NAME=VALUE"),
        ("pid(0.05)", "expected NAME=VALUE"),
        ("pid(kp=1", "expected NAME=VALUE"),
        ("pid(kp=1, kp=2)", "expected NAME=VALUE"),
        ("pid(kp=1)(ki=2)", "expected NAME=VALUE"),
        ("pid(**{'kp': 1})", "expected NAME=VALUE"),
        ("pid(kq=1)", "no parameter 'kq'"),
        ("flat_policy:Flat(levl=1)", "did you mean 'level'"),
    ],
)
def test_bad_parameters_are_refused_and_never_evaluated(shops, pacelab, folder, flag, cause):
    assert cause in pacelab("run", shops, "--policy", flag, code=2).stderr and not (folder / "made").exists()


def test_objects_of_one_class_get_labels_of_their_own():
    assert list(label_policies([Flat(0.1)])) == ["Flat"]
    assert list(label_policies([Flat(0.1), Flat(0.2), Flat])) == ["Flat(level=0.1)", "Flat(level=0.2)", "Flat"]
    assert list(label_policies([Flat([1]), Flat([2])])) == ["Flat #1", "Flat #2"]
    assert list(label_policies([Flat([1]), Flat([2]), Flat])) == ["Flat #1", "Flat #2", "Flat"]
    assert list(label_policies(["pid", make_policy("pid", kp=0.02)])) == ["pid", "pid(kp=0.02)"]
    with pytest.raises(InputError, match="given twice"):
        label_policies([same := Flat(), same])


def test_a_seat_is_ranked_by_its_own_utility_with_a_paired_margin(shops):
    market, policies, seeds = load_scenario(shops).market, ["sda", "fixed(multiplier=0.2)", "unpaced"], range(4)
    runs = {one: [simulate(market, ["pid", one], seed, regret=True) for seed in seeds] for one in policies}
    utility = pd.DataFrame({one: [run.utility[1] for run in own] for one, own in runs.items()})
    comparison = compare(market, policies, seeds, seat="a=b", rivals="pid")
    ranking, first = comparison.ranking().set_index("policy"), utility.mean().idxmax()
    assert ranking.index.tolist() == utility.mean().sort_values(ascending=False).index.tolist()
    assert ranking["utility"].to_dict() == pytest.approx(utility.mean().to_dict())
    assert ranking["behind_margin"].iloc[1] == pytest.approx(margin(utility[first] - utility[ranking.index[1]]))
    own, run = comparison.summary.iloc[0], runs["sda"][0]
    assert own[["spend", "cost_per_value", "regret"]].tolist() == pytest.approx(
        [run.spend[1], run.spend[1] / run.value[1], run.regret[1] / comparison.equilibrium.value[1]]
    )
    assert verdict(comparison).startswith(f"For a=b: {first} comes first")
    with pytest.raises(InputError, match="did you mean 'shoes'"):
        compare(market, seat="shoe")


def test_only_the_seats_own_target_counts_against_it():
    market = Market([1e3, 1e3], np.random.default_rng(0).random((500, 2)), names=["a", "b"])
    conditions = Conditions(campaigns={"a": Campaign(target_cost=0.5)})
    firsts = [
        compare(market, ["unpaced", "fixed(multiplier=0.4)"], conditions=conditions, seat=seat, rivals="unpaced")
        for seat in "ab"
    ]
    assert [one.ranking()["policy"][0] for one in firsts] == ["fixed(multiplier=0.4)", "unpaced"]


def test_rivals_keep_the_first_policy_in_a_run_its_replay_and_a_sweep(shops, pacelab, write, folder, here, sketched):
    market, clock = load_scenario(shops).market, Conditions(ticks=50)
    expected = [
        simulate(market, [one, "unpaced"], 1, conditions=clock).utility[0] for one in ("pid", Flat(0.3), Flat(0.6))
    ]
    pacelab("run", shops, "--seat", "shoes", "--policy", "pid")
    pacelab("run", "results/run.json", "--out", "again")
    assert pd.read_csv("again/summary.csv")["utility"].tolist() == pytest.approx(expected[:1])
    assert (folder / "results/figures/seat.png").exists()
    write("sweep.toml", SHOPS + 'sweep."policy.level" = [0.3, 0.6]')
    policies = "--policy", "flat_policy:Flat", "--policy", "pid"
    pacelab("sweep", "sweep.toml", "--out", "swept", "--seat", "shoes", "--workers", 1, *policies)
    found = pd.read_csv("swept/summary.csv").groupby("policy")["utility"].mean()
    assert found[["pid", "Flat(level=0.3)", "Flat(level=0.6)"]].tolist() == pytest.approx(expected)
    page = (folder / "swept/report.html").read_text("utf-8")
    assert "For shoes" in page and "Paired differences" in page
    write("sweep.toml", SHOPS + 'sweep."policy.levl" = [0.3]')
    assert "did you mean 'policy.level'" in pacelab("sweep", "sweep.toml", "--out", "swept", *policies, code=2).stderr


def test_the_local_order_draws_afresh_and_keeps_changes_over_time():
    values = np.r_[np.zeros(2400), np.random.default_rng(0).random(2400)][:, None]
    conditions = Conditions(24, times=np.linspace(0, 24, 4800, endpoint=False), order="local")
    paths = [simulate(Market([1e6], values), "unpaced", seed, conditions=conditions).trajectory for seed in range(20)]
    assert not any(path.value[path.time < 12].any() for path in paths)
    totals = [path.value[-1, 0] for path in paths]
    assert np.mean(totals) == pytest.approx(values.sum(), rel=0.01) and np.std(totals) == pytest.approx(14, rel=0.4)


def alone(**settings):
    """Against uniform prices, a first-price multiplier m wins a utility of m (1 - m) an impression."""
    log = pd.DataFrame({"value": 1.0, "price": np.random.default_rng(0).random(6000)})
    return load_scenario(log, {"me": 1e6}, **{"utility": "quasilinear", "period_rows": 1000} | settings)


def test_tuning_finds_a_known_best_and_judges_it_on_later_periods(monkeypatch):
    pytest.importorskip("optuna")
    solves, solve = [], references.solve_reference
    monkeypatch.setattr(references, "solve_reference", lambda *given, **how: solves.append(1) or solve(*given, **how))
    result = tune(scenario := alone(), Flat, {"level": (0.1, 0.95)}, trials=20)
    prices, best = scenario.conditions.prices.reshape(6, -1), result.best["level"]
    tuned, default = ((level >= prices).sum(1) * (1 - level) for level in (best, 0.9))
    assert abs(best - 0.5) < 0.05 and len(solves) == 1 and "past" in result.notes[0]
    assert result.trials["utility"].max() == pytest.approx(tuned[:3].sum())
    assert result.held_out[:3] == pytest.approx([tuned[3:].sum(), default[3:].sum(), 3 * margin((tuned - default)[3:])])
    assert tune(scenario, Flat, {"level": (0.1, 0.95)}, trials=20).trials.equals(result.trials)


def test_a_trial_that_breaks_a_target_or_fails_cannot_win():
    pytest.importorskip("optuna")
    log = pd.DataFrame({"value": 1.0, "price": np.random.default_rng(0).random(2000), "target_cost": 0.3})
    result = tune(scenario := load_scenario(log, {"me": 1e6}), Flat, {"level": (-0.2, 1)}, trials=20)
    assert 0.2 < result.best["level"] <= 0.306 and result.unit == "seeds" and (result.trials["error"] != "").any()
    assert result.held_out.default_breach == pytest.approx(0.9 / 0.3 - 1) and result.held_out.worst_breach <= 0.02
    assert tune(scenario, Flat, {"level": (0.5, 1)}, trials=3).best is None


def test_the_command_holds_out_seeds_and_keeps_its_trials_after_an_interrupt(shops, pacelab, write, folder, drawn):
    pytest.importorskip("optuna")
    flags = shops, "--seat", "shoes", "--param", "level=0.1:1", "--trials", 6
    found = json.loads(pacelab("tune", *flags, "--policy", "flat_policy:Flat", "--json").stdout)
    market, held = load_scenario(shops).market, found["held_out"]
    assert not set(held["seeds"]) & set(found["searched"]["seeds"])
    tuned, default = np.array(
        [
            [simulate(market, [one, "unpaced"], seed).utility[0] for seed in held["seeds"]]
            for one in (Flat(**found["best"]), Flat)
        ]
    )
    assert [held["tuned"], held["default"], held["margin"]] == pytest.approx(
        [tuned.mean(), default.mean(), margin(tuned - default)]
    )
    stop = "import itertools\nCALLS = itertools.count()\n" + FLAT.replace(
        "        return", "        if next(CALLS) == 13: raise KeyboardInterrupt\n        return"
    )
    write("stopping_policy.py", stop)
    shown = pacelab("tune", *flags, "--policy", "stopping_policy:Flat", "--out", "kept", code=130).stdout
    assert "Best of 3 trial(s)" in shown and (folder / "kept/figures/parameters.png").exists()
    assert pd.read_csv("kept/trials.csv")["level"].tolist() == [trial["level"] for trial in found["trials"][:3]]


@pytest.mark.parametrize(
    ("param", "cause"),
    [("kp=1", "NAME=LOW:HIGH"), ("kp=2:1", "a higher one"), ("kp=0:inf", "a higher one"), ("kq=0:1", "no parameter")],
)
def test_a_bad_range_is_refused(shops, pacelab, param, cause):
    assert cause in pacelab("tune", shops, "--policy", "pid", "--param", param, code=2).stderr


def test_a_curve_over_a_budget_follows_the_closed_form(write, pacelab, folder):
    """One keyword worth 1 to both, and a rival with 100: value is shared as the budgets are."""
    write("one.csv", "supply,me,rival\n1000,1,1\n")
    flags = "one.csv", "--budgets", write("b.csv", "advertiser,budget\nme,1\nrival,100\n")
    flags += "--over", "advertisers.me.budget=50:200:4"
    curve = json.loads(pacelab("what-if", *flags, "--json", "--out", "curve").stdout)["curve"]
    budgets, own = np.array([50, 100, 150, 200]), pd.DataFrame([point["advertisers"][0] for point in curve])
    assert [[point["value"], point["revenue"]] for point in curve] == pytest.approx(np.c_[budgets, budgets + 100])
    assert own["value"].tolist() == pytest.approx(1000 * budgets / (budgets + 100))
    assert pd.read_csv("curve/curve.csv")["cost_per_value"].tolist() == pytest.approx((budgets + 100) / 1000)
    assert "me: cost per value" in pacelab("what-if", *flags).stdout


def test_the_highest_of_several_peaks_is_marked_and_each_solve_starts_from_the_last(monkeypatch):
    """Revenue is the reserve times the impressions that are worth it: 3 up to 1, 2 up to 2, and 1 up to 3.5."""
    scenario = load_scenario(
        pd.DataFrame({"me": [1, 2, 3.5]}), {"me": 100}, utility="quasilinear", auction="second-price"
    )
    starts, solve = [], type(scenario).solve
    monkeypatch.setattr(
        type(scenario), "solve", lambda own, start=None: starts.append(start) or solve(own, start=start)
    )
    curve = response_curve(scenario, "auction.reserve", reserves := np.arange(1, 17) / 4)
    assert curve.revenue == pytest.approx(reserves * (reserves[:, None] <= [1, 2, 3.5]).sum(1), abs=1e-5)
    assert reserves[curve.peaks].tolist() == [1, 2, 3.5] and curve.best == {"revenue": 7}
    assert starts[0] is None and sum(start is not None for start in starts) == 15


def test_what_if_says_what_it_changed_and_reaches_any_name(shops, pacelab):
    shown = pacelab("what-if", shops, "--set", "advertisers.a=b.budget=50,100,150").stdout
    assert "Changed advertisers.a=b.budget: 600 -> 50100150 (50,100,150 is read as one number" in shown
    result = pacelab(
        "what-if", shops, "--over", "advertisers.a=b.budget=0:10:2", "--set", "auction.reserve=0.1", "--json"
    )
    assert "Changed auction.reserve: 0 -> 0.1" in result.stderr
    assert [point["advertisers"][1]["budget"] for point in json.loads(result.stdout)["curve"]] == [0, 10]
    for over, cause in [("ticks=1:2", "KEY=LOW:HIGH:COUNT"), ("ticks=1:9:1", "count"), ("tics=1:2:2", "'ticks'")]:
        assert cause in pacelab("what-if", shops, "--over", over, code=2).stderr


@pytest.mark.parametrize("market", ["keywords", "drifting", "log-first-price", "log-second-price"])
def test_init_writes_the_markets_of_the_tournament(market, pacelab, folder):
    pacelab("init", "my market.toml", "--market", market, "--seed", 3)
    written, generated = load_scenario("my market.toml"), generated_scenario(market, 3)
    assert written.auction == generated.auction and written.market.impressions == generated.market.impressions
    assert np.allclose(
        *(simulate(own.market, "pid", 1, conditions=own.conditions).spend for own in (written, generated))
    )
    (folder / "my market.toml").unlink()
    assert "log.csv: exists already" in pacelab("init", "my market.toml", "--market", market, code=2).stderr
