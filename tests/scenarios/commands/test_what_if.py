"""`pacelab what-if` against answers known in closed form."""

import json

import numpy as np
import pandas as pd
import pytest

from scenarios import load_scenario, plot_what_if, what_if

OPPOSED = """
[[advertisers]]
name = "=[b]$a$"
budget = 0.1875
valuation = { knots = [0, 1], values = [0, 1] }

[[advertisers]]
name = "b"
budget = 0.1875
valuation = { knots = [0, 1], values = [1, 0] }
"""


def column(answer, name):
    return [advertiser[name] for advertiser in answer["advertisers"]]


def test_a_budget_of_nothing_removes_an_advertiser(pacelab, write):
    found = json.loads(pacelab("what-if", write("s.toml", OPPOSED), "--set", "advertisers.b.budget=0", "--json").stdout)
    assert column(found["before"], "multiplier") == pytest.approx([0.5, 0.5])
    assert column(found["after"], "multiplier") == pytest.approx([0.375, 0])
    assert column(found["change"], "value") == pytest.approx([0.125, -0.375])
    assert column(found["change"], "effect") == ["gains", "leaves"]
    assert found["change"]["revenue"] == pytest.approx(-0.1875) and found["set"] == {"advertisers.b.budget": 0}


def test_the_table_and_the_files(pacelab, write, folder, drawn):
    shown = pacelab("what-if", write("s.toml", OPPOSED), "--set", "advertisers.b.budget=0.375", "--out", "out").stdout
    assert "Revenue rises from 0.375 to 0.5625 (+0.1875, +50.0%)." in shown and "=[b]$a$" in shown
    table = pd.read_csv("out/changes.csv")
    assert table[["advertiser", "effect"]].values.tolist() == [["'=[b]$a$", "loses"], ["b", "gains"]]
    assert (folder / "out/figures/what-if.png").read_bytes().startswith(b"\x89PNG")


def test_another_auction_on_a_log(pacelab, write):
    """Values of 10 and 4, and budgets of 2 and 100: the second price is 4, and the two share the impression."""
    log, budgets = write("log.csv", "a,b\n10,4\n"), write("budgets.csv", "advertiser,budget\na,50\nb,100\n")
    flags = ["--budgets", budgets, "--utility", "quasilinear", "--json", "--set", "auction.format=second-price"]
    found = json.loads(pacelab("what-if", log, *flags).stdout)
    assert (found["before"]["revenue"], found["after"]["revenue"]) == pytest.approx((10, 4))
    after = json.loads(pacelab("what-if", log, *flags, "--set", "advertisers.a.budget=2").stdout)["after"]
    assert column(after, "multiplier") == pytest.approx([0.4, 1]) and column(after, "spend") == pytest.approx([2, 2])


def test_a_target_is_a_cap(write):
    result = what_if(load_scenario(write("s.toml", OPPOSED)), {"advertisers.0.target_cost": 0.25})
    assert result.after.multipliers == pytest.approx([0.25, 3**0.5 / 4])


def test_a_change_that_does_nothing_says_so(pacelab):
    shown = pacelab("what-if", "--set", "advertisers.Mobile game.budget=5000").stdout
    assert "Revenue stays at 4,616." in shown and "same 8" in shown


def test_advertisers_are_matched_by_name(write):
    frame = what_if(load_scenario(write("s.toml", OPPOSED)), {"advertisers.b.name": "c"}).to_frame()
    assert frame["effect"].tolist() == ["same", "leaves", "enters"]


def test_many_advertisers_show_the_most_affected(pacelab, write):
    values = pd.DataFrame(np.random.default_rng(0).random((200, 60)), columns=[f"n{i}" for i in range(60)])
    log = write("log.csv", values.to_csv(index=False))
    lines = pacelab("what-if", log, "--set", "advertisers.n41.budget=5").stdout.splitlines()
    assert lines[2].split()[:2] == ["n41", "gains"] and "25 most affected of 60" in lines[-1]
    figure = plot_what_if(what_if(load_scenario(log), {"advertisers.n41.budget": 5}))
    assert figure.axes[0].get_yticklabels()[0].get_text() == "n41"
    assert sum(bar.get_height() for bar in figure.axes[4].patches) == 60


def test_bad_input_writes_nothing(pacelab, write, folder):
    assert "--set" in pacelab("what-if", code=2).stderr
    misspelt = pacelab("what-if", "--set", "advertisers.Meal kit.budget=0", "--out", "out", code=2)
    assert "did you mean 'meal kits'" in misspelt.stderr.lower()
    assert not (folder / "out").exists()
    write("out/changes.csv", "mine")
    assert "--out" in pacelab("what-if", "--set", "auction.reserve=0", "--out", "out", code=2).stderr
    assert (folder / "out/changes.csv").read_text() == "mine"
