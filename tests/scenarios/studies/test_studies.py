"""Each study at a small size, with its numbers checked."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from scenarios.commands.study import STUDIES
from scenarios.studies.tournament import over_a_limit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def study(pacelab):
    def study(name, *flags):
        pacelab("study", name, "--quick", "--out", "out", *flags)
        return pd.read_csv("out/table.csv")

    return study


def power(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def test_the_studies_are_listed_with_their_questions(pacelab):
    listed = pacelab("study").stdout
    assert all(name in listed for name in STUDIES) and listed.count("?") == len(STUDIES)


def test_paper(folder):
    subprocess.run([sys.executable, "-m", "scenarios.studies.paper"], check=True)
    table = pd.read_csv("results/paper/table.csv")
    assert table["multiplier"][[0, 5, 8]].tolist() == pytest.approx([0.805866, 2.501512, 0.2783], abs=5e-5)
    assert table["conic_multiplier"].tolist() == pytest.approx(table["multiplier"].tolist(), abs=2e-4)
    assert len(list(folder.glob("results/paper/figures/*.pdf"))) == 4


def test_convergence(study):
    table = study("convergence")
    assert (table["last_error"] < table["last_bound"]).all() and (table["average_error"] < table["average_bound"]).all()
    for column, rate in (("last_error", -1), ("spend_gap", -0.5), ("utility_gap", -0.5), ("envy_gap", -1)):
        assert power(table["impressions"], table[column]) == pytest.approx(rate, abs=0.25)


def test_utilities(study):
    table = study("utilities")
    linear, quasilinear = (table[table["utility"] == kind] for kind in ("linear", "quasilinear"))
    assert linear["revenue"].tolist() == pytest.approx(linear["budgets"].tolist())
    assert quasilinear["paced"].iloc[[0, -1]].tolist() == [8, 0] and quasilinear["revenue"].is_monotonic_increasing
    assert table["sda_revenue"].tolist() == pytest.approx(table["revenue"].tolist(), rel=0.02)


@pytest.mark.slow
def test_tournament(study):
    table = study("tournament", "--policy", "pid(kp=0.021)")
    assert table["setting"].nunique() == 10 and pd.read_csv("out/quoted.csv").shape == (10, 2 + 9)
    keeping = table[~(table.get("worst_breach", 0 * table["result"]) > 0.02)]
    assert (keeping["leads"] == (keeping["behind"] <= keeping["behind_margin"].fillna(0))).all()
    marked = pd.read_csv("out/quoted.csv").stack().str.endswith("!")
    assert marked.sum() == len(table) - len(keeping)
    answer = json.loads(Path("out/study.json").read_text("utf-8"))["answer"]
    for setting, leaders in table[table["leads"]].groupby("setting")["policy"]:
        assert f"{setting}: {leaders.iloc[0] if len(leaders) == 1 else 'no winner'}" in answer
    distance = table.pivot(index="policy", columns="setting", values="distance")
    steady = distance["steady traffic"]
    assert steady.idxmin() in ("sda", "predictive") and steady["sda"] < 0.01 and steady["unpaced"] > 0.1
    assert distance["features shift at noon"]["sda"] > 3 * steady["sda"]
    assert distance["reports 30 minutes late"]["pid"] > 3 * steady["pid"]


def test_the_tournament_tolerates_the_breach_that_a_ranking_does():
    runs = {"policy": list("aabb"), "seed": [0, 1, 0, 1], "distance": 0.1, "worst_breach": [0, 0.03, 0.02, 0.03]}
    assert over_a_limit(pd.DataFrame(runs)) == ["b"]


def test_auctions(study):
    table = study("auctions").set_index(["auction", "policy"]).sort_index()
    first, second = table.loc["first-price", "sda"], table.loc["second-price", "sda"]
    assert first["revenue"].tolist() == pytest.approx(first["equilibrium_revenue"].tolist(), rel=0.03)
    assert (second["revenue"].to_numpy() < first["revenue"].to_numpy()).all()
    for auction in ("second-price", "gsp"):
        paced = table.loc[auction, "adaptive"]
        assert paced["revenue"].tolist() == pytest.approx(paced["equilibrium_revenue"].tolist(), rel=0.03)
    assert first["sold"].iloc[0] == 1 and first["sold"].is_monotonic_decreasing


def test_deviation(study):
    gains = study("deviation").groupby(["change", "paced"])["gain_per_budget"]
    assert gains.min()["15% below equilibrium", False] > 0.05
    assert gains.max()["unpaced", True] < -0.3


def test_discretisation(study):
    groups = study("discretisation").groupby(["features", "kind"])
    rates = pd.Series({key: power(own["points"], own["error"]) for key, own in groups})
    assert dict(rates[1]) == pytest.approx({"random sample": -0.5, "Sobol sample": -1, "even grid": -1}, abs=0.25)
    for features in (2, 3):
        assert rates[features, "Sobol sample"] < rates[features, "random sample"] == pytest.approx(-0.5, abs=0.25)


def test_low_rank(study, first_sample):
    table = study("low_rank")
    assert table["multiplier"].between(table["multiplier_low"], table["multiplier_high"]).all()
    assert table["sda_error"].abs().max() < 0.02 and (table["multiplier"] < 1).any()
