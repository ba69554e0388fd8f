import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

COLUMNS = (
    "policy seed advertiser budget wins multiplier spend value utility envy "
    "equilibrium_multiplier equilibrium_spend equilibrium_value equilibrium_utility"
)
SMALL = ("--impressions", 5000, "--policy", "sda")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_help_imports_nothing_heavy():
    check = "import sys, scenarios.cli; print({'numpy', 'pandas', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"


def test_run_writes_the_fixed_columns_and_the_same_seed_gives_the_same_files(pacelab, drawn):
    for out in "ab":
        result = pacelab("run", *SMALL, "--policy", "equilibrium", "--seed", 1, "--seeds", 2, "--out", out)
    assert "Simulating sda" in result.stderr and "Distance" in result.stdout
    table = pd.read_csv("a/advertisers.csv")
    assert list(table) == COLUMNS.split() and len(table) == 2 * 2 * 8
    assert table["budget"][0] == pytest.approx(450 * 5000 / 1e6)
    assert contents("a") == contents("b")


def test_another_seed_gives_other_results(pacelab):
    for seed in (1, 2):
        pacelab("run", *SMALL, "--seed", seed, "--out", seed)
    assert not pd.read_csv("1/advertisers.csv")["spend"].equals(pd.read_csv("2/advertisers.csv")["spend"])


def test_a_runs_manifest_runs_it_again(pacelab):
    pacelab("run", *SMALL, "--seed", 9, "--hindsight", "--out", "first")
    pacelab("run", "first/run.json", "--out", "again")
    assert pd.read_csv("first/summary.csv").equals(pd.read_csv("again/summary.csv"))


def test_init_writes_a_scenario_that_runs_and_never_overwrites(pacelab):
    pacelab("init")
    pacelab("run", "scenario.toml", *SMALL, "--trace")
    assert len(pd.read_parquet("results/trace-policy-1-seed-1.parquet")) == 5000
    assert "exists already" in pacelab("init", code=2).stderr


def test_solve_prints_intervals(pacelab, write):
    lines = [{"knots": [0, 1], "values": ends} for ends in ([2, 0], [0, 2])]
    advertisers = [{"name": name, "budget": 3, "valuation": line} for name, line in zip("ab", lines)]
    answer = json.loads(pacelab("solve", write("s.json", json.dumps({"advertisers": advertisers})), "--json").stdout)
    assert (answer["format"], answer["method"]) == (1, "interior-point")
    first = answer["advertisers"][0]
    assert np.array(first.pop("intervals")) == pytest.approx(np.array([[0, 0.5]]))
    assert first == pytest.approx(
        {"name": "a", "budget": 3, "multiplier": 4, "spend": 3, "value": 0.75, "utility": 0.75}
    )


def test_solve_prints_a_tables_shares(pacelab, write):
    values, budgets = write("v.csv", "1,0\n1,1\n"), write("b.csv", "advertiser,budget\na,3\nb,1\n")
    answer = json.loads(pacelab("solve", values, "--budgets", budgets, "--json").stdout)
    assert np.array(answer["advertisers"][0]["shares"]) == pytest.approx(np.array([[0, 1], [1, 0.5]]))
    turned = json.loads(pacelab("solve", values, "--transpose", "--utility", "quasilinear", "--json").stdout)
    assert [row["multiplier"] for row in turned["advertisers"]] == pytest.approx([1, 1])


def test_a_users_policy_is_named_on_the_command_line(pacelab, write, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("halves.py", "class Half:\n    def start(self, brief):\n        return 0.5\n")
    pacelab("run", *SMALL, "--policy", "halves:Half")
    assert set(pd.read_csv("results/advertisers.csv").query("policy == 'Half'")["multiplier"]) == {0.5}


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("run nowhere.toml", 2, "nowhere.toml: no such file"),
        ("run empty", 2, "not a regular file"),
        ("run --policy pdi", 2, "did you mean 'pid'"),
        ("run --policy nowhere:Policy", 2, "No module named"),
        ("run --policy sda --policy sda", 2, "given twice"),
        ("run --seeds 0", 2, "seeds"),
        ("run --impressions 1e15", 2, "impressions"),
        ("run --impressions nan", 2, "impressions"),
        ("run --transpose", 2, "only for a table"),
        ("run --out v.csv/inside", 2, "cannot write there"),
        ("solve v.csv --column value", 2, "ROLE=NAME"),
        ("solve v.csv --method sda --samples 16", 1, "missed its tolerance"),
        ("run v.csv --auction third-price", 2, "unknown choice 'third-price'"),
        ("solve v.csv --auction gsp --set auction.format=gsp", 2, "drop one"),
        ("solve v.csv --set advertisers.d.budget=1", 2, "there is no entry 'd'"),
        ("run --set reserve=1", 2, "unknown key 'reserve'"),
        ("study nothing", 2, "unknown choice"),
    ],
)
def test_failures_are_one_message_and_an_exit_code(arguments, code, message, pacelab, write):
    write("v.csv", "a,b,c\n1,5,2\n4,1,9\n3,3,1\n")
    write("empty/notes.md", "")
    assert message in pacelab(*arguments.split(), code=code).stderr
    assert not Path("results").exists()


@pytest.mark.parametrize("name", ["report.html", "run.json", "figures/spend.png"])
def test_a_file_that_is_not_ours_is_never_overwritten(name, pacelab, write):
    write(f"results/{name}", "mine")
    assert "was not written by" in pacelab("run", *SMALL, code=2).stderr
    assert contents("results") == {Path(name): b"mine"}


def test_a_second_run_replaces_its_own_files_and_no_others(pacelab, write):
    pacelab("run", *SMALL, "--trace")
    write("results/notes.txt", "mine")
    pacelab("run", *SMALL)
    assert Path("results/notes.txt").exists() and not list(Path("results").glob("trace*"))


def test_a_failed_run_leaves_the_last_results(pacelab, write, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    pacelab("run", *SMALL)
    before = contents("results")
    write("faulty.py", "class Nan:\n    def on_tick(self, status):\n        return float('nan')\n")
    assert "policy Nan, advertiser" in pacelab("run", *SMALL, "--policy", "faulty:Nan", "--trace", code=2).stderr
    assert contents("results") == before


DAYS = """
impressions = 6
auction.format = "second-price"
traffic.profile = [{profile}]
advertisers = [
    {{ name = "capped", budget = 9, daily_budget = 0.25, valuation = {{ knots = [0, 1], values = [0, 1] }} }},
    {{ name = "rich", budget = 9, utility = "quasilinear", valuation = {{ knots = [0, 1], values = [1, 0] }} }},
]
""".format(profile=", ".join(["1"] * 24 + ["2"] * 24))


def test_solve_gives_each_day_its_multiplier(pacelab, write):
    # At multiplier b it wins above 1 / (1 + b), and pays (b / (1 + b))² / 2 for each impression of the day.
    capped, rich = json.loads(pacelab("solve", write("days.toml", DAYS), "--json").stdout)["advertisers"]
    assert [list(own.values()) for own in capped["periods"]] == [
        pytest.approx([0, 24, 1, 0.25]),
        pytest.approx([24, 48, 1 / (8**0.5 - 1), 0.25]),
    ]
    assert capped["multiplier"] == capped["periods"][-1]["multiplier"] and "periods" not in rich
    assert "24 to 48" in pacelab("solve", "days.toml").stdout


@pytest.mark.parametrize("flags", [("--reference", "steady"), ("--method", "auto")])
def test_the_steady_reference_comes_with_a_note(flags, pacelab, write):
    result = pacelab("solve", write("days.toml", DAYS), "--json", *flags)
    assert json.loads(result.stdout)["method"] == "interior-point" and "steady" in result.stderr


def spend(result):
    return [own["spend"] for own in json.loads(result.stdout)["advertisers"]]


def test_the_auction_and_any_key_can_be_set_for_a_bare_table(pacelab, write):
    write("v.csv", "oak,elm\n5,3\n1,2\n")
    free = ("--set", "advertisers.*.budget=unlimited", "--set", "utility=quasilinear", "--json")
    assert spend(pacelab("solve", "v.csv", *free)) == pytest.approx([5, 2], rel=1e-5)
    assert spend(pacelab("solve", "v.csv", *free, "--auction", "second-price")) == pytest.approx([3, 1], rel=1e-5)
    slots = ("--auction", "gsp", "--set", "auction.positions=[1, 0.5]", "--set", "auction.reserve=0.5")
    assert spend(pacelab("solve", "v.csv", *free, *slots)) == pytest.approx([3.25, 1.25], rel=1e-5)
    pacelab("run", "v.csv", *free[:-1], *slots, "--policy", "unpaced")
    pacelab("run", "results/run.json", "--out", "again")
    for out in ("results", "again"):
        assert pd.read_csv(f"{out}/advertisers.csv")["spend"].tolist() == pytest.approx([3.25, 1.25])


def test_a_set_key_applies_before_the_files_are_read(pacelab, write):
    write("v.csv", "impression,advertiser,bid,pctr\n1,oak,4,0.5\n")
    result = pacelab("solve", "v.csv", "--set", "log.columns.value=bid", "--json")
    assert json.loads(result.stdout)["advertisers"][0]["value"] == pytest.approx(4)


def test_another_auction_keeps_the_scenarios_reserve(pacelab, write):
    write("v.csv", "oak\n5\n")
    write("s.toml", 'log = "v.csv"\nauction = { format = "gsp", positions = [1, 0.5], reserve = 0.25 }')
    result = pacelab("solve", "s.toml", "--auction", "second-price", "--utility", "quasilinear", "--json")
    assert spend(result) == pytest.approx([0.25], rel=1e-5)


def test_prices_under_the_default_auction_are_pointed_out(pacelab, write):
    write("log.csv", "pctr,payprice\n0.5,0.25\n0.75,0.5\n")
    assert "--auction second-price" in pacelab("solve", "log.csv").stderr
    assert "--auction second-price" in pacelab("run", "log.csv", "--policy", "unpaced").stderr
    assert "--auction second-price" in Path("results/report.html").read_text("utf-8")
    for flags in (("--auction", "first-price"), ("--auction", "first-price", "--set", "advertisers.0.budget=2")):
        assert "--auction" not in pacelab("solve", "log.csv", *flags).stderr
