"""Where a file can be read in two ways, the refusal names the flags for both, and each leads to its market."""

import json
import re
import shlex

import pytest

from equilibrium import InputError

BODY = "0.5,0.25 / 1.5,0.75 / 2.5,0.125"
TWO = {"oak": 4.5, "elm": 1.125}


def beside(heading, *cells):
    """Two advertisers with a third column between them."""
    rows = (row.replace(",", f",{cell},") for row, cell in zip(BODY.split(" / "), cells))
    return " / ".join([f"oak,{heading},elm", *rows])


@pytest.mark.parametrize(
    ("log", "markets"),
    [
        (beside("Price", 0.25, 0.5, 0.75), [TWO, TWO | {"Price": 1.5}]),
        (beside("Click", 3, 1, 4), [TWO, TWO | {"Click": 8}]),
        (beside("Period", 3, 1, 4), [TWO, TWO | {"Period": 8}]),
        (beside("Time", 0.75, 0.25, 0.5), [TWO, TWO | {"Time": 1.5}]),
        (beside("Supply", 0.25, 0.25, 0.5), [{"oak": 1.75, "elm": 0.3125}, TWO | {"Supply": 1}]),
        (beside("Index", 3, 3, 1), [TWO, TWO | {"Index": 7}]),
        (beside("Kunde", 7001, 3555, 9120), [TWO, TWO | {"Kunde": 19676}]),
        (beside("episode", "S1E1", "S1E2", "S1E1"), [TWO, TWO]),
        (
            "oak,both,elm / 1.37,1.61,0.24 / 0.52,3.33,2.81",
            [{"oak": 1.89, "elm": 3.05}, {"oak": 1.89, "both": 4.94, "elm": 3.05}],
        ),
        ("auction,bidder,bid,pcvr / 1,oak,4,0.5 / 1,elm,3,0.25", [{"oak": 0.5, "elm": 0.25}, {"oak": 4, "elm": 3}]),
        *(
            (f"lot,auction,bidder,{bid},pctr / x,1,a,4,0.5 / x,1,b,3,0.25", [{"a": 0.5, "b": 0.25}, {"a": 4, "b": 3}])
            for bid in ("bid_price", "bidAmount")
        ),
        *(
            (f"{a},{b},{c} / 5,3,4 / 1,6,2 / 9,2,3", [{a: 15, c: 9}, {a: 15, b: 11, c: 9}])
            for a, b, c in (("MY", "ID", "TH"), ("SE", "NO", "DK"), ("se", "no", "dk"), ("Vogue", "Time", "Wired"))
        ),
        ("NO,SE,DK / 5,3,4 / 1,6,2 / 9,2,3", [{"SE": 11, "DK": 9}, {"NO": 15, "SE": 11, "DK": 9}]),
        ("MS,GS,JPM / 1,3,4 / 5,6,2 / 9,2,3", [{"GS": 11, "JPM": 9}, {"MS": 15, "GS": 11, "JPM": 9}]),
        ("Time,Vogue / 5,3 / 1,6 / 9,2", [{"Vogue": 11}, {"Time": 15, "Vogue": 11}]),
        ("Supply,Vogue / 5,3 / 1,6 / 9,2", [{"Vogue": 39}, {"Supply": 15, "Vogue": 11}]),
        ("auction,campaign,bidder,bid / 1,oak,x,4 / 2,elm,x,3", [{"oak": 4, "elm": 3}, {"x": 7}]),
        ("3 2 4 / 0 0 0.5 / 1 0 1.5 / 1 1 2.5 / 2 1 4.5", None),
        ("advertiser,bid,auction,request / oak,1,a,p / elm,2,a,q / ash,4,b,q", [{"oak": 1, "elm": 2, "ash": 4}] * 3),
    ],
)
def test_each_hint_leads_to_its_market(log, markets, pacelab, write):
    write("log.csv", log.replace(" / ", "\n"))
    given = [] if markets else ["--column", "impression=1", "--column", "advertiser=2", "--column", "value=3"]
    markets = markets or [{"0": 2, "1": 7}, {"2": 4, "0": 2, "1": 7}]
    hints = re.findall(r"--[a-z-]+ [^ ,;\n]+", pacelab("solve", "log.csv", *given, code=2).stderr)
    assert len(hints) == len(markets)
    for hint, totals in zip(hints, markets):
        shown = pacelab("inspect", "log.csv", *given, *shlex.split(hint)).stdout
        count = float(re.search(r"(\d+) impression\(s\), and", shown)[1])
        means = re.findall(
            r"^ ?(\S+) +1 +([\d.]+) *$", shown.partition("Mean value")[2].partition("First rows")[0], re.M
        )
        assert {name: float(mean) * count for name, mean in means} == pytest.approx(totals, rel=1e-4)


DAYS = ["2024-05-01", "2024-05-02", "2024-05-04"]
LOADED = ["2024-08-09 03:00:01", "2024-08-09 03:00:02", "2024-08-09 03:00:04"]


def timed(headings, *columns):
    return " / ".join([f"{headings},oak", *(",".join([*cells, "0.5"]) for cells in zip(*columns))])


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        ("date,synced", (DAYS, LOADED)),
        ("date,loaded_at", (DAYS, [f"{day} 2{k}:00" for k, day in enumerate(DAYS)])),
        ("timestamp,report_day", (LOADED, DAYS)),
        ("from,loaded", (DAYS, LOADED[::-1])),
        ("date,synced", (DAYS, [LOADED[k] for k in (1, 2, 0)])),
    ],
)
def test_two_times_that_disagree_are_left_to_the_user(headings, columns, load, pacelab):
    with pytest.raises(InputError, match=r"--column time=\w+ or --column time=\w+"):
        load(timed(headings, *columns))
    assert len(json.loads(pacelab("solve", "log.csv", "--json").stdout)["advertisers"]) == 1
    named = headings.split(",")[columns.index(DAYS)]
    assert load(timed(headings, *columns), columns={"time": named}).conditions.times.tolist() == [0, 24, 72]


@pytest.mark.parametrize(("heading", "other"), [("signup", DAYS[::-1]), ("ingested_at", LOADED)])
def test_the_time_of_something_else_is_no_rival_to_a_stamp(heading, other, load):
    log = timed(f"{heading},timestamp", other, [f"{day} 08:30" for day in DAYS])
    assert load(log).conditions.times.tolist() == [0, 24, 72]


def test_a_supply_that_a_long_table_lacks_gets_a_warning(load):
    scenario = load("impression,advertiser,value / 1,oak,2", columns={"supply": "count"})
    assert "--column supply=count has no effect" in " ".join(scenario.notes)


@pytest.mark.parametrize("other", [LOADED[:1] * 3, [f"{day} 00:00" for day in DAYS]])
def test_a_second_time_that_changes_nothing_is_left_out(other, load):
    assert load(timed("date,synced", DAYS, other)).conditions.times.tolist() == [0, 24, 72]


@pytest.mark.parametrize(
    "log",
    [
        "placement,Impressions,Spent / top,300,2.5 / side,20,1.5",
        "Ad,Reach,Frequency,Amount spent (EUR) / a,3,1.5,2.5 / b,2,1.25,1.5",
        "day,linkClicks,totalCost / Mon,3,2.5 / Tue,2,1.5",
        "Anzeige,Klicks,Gebot / a,14,2.5 / b,9,3.5",
        "Keyword,Avg. monthly searches,Top of page bid (low range),Competition (indexed value) / a,50,0.4,88 / b,9,1,7",
        "Date,Installs,CPI / 2024-05-01,10,5.5 / 2024-05-02,13,7.1",
        "ad,Views,Likes,Shares / a,1000,10,5 / b,2000,13,7",
        "ad,Gebot,Viewable Impressions / a,2.5,1000 / b,1.5,2000",
        "Kampania,Wyświetlenia,Kliknięcia,Koszt / a,1200,14,2.5 / b,90,0,0",
        "日付,表示回数,クリック数,獲得数 / 2024-05-01,5000,120,4 / 2024-05-02,3100,70,0",
        "Mainos,Osuus,Hinta / a,1.5%,0.4 / b,2.25%,0.3",
        "1,70,0.002,3 / 0,45,0.001,3 / 0,61,0.004,4 / 0,12,0.003,4",
    ],
)
def test_metrics_are_no_advertisers(log, load):
    with pytest.raises(InputError, match=r"value=NAME.*--column value=none"):
        load(log)
    assert load(log, columns={"value": "3"}).market.count == 1
    assert load(log, columns={"value": "none"}).market.count > 1


@pytest.mark.parametrize(
    ("log", "budgets", "names"),
    [
        (f"oak CPM,elm CPM / {BODY}", None, ["oak CPM", "elm CPM"]),
        (f"Summer Sales,Brand Reach / {BODY}", None, ["Summer Sales", "Brand Reach"]),
        (f"Search CPC,Reach / {BODY}", None, ["Search CPC", "Reach"]),
        (f"Shoes (US),Prime Time D / {BODY}", None, ["Shoes (US)", "Prime Time D"]),
        (f"First Impressions,Cost Plus / {BODY}", None, ["First Impressions", "Cost Plus"]),
        *((f"{name},UK / {BODY}", None, [name, "UK"]) for name in ("US", "us", "MS", "HR", "Min")),
        (f"oak,HR / {BODY}", None, ["oak", "HR"]),
        (f"Low Cost Air,elm / {BODY}", None, ["Low Cost Air", "elm"]),
        (f"Spend,Clicks / {BODY}", "Spend,1 / Clicks,2", ["Spend", "Clicks"]),
        (f"Bloggers (micro),Bloggers (macro) / {BODY}", None, ["Bloggers (micro)", "Bloggers (macro)"]),
        (f"oak,Video (CPM) / {BODY}", None, ["oak", "Video (CPM)"]),
        ("oak (micros),elm (micros) / 500000,250000 / 1500000,750000 / 2500000,125000", None, ["oak", "elm"]),
        ("oak,elm (CPM) / 0.5,250 / 1.5,750 / 2.5,125", None, ["oak", "elm"]),
    ],
)
def test_a_name_is_no_metric_and_no_unit(log, budgets, names, values):
    assert values(log, budgets) == dict(zip(names, [[0.5, 1.5, 2.5], [0.25, 0.75, 0.125]]))


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"sheet": "May"}, "--sheet May"),
        ({"columns": {"segment": "oak"}}, "--column segment=oak"),
        ({"columns": {"budget": "cap"}}, "--column budget=cap"),
        ({"columns": {"value": "oak"}, "budgets": "oak,1 / elm,2"}, "--column value=oak"),
        ({"decimal": "point"}, "--decimal point"),
        ({"dates": "dmy"}, "--dates dmy"),
        ({"encoding": "cp1251"}, "--encoding cp1251"),
        ({"na": "null"}, "--na null"),
        ({"totals": "drop"}, "--totals drop"),
        ({"days": "midnight"}, "--days midnight"),
    ],
)
def test_a_flag_without_effect_gets_a_warning(settings, warning, load):
    scenario = load(f"oak,elm / {BODY}", **settings)
    assert scenario.market.total_values.tolist() == [*TWO.values()]
    assert [note.partition(" has no effect")[0] for note in scenario.notes if "no effect" in note] == [warning]


def test_a_flag_with_effect_gets_no_warning(load):
    log = "date;oak / 01/02/2024;1.200 / 02/02/2024;k.A. / Total;1.200"
    scenario = load(log, decimal="comma", dates="dmy", na="k.A.", totals="drop", delimiter=";", header_row=1)
    assert scenario.market.total_values.tolist() == [1200] and "no effect" not in " ".join(scenario.notes)


def test_joined_ids(values):
    log = "page,slot,size,bidder,bid / a,1,s,oak,1 / a,2,s,oak,2 / a,1,s,elm,3 / b,1,s,elm,4 / b,1,l,elm,5"
    assert values(log, columns={"impression": "page+slot+size"}) == {"oak": [1, 2, 0, 0], "elm": [3, 0, 4, 5]}
    with pytest.raises(InputError, match=r"row 6: duplicate pair: page 'b' and advertiser 'elm' are also in row 5"):
        values(log, columns={"impression": "page+slot"})
    with pytest.raises(InputError, match=r"no column 'page\+slots'"):
        values(log, columns={"impression": "page+slots"})


def test_a_price_that_differs_only_late_in_a_large_file_is_no_outside_price(load, small_chunks):
    rows = [f"{k},{name},0.5,{price}" for name, price in (("oak", 1), ("elm", 2)) for k in range(300)]
    scenario = load(" / ".join(["impression,advertiser,value,price", *rows]))
    assert scenario.conditions.prices is None and scenario.market.total_values.tolist() == [150, 150]


def test_pounds_between_semicolons(load):
    with pytest.raises(InputError, match=r"could be 2750 or 2.75"):
        load(f"oak,elm / {BODY}", "name;budget / oak;£2,750 / elm;£1,000")


@pytest.mark.parametrize(("heading", "hours"), [("hr", 1), ("HR", 1), ("min", 1 / 60), ("ms", 1 / 3.6e6)])
def test_a_short_heading_over_a_clock(heading, hours, load):
    times = load(f"{heading},oak,elm / 0,0.5,1 / 3,1.5,2 / 7,0.25,4").conditions.times
    assert times / hours == pytest.approx([0, 3, 7])


def test_a_code_that_repeats_in_many_rows_or_in_bids_is_no_id(values):
    rows = [f"{k % 9 + 1},{(k + 4) % 7 + 1},{k % 11 + 1}" for k in range(300)]
    for files in ([" / ".join(["MY,ID,TH", *rows])], ["keyword / a / b", None, "keyword,MY,ID / a,5,3 / b,1,6"]):
        with pytest.raises(InputError, match="--column impression=none"):
            values(*files)
        assert values(*files, columns={"impression": "none"})["ID"][1] == 6
    assert [*values("ID,MY,TH / 1,5,4 / 2,1,2 / 3,9,3")] == ["MY", "TH"]


def test_the_order_of_a_load_stamp_is_no_evidence(load):
    log = timed("report_date,timestamp", [DAYS[k] for k in (2, 0, 1)], LOADED)
    with pytest.raises(InputError, match="--column time=timestamp or --column time=report_date"):
        load(log)
    assert load(log, columns={"time": "report_date"}).conditions.hours == 72


def test_a_logged_bid_beside_its_price_is_no_rival_to_the_rate(values):
    assert values("bidid,advertiser,bidprice,payprice,pctr / x,oak,300,20,0.5 / y,oak,300,7,1") == {"oak": [0.5, 1]}


def test_the_hints_for_a_report_count_its_impressions(load):
    report = "Keyword,Impressions,Max CPC,Clicks,Cost / A,1000,.5,10,5.5 / B,2000,.7,13,7.1"
    with pytest.raises(InputError, match="--column value=NAME --column supply=Impressions"):
        load(report)
    with pytest.raises(InputError, match=r"--column supply=Impressions .* --column supply=none"):
        load(report, columns={"value": "Max CPC"})
    market = load(report, columns={"value": "Max CPC", "supply": "Impressions"}).market
    assert (market.impressions, market.total_values.tolist()) == (3000, pytest.approx([1900]))
    daily = "date,impressions,shoes,travel / 2024-01-01,1000,10,5.5 / 2024-01-02,2000,13,7"
    with pytest.raises(InputError, match=r"If the other columns are, use --column supply=impressions\."):
        load(daily)
    assert load(daily, columns={"supply": "impressions"}).market.total_values == pytest.approx([36_000, 19_500])


def test_clicks_beside_the_features_of_an_ad_are_no_market(load):
    log = "id,click,hour,C1,banner_pos,site_id,device_type,C14 / 81,0,14102100,1005,0,1fbe,1,15706"
    with pytest.raises(InputError, match=r"banner_pos.*--column value=NAME"):
        load(log + " / 92,1,14102101,1005,0,1fbe,1,15704")


def test_a_column_with_more_typos_than_numbers_is_not_left_out(values):
    log = "id,a,b / 1,1,2 / 2,2,l / 3,4,x"
    with pytest.raises(InputError, match=r"column 'b'.*'l'.*--ignore b"):
        values(log)
    assert values(log, ignore="b") == values("size,a / 2,1 / l,2 / x,4") == {"a": [1, 2, 4]}


def test_a_code_beside_a_date_may_be_no_hour(values):
    log = "date,HR,SI / 2024-05-01,5,3 / 2024-05-02,1,6 / 2024-05-03,9,2"
    with pytest.raises(InputError, match="--column time=date if it is"):
        values(log)
    assert values(log, columns={"time": "date"}) == {"HR": [5, 1, 9], "SI": [3, 6, 2]}


@pytest.mark.parametrize("times", [DAYS[:2], [f"{day} 08:00" for day in DAYS[:2]]])
def test_ids_that_start_anew_each_day(times, values):
    log = f"date,auction_id,advertiser,bid / {times[0]},1,a,1 / {times[1]},1,b,3"
    with pytest.raises(InputError, match=r"--column impression=date\+auction_id .* --column time=none"):
        values(log)
    assert values(log, columns={"impression": "date+auction_id"}) == {"a": [1, 0], "b": [0, 3]}
    assert values(log, columns={"time": "none"}) == {"a": [1], "b": [3]}


@pytest.mark.parametrize("heading", ["bidfloor", "reserve_price", "winning_bid", "is_mobile", "position"])
def test_a_fact_about_the_auction_is_no_advertiser(heading, load):
    with pytest.raises(InputError, match=f"--ignore {heading}"):
        load(beside(heading, 1, 0, 1))
    assert load(beside(heading, 1, 0, 1), ignore=heading).market.total_values.tolist() == [*TWO.values()]


@pytest.mark.parametrize("labels", ["segment / 3 / 1 / 7", "keyword / 501 / boots / 7"])
def test_numbered_segments_are_no_advertiser(labels, values):
    assert [*values(" / ".join(map(",".join, zip(labels.split(" / "), f"oak,elm / {BODY}".split(" / ")))))] == [*TWO]


@pytest.mark.parametrize(("heading", "budgets"), [("volume", None), ("impressions", "oak,1 / elm,2")])
def test_a_count_of_impressions_is_not_left_out(heading, budgets, load):
    with pytest.raises(InputError, match=f"--column supply={heading}"):
        load(beside(heading, 1000, 20, 300), budgets)
    assert load(beside(heading, 1000, 20, 300), budgets, columns={"supply": heading}).market.impressions == 1320


def test_a_price_without_the_unit_of_the_bids(load):
    log = "auction_id,bid_cpm,price / 1,2.5,1.5 / 2,3,1"
    with pytest.raises(InputError, match=r"--scale price=0.001 .* --scale price=1"):
        load(log)
    assert load(log, scale={"price": 0.001}).conditions.prices.tolist() == [0.0015, 0.001]
    assert load("auction_id,bid_cpm,price / 1,2.5,0.0015 / 2,3,0.001").conditions.prices.tolist() == [0.0015, 0.001]
