"""Each number in a report is that of its CSV file, to the digits shown."""

import html
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from equilibrium import Market
from scenarios import compare, example_market, write_report
from scenarios.analysis.measures import MEASURES
from simulator import Campaign, Conditions

RNG = np.random.default_rng(0)
RATES = RNG.lognormal(-6, 0.8, (3000, 1))
LOG = {
    "prices": np.ceil(RNG.lognormal(4, 0.6, 3000)),
    "outcomes": RNG.random((3000, 1)) < 40 * RATES,
    "periods": [0, 8, 16],
}
DAYS = {"Meal kits": Campaign(daily_budget=0.7), "Car insurance": Campaign(target_cost=0.42)}
CROWD = Market(RNG.uniform(5, 50, 30), RNG.random((900, 30)), 3000, "quasilinear")
SETTINGS = {
    "days and a target": (
        example_market().with_impressions(4000),
        "vcg",
        Conditions(profile=[1] * 24 + [3] * 24, campaigns=DAYS),
    ),
    "a log in small units": (
        Market([5000], RATES),
        "second-price",
        Conditions(campaigns=Campaign(target_cost=9e3), **LOG),
    ),
    "a log under first price": (Market([5000], 3e4 * RATES, utility="quasilinear"), "first-price", Conditions(**LOG)),
    "a crowd": (CROWD, "first-price", Conditions()),
}
COLUMNS = {measure.heading: name for name, measure in MEASURES.items()} | {
    **{"Value / optimum": "value_share", "Last multiplier": "multiplier", "Dry at hour": "exhausted_at"},
    **{heading: heading.lower() for heading in ("Budget", "Multiplier")},
}


def tables(page):
    """Each row of each table, as a mapping from headings to cells."""
    for table in re.findall("<table>(.*?)</table>", page, re.S):
        headings, *rows = (re.findall("<t[hd] ?[^>]*>([^<]*)</t", row) for row in re.findall("<tr>(.*?)</tr>", table))
        yield from (dict(zip(headings, map(html.unescape, row))) for row in rows)


def shows(text, value, percent):
    """Whether a number is a value, rounded at its last digit."""
    if text == "–":
        return np.isnan(value)
    digits, _, exponent = text.strip("%").replace(",", "").partition("e")
    last = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    shown, value = float(f"{digits}e{exponent or 0}"), value * (100 if percent else 1)
    return abs(shown - value) <= (0.5001 * last if shown or percent else 1e-5)


def expected(row, heading, files):
    """The CSV files' value for a cell, and its margin if they have one."""
    policy, name = row.get("Policy"), COLUMNS.get(heading)

    def own(file, **keys):
        rows = files[file]
        for key, value in keys.items():
            rows = rows[rows[key] == value]
        return rows

    if "Hours" in row:
        return own("schedule", advertiser=row["Advertiser"], start=float(row["Hours"].split()[0]))[name].item(), None
    if "Advertiser" in row and policy in (None, "reference"):
        one = own("equilibrium", advertiser=row["Advertiser"]).eval("budget_use = spend / budget").iloc[0]
        return one.get(name, np.nan), None
    if "Advertiser" in row:
        column = own(
            "advertisers" if name in files["advertisers"] else "measures", policy=policy, advertiser=row["Advertiser"]
        )[name]
        return column.min() if name == "exhausted_at" else column.mean(), None
    if "Period" in row and policy == "reference":
        one = own("periods", period=int(row["Period"])).iloc[0]
        value, spend, wins, outcomes = (one[f"equilibrium_{part}"] for part in ("value", "spend", "wins", "outcomes"))
        ratio = spend / (9e3 * outcomes)
        totals = {"value_share": 1, "utility": value - spend, "spend": spend, "wins": wins, "outcomes": outcomes}
        score = outcomes / max(ratio, 1) ** 2 if "target_breach" in one else outcomes
        ratios = {
            "win_rate": wins / one["offered"],
            "cost_per_outcome": spend / outcomes,
            "target_breach": max(ratio - 1, 0),
        }
        return (totals | ratios | {"score": score})[name], None
    if "Period" in row:
        return own("periods", policy=policy, period=int(row["Period"]))[name].mean(), None
    if "Spent nothing" in row:
        use = (
            files["equilibrium"].eval("spend / budget")
            if policy == "reference"
            else own("measures", policy=policy, seed=1)["budget_use"]
        )
        return (use == 0).sum() if heading == "Spent nothing" else np.percentile(use, int(heading.split("th")[0])), None
    if policy == "reference":
        return files["reference"].iloc[0].get(name, np.nan), None
    ranked = own("ranking", policy=policy).iloc[0]
    if heading == "Behind the first":
        return (np.nan, None) if ranked.name == 0 else (ranked["behind"], ranked["behind_margin"])
    if name in ranked:
        return ranked[name], ranked["margin"] if name == ranked.index[1] else None
    column = own("summary", policy=policy)[name]
    return column.mean(), None if "periods" in files and "outcomes" in files["summary"] else stats.t.ppf(
        0.975, 2
    ) * column.sem()


@pytest.mark.parametrize("setting", SETTINGS)
def test_each_number_is_that_of_its_file(setting, folder):
    market, auction, conditions = SETTINGS[setting]
    comparison = compare(market, ["pid", "unpaced", "sda"], [1, 2, 3], auction=auction, conditions=conditions)
    page = write_report(comparison, "out").read_text("utf-8")
    files, checked = {path.stem: pd.read_csv(path) for path in folder.glob("out/*.csv")}, Counter()
    for row in tables(page):
        for heading in row.keys() - {"Policy", "Advertiser", "Period", "Hours", "State"}:
            value, margin = expected(row, heading, files)
            mean, _, half_width = row[heading].partition(" ± ")
            assert shows(mean, value, percent := row[heading].endswith("%")), (row, heading, value)
            if half_width and margin is not None:
                assert shows(half_width, margin, percent), (row, heading, margin)
            checked[heading] += 1
    assert checked["Price regret"] > 7 and checked.total() > 150
    best = files["summary"].groupby("policy").mean().loc[files["ranking"]["policy"][0]]
    lead = re.search('class="lead">(.*?)</p>', page)[1]
    known = [*best, *files["ranking"].iloc[:, 1:].to_numpy().ravel()]
    for number in re.findall(r"\d[\d,]*\.?\d*%?(?<![.,])", html.unescape(lead)):
        assert any(shows(number, value, number.endswith("%")) for value in known), (number, lead)
