import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from equilibrium import Bump, Market, PiecewiseLinear
from scenarios import compare, example_market, plot_allocation, write_report
from scenarios.reports.run_report import FILES
from simulator import make_policy

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
NAMES = ["<script>alert(1)</script>", "=1+1", r"$\frac$", "[bold]", "../x", "_x", "обувь", "旅行", "أحذية"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources = set(), [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name == "src"]

    def handle_data(self, data):
        self.text.append(data)


def test_names_stay_plain_text_everywhere(pacelab, folder, drawn):
    pd.DataFrame(np.random.default_rng(1).random((200, len(NAMES))), columns=NAMES).to_csv("log.csv", index=False)
    pacelab("run", "log.csv")
    page, terminal = Page("results/report.html"), pacelab("solve", "log.csv").stdout
    assert "script" not in page.tags and set(NAMES) <= set(page.text)
    assert all(name in terminal for name in NAMES)
    for table in ("advertisers", "trajectory", "measures"):
        assert set(pd.read_csv(f"results/{table}.csv")["advertiser"]) == {*NAMES, "'=1+1"} - {"=1+1"}
    assert {path.name for path in folder.iterdir()} == {"log.csv", "results"}


def test_control_characters_never_reach_the_terminal(pacelab, write):
    assert "\x1b" not in pacelab("solve", write("log.csv", "\x1b[2Ja,b\n1,2\n")).stdout


def test_the_report_is_whole_and_opens_offline(folder, drawn):
    comparison = compare(example_market().with_impressions(20_000), ["unpaced", "sda"], [1, 2], hindsight=True)
    page = Page(write_report(comparison, "out"))
    assert len(page.sources) == 7 and all(source.startswith("data:image/png") for source in page.sources)
    assert not {"link", "script"} & page.tags
    assert any(text.startswith("sda is nearest") for text in page.text)
    written = json.loads((folder / "out/run.json").read_text())["files"]
    assert all((folder / "out" / name).stat().st_size for name in written)
    assert set(FILES) - set(written) == {name for name in FILES if Path(name).stem in ("periods", "cost", "spread")}
    assert (folder / "out/figures/spend.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "market",
    [
        Market([1e6, 1e6], PiecewiseLinear([0, 1], [[1], [0]], [[0], [1]]), 500, "quasilinear"),
        Market([0, 5, 5], PiecewiseLinear.through([0, 1], [[1, 1], [0, 0], [1, 2]]), 500),
        Market([0], [[1]]),
        Market([1, 1], [[1, 2]], 300, "quasilinear", reserve=9),
        Market(np.ones(30), Bump(np.random.default_rng(1).random((30, 2)), 0.2), 2000),
    ],
    ids=["no utility", "idle advertisers", "no money", "no sales", "a crowd on two features"],
)
def test_odd_markets_give_finite_numbers(market, folder, first_sample, drawn):
    comparison = compare(market)
    text = " ".join(Page(write_report(comparison, "out")).text)
    assert np.isfinite(comparison.summary.iloc[:, 2:].to_numpy()).all()
    assert not re.search(r"\b(nan|inf)\b", text)


def test_the_map_shows_who_wins_where():
    market = Market([1, 1], Bump([[0.2, 0.5], [0.8, 0.5]], 0.3))
    image = plot_allocation(compare(market.with_impressions(10)).equilibrium).axes[0].images[0].get_array()
    assert (image[:, :95] == image[0, 0]).all() and (image[:, 105:] == image[0, -1]).all()
    assert (image[0, 0] != image[0, -1]).any()


def test_gaps_by_hand():
    # At equilibrium each takes the row it prefers at multiplier 1/4. Here the first takes both, for 1 in all.
    market = Market([1, 1], [[4, 1], [1, 4]])
    policies = {"odd": [make_policy("fixed", multiplier=0.2), make_policy("fixed", multiplier=0)]}
    row = compare(market, policies).summary.iloc[0]
    assert row[["spend_gap", "utility_gap", "envy"]].tolist() == pytest.approx([1 / 2, 5 / 8, 5 / 8])
    assert row["distance"] == pytest.approx(7 / 12)


def test_the_ranking_is_paired_by_seed():
    comparison = compare(example_market().with_impressions(5000), ["unpaced", "sda"], range(5))
    distance = comparison.summary.pivot(index="seed", columns="policy", values="distance")
    low, high = stats.ttest_rel(distance["unpaced"], distance["sda"]).confidence_interval()
    last = comparison.ranking().iloc[1]
    assert last["policy"] == "unpaced"
    assert (last["behind"], last["behind_margin"]) == pytest.approx(((low + high) / 2, (high - low) / 2))
