"""The shapes that a log comes in, and what is wrong with one by row."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from equilibrium import InputError, solve
from equilibrium.markets.table import dense
from scenarios import compare, load_scenario
from scenarios.readers.options import ReadOptions
from scenarios.readers.tables import row_file
from scenarios.readers.tables.profile import read_profile
from simulator import simulate


def read(*arguments, **settings):
    market = load_scenario(*arguments, **settings).market
    return market.names, dense(market.valuations.values).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1,2\n3,0\n",
        "impression_id,a,b,timestamp\n7,1,2,1700000000\n9,3,,1700000060\n",
        ",a,b\n0,1,2\n1,3,0\n",
        "a,User ID,b,When,country\n1,77,2,2024-01-01,DE\n3,78,-,2024-01-02,FR\n",
    ],
)
def test_ids_times_and_text_are_never_advertisers(content, write):
    assert read(write("log.csv", content)) == (("a", "b"), [[1, 2], [3, 0]])


@pytest.mark.parametrize(
    "content", ["1,2\n3,0\n", "1 2\n3  0\n", "1,2,\n3,,\n", "x1,2024-01-01,1,2\nx2,2024-01-02,3,0\n"]
)
def test_a_table_needs_no_header(content, write):
    assert read(write("log.txt", content)) == (("advertiser-1", "advertiser-2"), [[1, 2], [3, 0]])


def test_an_advertiser_named_like_an_id_is_known_by_its_budget(write):
    assert read(write("log.csv", "time,Real ID\n1,2\n"), {"time": 1, "real id": 2}) == (("time", "Real ID"), [[1, 2]])


def test_frames_and_arrays_load_like_files():
    frame = pd.DataFrame({"a": [1, 3], "b": [2, None]}, pd.to_datetime(["2024-01-01", "2024-01-02"]))
    assert read(frame, {"b": 1, "a": 2}) == (("a", "b"), [[1, 2], [3, 0]])
    assert load_scenario(frame).conditions.times.tolist() == [0, 24]
    assert read(np.array([[1, 2], [3, 0]]))[1] == [[1, 2], [3, 0]]


def test_supply_weights_rows(write):
    market = load_scenario(write("log.csv", "a,supply\n1,30\n2,10\n")).market
    assert (market.impressions, market.total_values.tolist()) == (40, [50])


def test_an_auctionnet_log_loads_unedited(write):
    header = "deliveryPeriodIndex,advertiserNumber,advertiserCategoryIndex,budget,timeStepIndex,pvIndex,pValue,bid\n"
    rows = (
        "7.0,0.0,0.0,2900.0,0.0,0.0,0.001,9\n7.0,1.0,0.0,4350.0,0.0,0.0,0.002,9\n7.0,0.0,0.0,2900.0,1.0,0.0,0.003,9\n"
    )
    scenario = load_scenario(write("log.csv", header + rows))
    assert read("log.csv") == (("0", "1"), [[0.001, 0.002], [0.003, 0]])
    assert (scenario.market.budgets.tolist(), scenario.conditions.times.tolist()) == ([2900, 4350], [0, 24])


def test_a_scenario_values_a_log_of_features(write):
    write("plan/data/log.csv", "id,x,y\n1,0.5,0.25\n2,1,0\n")
    advertiser = '[[advertisers]]\nname = "a"\nbudget = 1\nvaluation = { kind = "linear", weights = [2, 4] }\n'
    assert read(write("plan/s.toml", f'log = "data/log.csv"\n{advertiser}')) == (("a",), [[2], [2]])


def test_a_scenario_names_its_tables_relative_to_itself(write):
    write("plan/log.csv", "a,b\n1,2\n")
    write("plan/who.csv", "advertiser,budget,utility,policy\nb,5,quasilinear,pid\na,7,,\n")
    scenario = load_scenario(write("plan/s.toml", 'log = "log.csv"\nadvertisers = "who.csv"\n'))
    assert (scenario.market.budgets.tolist(), scenario.market.utility) == ([7, 5], ("linear", "quasilinear"))
    assert list(scenario.own_policies) == ["b"]


def test_segments_replay_in_logged_order(write):
    bids = write("bids.csv", "keyword,advertiser,bid\nx,a,4\ny,a,1\n")
    scenario = load_scenario(write("log.csv", "keyword\ny\nunknown\nX\ny\n"), {"a": 99}, bids=bids)
    run = simulate(scenario.market, "unpaced", conditions=scenario.conditions)
    assert run.trajectory.value[:, 0].tolist() == [1, 1, 5, 6]
    assert "have no bids" in " ".join(scenario.notes)


@pytest.mark.parametrize("shape", ["wide", "long"])
def test_a_log_too_large_to_solve_is_replayed_whole_against_a_sample(shape, folder, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(1).random((20_000, 3)), columns=list("abc"))
    stacked = frame.rename_axis(index="impression", columns="advertiser").stack().rename("value").reset_index()
    (frame if shape == "wide" else stacked).to_parquet("log.parquet")
    exact = solve(load_scenario("log.parquet").market).multipliers
    for name, size in (("EXACT_CELLS", 30_000), ("EXACT_ROWS", 10_000), ("SAMPLE_CELLS", 15_000), ("_IN_MEMORY", 1000)):
        monkeypatch.setattr(row_file, name, size)
    monkeypatch.setattr("scenarios.readers.sources.columnar.CHUNK_CELLS", 1000)
    scenario = load_scenario("log.parquet")
    assert scenario.sampled and "the reference is a sample" in scenario.notes[-1]
    comparison = compare(scenario.market, ["unpaced"], conditions=scenario.conditions, hard_budgets=False)
    assert comparison.equilibrium.multipliers == pytest.approx(exact, rel=0.03)
    assert comparison.runs["unpaced"][0].revenue == pytest.approx(frame.max(axis=1).sum())


def test_a_weekly_profile_is_sorted_by_day_and_hour(write):
    rows = [f"9,{day},{hour},{24 * day + hour}\n" for hour in range(24) for day in (2, 1)]
    profile = read_profile(write("week.csv", "region_id,dow,hour,traffic_share\n" + "".join(rows)), ReadOptions())
    assert profile.tolist() == list(range(24, 72))
    with pytest.raises(InputError, match=r"row 3.*not one hour after"):
        read_profile(write("gap.csv", "hour,traffic\n0,1\n2,1\n"), ReadOptions())


@pytest.mark.parametrize(
    ("values", "budgets", "message"),
    [
        ("a,b\n1,2\n", "a,1\nb,1\nc,1\n", "budgets.csv, row 4: a budget for the unknown advertiser 'c'"),
        ("a,b\n1,2\n", "a,1\n", "log.csv, header row, column 2: advertiser 'b' has no budget"),
        ("a,b\n1,2\n", "a,1\nb,\n", "budgets.csv, row 3, column 'budget': advertiser 'b' has no budget"),
        ("a,b\n1,2\n", "a,1\nb,-1\n", "budgets.csv, row 3, column 'budget': -1 is negative"),
        ("a,b\n1,2\n", "a,1\nb,1\nA,2\n", "budgets.csv, row 4: duplicate name 'A', also at budgets.csv, row 2"),
        ("a,b\n1,2\n", "a,$1\nb,€1\n", "row 3.*another currency"),
        ("id,advertiser,value\n1,a,1\n1,b,1\n", "a,1\n", "log.csv, row 3: advertiser 'b' has no budget"),
        ("id,advertiser,value\n1,a,1\n2,a,1\n1,A,2\n", None, "row 4: duplicate pair.*also in row 2"),
        ("id,advertiser,value,budget\n1,a,1,5\n2,a,1,6\n", None, "row 3, column 'budget': 6 differs"),
        ("Title\n\na,b\n1,2\n3,-4\n", None, "row 5, column 'b': -4 is negative"),
        ("a,b\n1,2\n3,(4)\n", None, "row 3, column 'b': -4 is negative"),
        ("a,b\n1,NaN\n", None, "row 2, column 'b': 'NaN' is not a finite number"),
        ("a,b\n1,1.5 cpm\n", None, "row 2, column 'b': '1.5 cpm' is not"),
        ("a,b\n1,1e999\n", None, "row 2, column 'b': is infinite"),
        ("a,b\n1,2\n3\n", None, "row 3: has 1 cell"),
        ("a,A\n1,2\n", None, "column 2: duplicate name"),
        ("a,b\n", None, "header but no rows"),
        ("", None, "has no rows"),
        (b"\x00\x01\x02\x03\x00\x00\x07", None, "is not text"),
        (b"PAR1 and no more", None, "not a readable Parquet"),
        (b"PK\x03\x04 and no more", None, "not a readable xlsx"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 99, mtime=0)[:-9], None, "cut short"),
    ],
)
def test_a_fault_is_reported_with_its_row(values, budgets, message, write):
    with pytest.raises(InputError, match=message):
        load_scenario(write("log.csv", values), budgets and write("budgets.csv", f"advertiser,budget\n{budgets}"))


def test_compressed_files_are_limited_in_expanded_size(write, monkeypatch):
    monkeypatch.setattr("scenarios.readers.sources.archives.FREE_EXPANSION", 10_000)
    with zipfile.ZipFile("log.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 10**6)
    for name in ("log.xlsx", write("log.csv.gz", gzip.compress(b"1,2\n" * 10**6))):
        with pytest.raises(InputError, match=r"expanded size.*past the limit"):
            load_scenario(name)


def test_a_table_is_limited_in_advertisers(write):
    with pytest.raises(InputError, match="5,001 advertisers is past the limit"):
        load_scenario(write("log.csv", "2," * 5000 + "1\n"))
