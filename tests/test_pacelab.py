"""The package as a notebook meets it: one import, scenarios taken whole, results that show, and plain errors."""

import inspect
import json
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import equilibrium
import pacelab
import scenarios
import simulator
from pacelab import (
    InputError,
    Market,
    compare,
    load_scenario,
    plot_allocation,
    plot_convergence,
    response_curve,
    simulate,
    solve,
    solve_reference,
    tune,
    what_if,
)

HOSTILE = "<b>[red]$a$\x1b[0m"


def test_it_hands_on_every_public_name():
    homes = {name: package for package in (equilibrium, simulator, scenarios) for name in package.__all__}
    assert pacelab.__all__ == dir(pacelab) == sorted(homes)
    assert all(getattr(pacelab, name) is getattr(home, name) for name, home in homes.items())
    assert pacelab.BiddingEnv.__module__ == "simulator.gym" and not hasattr(pacelab, "simulat")


def test_it_is_the_command_and_its_help_imports_nothing_heavy(folder):
    (folder / "scenarios").mkdir()
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "pacelab", "--help"], capture_output=True)
    assert done.returncode == 0 and b"Usage: pacelab" in done.stdout and b"numpy" not in done.stderr


def test_the_types_that_public_functions_return_are_public():
    functions = [one for name in pacelab.__all__ if inspect.isfunction(one := getattr(pacelab, name))]
    returned = {kind for one in functions if inspect.isclass(kind := one.__annotations__["return"])}
    ours = {kind.__name__ for kind in returned if kind.__module__.startswith(("equilibrium", "simulator", "scenarios"))}
    assert ours | {"Schedule", "Trajectory"} <= set(pacelab.__all__)


@cache
def log(**settings):
    """Two periods of 500 impressions, each worth 1 and priced at 0.1 or 0.5. A budget buys the cheap ones."""
    rows = pd.DataFrame({"period": np.arange(1000) // 500, "value": 1.0, "price": np.tile([0.1, 0.5], 500)})
    return load_scenario(rows, {"value": 25}, auction="second-price", policy="pid", seed=7, **settings)


def test_a_scenario_brings_its_prices_periods_and_auction():
    assert solve_reference(log()).value == pytest.approx([500])
    run, comparison = simulate(log(), "unpaced"), compare(log())
    assert run.periods.spend.ravel() == pytest.approx([25, 25], abs=0.1) and run.wins == pytest.approx(168, abs=4)
    assert (list(comparison.runs), comparison.seeds, comparison.auction.format) == (["pid"], [7], "second-price")
    assert comparison.equilibrium.value == pytest.approx([500])
    assert np.array_equal(simulate(log()).spend, comparison.first_run.spend)


def test_arguments_replace_what_a_scenario_says():
    comparison = compare(log(hard_budgets=False), "unpaced", [1, 2], auction="first-price")
    assert comparison.seeds == [1, 2] and comparison.first_run.spend == pytest.approx([1000])
    assert simulate(log(hard_budgets=False), "unpaced", hard_budgets=True).spend <= 50


def test_advertisers_keep_their_own_policies_and_rivals_the_first():
    advertisers = [{"name": "a", "budget": 1, "policy": "unpaced"}, *({"name": one, "budget": 1} for one in "bc")]
    values = pd.DataFrame(np.random.default_rng(0).random((300, 3)) / 20, columns=list("abc"))
    scenario = load_scenario(values, advertisers=advertisers, policy="adaptive")

    def same(run, *policies):
        return np.array_equal(run.value, simulate(scenario.market, policies, 1, conditions=scenario.conditions).value)

    assert same(simulate(scenario, "pid"), "unpaced", "pid", "pid")
    assert same(simulate(scenario, {"c": "pid"}), "unpaced", "adaptive", "pid")
    assert same(compare(scenario, ["pid"], seat="b").first_run, "unpaced", "pid", "adaptive")
    assert same(compare(scenario, ["pid"], seat="a", rivals="sda").first_run, "pid", "sda", "sda")


@pytest.mark.parametrize("table", [False, True])
def test_what_if_changes_a_bare_market(table):
    lines = pacelab.PiecewiseLinear.through([0, 1], [[2, 0], [0, 2]])
    valuations = {"valuations": [[2, 1], [1, 3]]} if table else {"valuations": lines, "features": pacelab.Beta(2, 3)}
    market = Market([1, 2], **valuations, impressions=7.5, utility=["linear", "quasilinear"], names=[" a", "b.c"])
    result = what_if(market, {"advertisers.b.c.budget": 3, "auction.reserve": 0.1})
    assert result.before.multipliers == pytest.approx(solve(market).multipliers)
    assert result.after.multipliers == pytest.approx(solve(market.replace(budgets=[1, 3], reserve=0.1)).multipliers)
    assert result.to_frame()["advertiser"].tolist() == [" a", "b.c"]
    with pytest.raises(InputError, match="cannot be changed by key"):
        what_if(market, {"advertisers.a.name": "z"})


@cache
def results():
    values = np.random.default_rng(0).random((200, 14))
    market = Market(np.ones(14), values, names=[HOSTILE, *(f"shop {k}" for k in range(13))])
    scenario = load_scenario(pd.DataFrame({"<b>[red]$a$": [1.0, 2.0]}), {"<b>[red]$a$": 1})
    comparison = compare(market, {HOSTILE: "pid"})
    tuning = tune(market, "pid", {"kp": (0.01, 0.1)}, seat=HOSTILE, trials=1, auction="second-price")
    changes = (
        what_if(market, {f"advertisers.{HOSTILE}.budget": 2}),
        response_curve(market, "auction.reserve", [0], HOSTILE),
    )
    return market, scenario, comparison.equilibrium, comparison.first_run, comparison, tuning, *changes


@pytest.mark.parametrize("place", range(8))
def test_a_result_shows_as_a_short_table_with_users_text_as_text(place):
    text, html = repr(result := results()[place]), result._repr_html_()
    assert text.startswith(f"{type(result).__name__}: ") and "array" not in text and len(text.splitlines()) < 20
    assert "<b>[red]$a$" in text and "\x1b" not in text + html
    assert "<table" in html and "&lt;b&gt;[red]$a$" in html and "<b>[red]" not in html


def test_the_table_has_the_figures_and_counts_the_rest():
    answer = solve(Market([1, 3], [[2, 0], [0, 5]], names=["a", "b"]))
    rows = [line.split() for line in repr(answer).splitlines()[2:4]]
    assert rows == [["a", "1", "0.5", "1", "2", "2"], ["b", "3", "0.6", "3", "5", "5"]]
    assert repr(results()[0]).endswith("... 2 more")


def takes_an_object_of_ours(function):
    first = next(iter(inspect.signature(function).parameters.values()), None)
    return first and any(
        f"{package}." in str(first.annotation) for package in ("equilibrium", "simulator", "scenarios")
    )


@pytest.mark.parametrize(
    "wrong", [None, "text", {"a": [1]}, pd.DataFrame({"a": [1]})], ids=lambda one: type(one).__name__
)
def test_a_wrong_first_argument_is_named(wrong):
    functions = [one for name in pacelab.__all__ if inspect.isfunction(one := getattr(pacelab, name))]
    functions = [one for one in functions if takes_an_object_of_ours(one) and one is not pacelab.study_main]
    assert len(functions) > 25
    for function in functions:
        with pytest.raises(InputError, match=f"{function.__name__}: \\w+: expected a"):
            function(wrong)


def test_other_wrong_arguments_are_named():
    comparison = compare(pacelab.example_market().with_impressions(1000))
    answer, market = comparison.equilibrium, comparison.equilibrium.market
    for call, message in (
        (lambda: plot_allocation(answer, comparison.runs), "runs: expected a mapping of Runs, not a dict of lists"),
        (lambda: plot_allocation(answer, {"other": results()[3]}), "other advertisers"),
        (lambda: plot_convergence([], answer), "there are none"),
        (lambda: plot_convergence(comparison.runs, market), "target: expected an Equilibrium, not a Market"),
        (lambda: simulate(market, conditions={"duration": 48}), "expected a Conditions, not a dict"),
        (lambda: comparison.trajectory_of("x"), "advertisers"),
        (lambda: pacelab.CostTarget("x"), "brief: expected a Brief"),
        (lambda: compare(market, seeds=3), "seeds: expected a list, not an int"),
        (lambda: simulate(log(), conditions=pacelab.Conditions(ticks=50)), "drop the scenario's prices, periods"),
        (lambda: what_if(replace(log(), market=log().market.replace(budgets=[9])), {}), "were replaced"),
        (lambda: what_if(market, {1: 2}), "must be a path"),
        (lambda: pacelab.Conditions(campaigns=[pacelab.Campaign()]), "a mapping of Campaigns, not a list of Campaigns"),
        (lambda: pacelab.Campaign(noise=None), "Campaign: noise: expected a number, not None"),
        (lambda: Market([1], [[1]], utility=None), "Market: utility: expected text or a list"),
        (lambda: simulate(market, hard_budgets="false"), "expected True or False"),
        (lambda: compare(market, seeds=[[1]]), "seeds"),
        (lambda: compare(market, traces=__file__), "a file is in the way"),
        (lambda: pacelab.policy_listing(comparison, ["distanse"]), "did you mean 'distance'"),
        (lambda: pacelab.Standings.over_seeds([comparison.summary]), "expected a DataFrame"),
        (lambda: solve(log()), "not a Scenario .`solve_reference`"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_traces_get_their_folder(folder):
    compare(log(), traces="new/traces")
    assert [len(pd.read_parquet(path)) for path in folder.glob("new/traces/*")] == [1000]
    simulate(log(), trace="other/trace.parquet")
    assert len(pd.read_parquet("other/trace.parquet")) == 1000


def test_long_names_stay_distinct():
    names = [f"Spring campaign for running shoes in {place} on mobile, retargeting" for place in ("Germany", "Austria")]
    comparison = compare(Market([1, 2], np.eye(2), 200, names=names))
    legend = " ".join(text.get_text() for text in comparison.figures()["spend"].legends[0].texts)
    assert all("Germany" in shown and "Austria" in shown for shown in (repr(comparison.equilibrium), legend))


def test_the_notebook_is_stored_without_outputs_and_runs(folder):
    notebook = json.loads((Path(__file__).parent.parent / "docs/from-log-to-paper.ipynb").read_text("utf-8"))
    cells, names = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"], {}
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    for cell in cells:
        exec("".join(cell["source"]), names)
    assert (folder / "periods.pdf").read_bytes().startswith(b"%PDF")
    table = (folder / "policies.tex").read_text("utf-8")
    assert "\\toprule" in table and all(policy in table for policy in names["comparison"].runs)
    assert "%" not in table.replace("\\%", "")
