"""A replay reads its files as the run did."""

import json
from pathlib import Path

import pytest

from equilibrium import InputError
from scenarios import load_scenario, scenario_settings

LOG = "Plan\nid;when;oak (cents);elm (cents)\n1;13.05.24 08:00;50;25\n2;14.05.24 08:00;150;75\nTotal;;200;100\n"
FILES = {
    "wide": ["log.csv", "--budgets", "budgets.csv"],
    "transposed": ["across.csv", "--transpose"],
    "segments": ["searches.csv", "--bids", "bids.csv"],
}


@pytest.fixture
def ran(pacelab, write):
    write("log.csv", LOG)
    write("budgets.csv", "advertiser,budget\noak,1\nelm,2\nTotal,3\n")
    write("across.csv", "who,a,b\noak,0.5,1.5\nelm,0.25,0.75\n")
    write("searches.csv", "# searches\nsofa\nlamp\n")
    write("bids.csv", "keyword,oak,elm\nsofa,0.5,0.25\nlamp,1.5,0.75\n")
    return lambda shape: pacelab("run", *FILES[shape], "--policy", "unpaced")


def totals(**settings):
    market = load_scenario("results/run.json", **settings).market
    return dict(zip(market.names, market.total_values.tolist()))


@pytest.mark.parametrize("shape", FILES)
def test_a_replay_decides_nothing(shape, ran, monkeypatch):
    ran(shape)
    monkeypatch.setattr("scenarios.readers.layout.deciding._KINDS", {})
    for guess in ("layout.sums.find_totals", "sources.header.header_evidence", "sources.delimited._sniff"):
        monkeypatch.delattr(f"scenarios.readers.{guess}")
    assert totals() == {"oak": 2, "elm": 1}


def test_an_edited_file_keeps_its_roles_and_loses_no_new_row(ran, write):
    ran("wide")
    write("log.csv", LOG.replace("Total;;200;100", "3;15.05.24 08:00;100;100\nTotal;;300;200"))
    assert totals() == {"oak": 3, "elm": 2}
    write("log.csv", "elm,oak\n1,4\n")
    assert totals() == {"oak": 4, "elm": 1}


def test_other_flags_outrank_the_record(ran):
    ran("wide")
    assert totals(scale={"value": 1}) == {"oak": 200, "elm": 100}


def test_a_damaged_record_is_refused(ran, write):
    ran("wide")
    manifest = json.loads(Path("results/run.json").read_text())
    manifest["layout"]["files"]["log"]["values"] = [99]
    with pytest.raises(InputError, match="its layout is damaged"):
        load_scenario(write("results/run.json", json.dumps(manifest)))


def test_a_replay_knows_which_flags_served_the_budgets(ran, pacelab, write):
    pacelab("run", *FILES["wide"], "--scale", "budget=3", "--policy", "unpaced")
    settings = scenario_settings(load_scenario("results/run.json"))
    assert load_scenario(write("again.json", json.dumps(settings))).market.budgets.tolist() == [3, 6]


def test_a_replay_credits_its_record_and_no_flag(ran, pacelab):
    ran("wide")
    shown = pacelab("inspect", "results/run.json").stdout
    assert "the run's record says so" in shown and "--header-row says so" not in shown


def test_an_old_run_says_what_its_replay_reads_otherwise(write):
    def replay(log):
        write("log.csv", log)
        manifest = {"generator": "pacelab", "scenario": {"log": "log.csv", "reference": "exact"}}
        return load_scenario(write("run.json", json.dumps(manifest)))

    scenario = replay("Influencers (micro),Brand,flat\n1,2,3\n2,2,4\n3,1,4\n")
    assert scenario.market.total_values.tolist() == pytest.approx([6e-6, 5, 11])
    assert "roles and units that 0.2.0 gave" in scenario.notes[0] and "column of data for a total" in scenario.notes[0]
    scenario = replay("value,supply,click\n0.5,100,5\n0.25,50,1\n")
    assert scenario.conditions.outcomes.tolist() == [0.05, 0.02] and "outcomes by their supply" in scenario.notes[0]


def test_a_replay_keeps_the_order_of_dates_in_an_edited_file(pacelab, write):
    write("log.csv", "date,oak\n13/03/2024,1\n14/03/2024,2\n")
    pacelab("run", "log.csv", "--policy", "unpaced", "--seeds", "1", "--out", "results")
    write("log.csv", "date,oak\n01/04/2024,1\n03/04/2024,2\n")
    assert load_scenario("results/run.json").conditions.times.tolist() == [0, 48]


def test_a_run_on_an_array_cannot_be_replayed(write):
    settings = scenario_settings(load_scenario([[1.0, 2.0]]))
    with pytest.raises(InputError, match="frame or an array, which was not saved"):
        load_scenario(write("run.json", json.dumps({"generator": "pacelab", "scenario": settings})))
