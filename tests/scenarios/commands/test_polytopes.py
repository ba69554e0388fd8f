"""Exact answers for two features, on the command line."""

import json

import pytest

SCENARIO = """
impressions = 2000
[[advertisers]]
name = "first"
budget = 11000
valuation = { kind = "linear", weights = [1, 0] }
[[advertisers]]
name = "second"
budget = 2000
valuation = { kind = "linear", weights = [0, 1] }
"""


def test_json_has_the_polygons_unless_samples_are_named(pacelab, write):
    answer = json.loads(pacelab("solve", write("plane.toml", SCENARIO), "--json").stdout)
    assert not answer["estimate"] and [own["multiplier"] for own in answer["advertisers"]] == pytest.approx([12, 6])
    second = answer["advertisers"][1]
    assert sorted(second["vertices"]) == [[0, 0], [0, 1], pytest.approx([0.5, 1])] and second["share"] == 1
    sampled = json.loads(pacelab("solve", "plane.toml", "--json", "--samples", 256).stdout)
    assert sampled["estimate"] and "vertices" not in sampled["advertisers"][1]


def test_a_report_draws_the_exact_map_and_another_auction_is_sampled(pacelab, write, folder, first_sample, sketched):
    assert "sample" not in pacelab("run", write("plane.toml", SCENARIO)).output
    assert "Black lines are the exact borders" in (folder / "results/report.html").read_text("utf-8")
    other = pacelab("solve", "plane.toml", "--json", "--auction", "second-price")
    assert json.loads(other.stdout)["estimate"]


def test_an_estimate_in_place_of_an_exact_answer_has_a_note(pacelab, write, monkeypatch, first_sample):
    monkeypatch.setattr("equilibrium.solvers.semi_discrete._MOST_STEPS", 0)
    assert "Note: this is an estimate" in pacelab("solve", write("plane.toml", SCENARIO)).stderr
