"""Files that earlier releases wrote or read must always open. Add a folder for a new format, and edit none."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from equilibrium import solve
from scenarios import load_scenario

FORMATS = sorted((Path(__file__).parent.parent / "stored").iterdir())


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
class TestEachFormat:
    @pytest.mark.parametrize("name", ["scenario.toml", "run.json"])
    def test_it_means_the_same_market(self, stored, name):
        scenario = load_scenario(stored / name)
        assert solve(scenario.reference()).multipliers == pytest.approx([0.5, 0.5])
        assert (scenario.auction.positions, scenario.conditions.hours) == ((1, 0.5), 48)
        assert (scenario.policies[1].kp, list(scenario.own_policies)) == (0.01, ["travel"])

    def test_its_results_are_known_as_ours(self, stored, pacelab, write):
        write("results/advertisers.csv", "old")
        pacelab("run", shutil.copy(stored / "run.json", "results"))
        assert len(pd.read_csv("results/advertisers.csv")) == 4


@pytest.mark.parametrize(
    "stored", [run for own in FORMATS for run in sorted(own.glob("log-*"))], ids=lambda path: path.name
)
def test_a_run_without_a_layout_replays_as_its_release_read_it(stored, pacelab):
    """Today's readers would refuse these files, or read them otherwise. The replay's own record then holds."""
    columns = ["advertiser", "budget", "wins", "spend", "value"]
    for manifest, out in ((stored / "run.json", "first"), ("first/run.json", "second")):
        pacelab("run", manifest, "--out", out)
        assert pd.read_csv(f"{out}/advertisers.csv")[columns].equals(pd.read_csv(stored / "advertisers.csv")[columns])
