"""Headers, ids and units are told from structure, and every flag takes effect or is pointed out."""

import pandas as pd
import pytest

from equilibrium import InputError
from scenarios import load_scenario
from scenarios.readers.options import ReadOptions
from scenarios.readers.tables.profile import read_profile

BODY = "0.5,0.25 / 1.5,0.75 / 2.5,0.125"
TWO = [[0.5, 1.5, 2.5], [0.25, 0.75, 0.125]]
LABELLED = "p,0.5,0.25 / q,1.5,0.75 / r,2.5,0.125"


@pytest.mark.parametrize(
    ("log", "budgets", "names"),
    [
        (f"77,52 / {BODY}", "52,1 / 77,2", ["77", "52"]),
        (f"Los,oak,52 / {LABELLED}", "52,1 / oak,2", ["oak", "52"]),
        (f",77,52 / {LABELLED}", None, ["77", "52"]),
        (f"# made on Monday, by the tool / # oak,elm / {BODY}", None, ["oak", "elm"]),
        (f"# oak elm / {BODY}".replace(",", " "), None, ["oak", "elm"]),
        (f"#oak,elm / {BODY}", "elm,1 / oak,2", ["oak", "elm"]),
        (f"# seed=1, runs=2 / {BODY}", None, ["advertiser-1", "advertiser-2"]),
        (f"oak,elm / {LABELLED}".replace(",", "\t"), None, ["oak", "elm"]),
        ("oak (USD),elm (USD) / " + BODY, "elm,1 / oak,2", ["oak", "elm"]),
        ("oak [cents],elm (CPM) / 50,250 / 150,750 / 250,125", None, ["oak", "elm"]),
        ("oak,elm / (¢),(¢) / 50,25 / 150,75 / 250,12.5", None, ["oak", "elm"]),
        ("oak,Shoes CPM / 50¢,$0.25 / $1.50,75¢ / $2.50,12.5¢", None, ["oak", "Shoes CPM"]),
        ("oak,Kunde,elm / 0.5,7001,0.25 / 1.5,3555,0.75 / 2.5,9120,0.125", "elm,1 / oak,2", ["oak", "elm"]),
        ("price,click / " + BODY, "click,1 / price,2", ["price", "click"]),
    ],
)
def test_headers_and_units(log, budgets, names, values):
    assert values(log, budgets) == dict(zip(names, TWO))


@pytest.mark.parametrize(
    ("log", "flag", "settings"),
    [
        (f"Los,770,520 / {LABELLED}", "--header-row 1", {"header_row": 1}),
        (
            "oak,Kunde,elm / 0.5,7001,0.25 / 1.5,3555,0.75 / 2.5,9120,0.125",
            "--column impression=Kunde",
            {"ignore": "2"},
        ),
        ("Time,elm / 0.5,0.25 / 1.5,0.75 / 2.5,0.125 / 0,0", "--column time=none", {"columns": {"time": "none"}}),
        ("oak,elm / 0.5,0.25 / 1.5,0.75 / 2.5,0.125 / k.A.,0", "--na 'k.A.'", {"na": "k.A."}),
        (
            "Zeit,oak,elm / 2024050607,0.5,0.25 / 2024050609,1.5,0.75 / 2024050611,2.5,0.125",
            "--column time=Zeit",
            {"columns": {"time": "Zeit"}},
        ),
        (
            "row,Auktion,bidder,value / 1,8,a,0.5 / 2,8,b,0.25 / 3,9,a,1.5 / 4,9,b,0.75 / 5,4,a,2.5 / 6,4,b,0.125",
            "'Auktion'.*--column impression=Auktion",
            {"columns": {"impression": "2"}},
        ),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(log, flag, settings, values):
    with pytest.raises(InputError, match=flag):
        values(log)
    assert [own[:3] for own in values(log, **settings).values()] == TWO


def test_impressions_of_a_long_table(values):
    log = "index,auction_id,bidder,value / 0,x,a,1 / 1,x,b,2 / 2,X,a,3"
    assert values(log) == {"a": [1, 3], "b": [2, 0]}
    assert values(log, columns={"impression": "none"}) == {"a": [1, 0, 3], "b": [0, 2, 0]}
    assert values(log.replace("bidder", "Marke"), "a,1 / b,1") == values(log)
    assert values('"id" "bidder" "value" / "1" 7 "a" 1 / "2" 7 "b" NA / "3" 8 "b" 2') == {"a": [1, 0], "b": [0, 2]}


def test_rows_that_share_a_time_may_be_one_impression(values):
    log = "id,time,bidder,value / 1,08:00,a,1 / 2,08:00,b,2 / 3,09:00,a,3"
    with pytest.raises(InputError, match="--column impression=time"):
        values(log)
    assert values(log, columns={"impression": 2}) == {"a": [1, 3], "b": [2, 0]}


def test_a_frame_keeps_names_that_are_consecutive_numbers():
    market = load_scenario(pd.DataFrame([[1, 2]], columns=range(701, 703)), {702: 5, 701: 3}).market
    assert (market.names, market.budgets.tolist()) == (("701", "702"), [3, 5])


def test_a_profile_with_a_line_for_each_day(write):
    rows = [["day", *range(24)], ["Tue", *range(124, 148)], ["Mon", *range(100, 124)]]
    content = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert read_profile(write("week.csv", content), ReadOptions()).tolist() == list(range(100, 148))


def test_empty_words_are_noted_and_stay_names(load, values):
    assert values("NA,EU / NA,2 / 1,--") == {"NA": [0, 1], "EU": [2, 0]}
    assert "'NA' was read as an empty cell" in " ".join(load("oak,elm / NA,2 / 1,3").notes)
    assert values("oak,elm / -1,2 / 1,null", na=["-1", "null"]) == {"oak": [0, 1], "elm": [2, 0]}


def test_where_keeps_rows(values):
    log = "site,oak,elm / 3,1,2 / 4,5,6 / 3.0,7,0 / 5,2,2"
    assert values(log, where={"site": 3}) == {"oak": [1, 7], "elm": [2, 0]}
    assert values(log, where={"Site": [4, 5], "oak": 5}) == {"elm": [6]}
    with pytest.raises(InputError, match="keeps no row"):
        values(log, where={"site": 6})


@pytest.mark.parametrize(
    ("log", "bids", "settings"),
    [
        ("sofa, large / lamp 2 / sofa, large", 'keyword,oak / "sofa, large",2 / lamp 2,3', {}),
        ("Begriff / sofa / lamp / sofa", "Begriff,oak / sofa,2 / lamp,3", {}),
        ("08:00,sofa / 09:00,lamp / 10:00,sofa", "keyword,oak / sofa,2 / lamp,3", {}),
        ("Land,Begriff / DE,sofa / AT,lamp / DE,sofa", "keyword,oak / sofa,2 / lamp,3", {}),
        ("price / lamp / price", "keyword,oak / price,2 / lamp,3", {}),
        ("sofa / lamp / sofa", "who,sofa,lamp / oak,2,3", {"transpose": True}),
        (
            "sofa / lamp / sofa",
            "keyword,bidder,bid,geo / sofa,oak,2,a / lamp,oak,3,a / lamp,oak,9,b",
            {"where": {"geo": "a"}},
        ),
        (
            "sofa / lamp / sofa",
            "Kampagne;Wort;Klicks;Gebot / oak;sofa;14;2,0 / oak;lamp;9;3,0",
            {"columns": {"advertiser": "Kampagne", "value": "4"}},
        ),
    ],
)
def test_logs_of_segments(log, bids, settings, load):
    market = load(log, None, bids, **settings).market
    assert (market.names, market.impressions, market.total_values.tolist()) == (("oak",), 3, [7])


def test_a_report_is_not_taken_for_bids(load):
    with pytest.raises(InputError, match="--column value=NAME"):
        load("sofa / lamp", None, "Wort,Kampagne,Klicks,Gebot / sofa,oak,14,2.5 / lamp,elm,9,3.5")


@pytest.mark.parametrize(
    ("budgets", "settings"),
    [
        (",0 / elm,30 / oak,2000", {}),
        ('"x" / "elm" 30 / "oak" 2000', {}),
        ("Betrag;Kunde / 30,00 €;elm / 2.000,00 €;oak", {}),
        ("name,budget / elm,30 kr / oak,2.000 kr", {"decimal": "comma"}),
        ("name,budget (thousands) / elm,0.03 / oak,2", {}),
        ("Campaign,Ad group,Group budget,Budget remaining / May,elm,30,1 / May,oak,2000,7", {}),
        ("Stand,Kunde,Plan,Ist / 2024-05-01,elm,30,1 / 2024-05-01,oak,2000,7", {"columns": {"budget": "Plan"}}),
        ("elm,oak / 30,2000", {}),
        ("name,budget / ,2030 / elm,30 / oak,2000", {}),
    ],
)
def test_budgets(budgets, settings, load):
    assert load(f"oak,elm / {BODY}", budgets, **settings).market.budgets.tolist() == [2000, 30]


@pytest.mark.parametrize("heading", ["Budget per day", "Budget/day", "Budget (daily)", "Tagesbudget", "daily_cap", "x"])
def test_a_heading_that_says_daily(heading, load):
    named = {"daily_budget": "x"} if heading == "x" else {}
    scenario = load(f"oak,elm / {BODY}", f"campaign,{heading} / oak,5 / elm,7", duration=72, columns=named)
    assert (scenario.market.budgets.tolist(), scenario.conditions.campaign("elm").daily_budget) == ([15, 21], 7)


@pytest.mark.parametrize("heading", ["frequency_cap_per_day", "daily_cap", "Daily budget spent"])
def test_another_daily_number_beside_a_budget_is_left_out(heading, load):
    scenario = load(f"oak,elm / {BODY}", f"campaign,budget,{heading} / oak,50,3 / elm,70,3", duration=72)
    assert (scenario.market.budgets.tolist(), scenario.conditions.campaign("elm").daily_budget) == ([50, 70], None)


@pytest.mark.parametrize("heading", ["campaign_id", "clicks"])
def test_an_id_or_a_count_is_no_budget(heading, load):
    with pytest.raises(InputError, match="--column budget=NAME"):
        load(f"oak,elm / {BODY}", f"campaign,{heading} / oak,1001 / elm,1002")


@pytest.mark.parametrize(
    "budgets",
    [
        "name,budget,budget type / oak,5,Daily / elm,7,Lifetime",
        "name,budget,period / oak,5,daily / elm,7,total",
        "name,budget,budget_mode / oak,5,BUDGET_MODE_DAY / elm,7,BUDGET_MODE_TOTAL",
        "name,daily_budget,lifetime_budget / oak,5,0 / elm,0,7",
    ],
)
def test_a_daily_budget_is_not_taken_for_the_whole(budgets, load):
    scenario = load(f"oak,elm / {BODY}", budgets, duration=72)
    assert scenario.market.budgets.tolist() == [15, 7]
    assert [scenario.conditions.campaign(name).daily_budget for name in ("oak", "elm")] == [5, None]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"price": "cost"}}, "no column 'cost'"),
        ({"where": {"site": "a"}}, "no column 'site'"),
        ({"ignore": "ash"}, "--ignore ash: has no effect"),
        ({"scale": {"price": 2}}, "--scale price: has no effect"),
        ({"time_format": "s"}, "--time-format s: has no effect"),
        ({"budget_share": 0.5}, "needs a log with a column price"),
    ],
)
def test_a_flag_that_no_release_accepted_without_effect_is_refused(settings, message, load):
    with pytest.raises(InputError, match=message):
        load(f"oak,elm / {BODY}", **settings)


def test_every_column_is_accounted_for(load):
    columns = load("id,bidder,value,colour,ts / 1,a,2,red,08:00 / 1,b,3,red,08:00").layouts[0].tables[0]
    assert [row[2] for row in columns.rows] == ["impression", "advertiser", "value", "left out", "time"]


@pytest.mark.parametrize(
    "content",
    [
        "Anzahl,Stunde / 70,2 / 31,0 / 5,1",
        "2,70 / 0,31 / 1,5",
        "heure,visites / 2,70 / 0,31 / Ensemble,106 / 1,5",
        "slot,traffic / 02:00-03:00,70 / 00:00-01:00,31 / 01:00-02:00,5",
        "hour,traffic / 2 AM,70 / 12 AM,31 / 1 AM,5",
        "hour,traffic / 2-3,70 / 0-1,31 / 1-2,5",
        "date,hour,traffic / 2024-05-02,0,5 / 2024-05-02,1,70 / 2024-05-01,23,31",
        "31;5;70",
        "31 5 70",
        "31 / 5 / 70",
        ",0 / 0,31 / 1,5 / 2,70",
        "0,1,2 / 31,5,70",
        "hour,0,1,2 / traffic,31,5,70",
        "traffic,31,5,70",
        "site,h2,h0,h1 / news,70,31,5",
    ],
)
def test_profiles(content, write):
    assert read_profile(write("day.csv", content.replace(" / ", "\n")), ReadOptions()).tolist() == [31, 5, 70]


def test_a_profile_for_each_region_needs_where(write, pacelab):
    write("day.csv", "region,hour,traffic\n7,0,1\n7,1,2\n9,0,5\n9,1,3\n")
    scenario = 'traffic.profile = "day.csv"\n[[advertisers]]\nname = "a"\nbudget = 1\n'
    scenario += 'valuation = { kind = "linear", weights = [1] }'
    assert "--where region=7" in pacelab("inspect", write("s.toml", scenario), code=2).stderr
    assert "region is 9" in pacelab("inspect", "s.toml", "--where", "region=9").stdout
    assert load_scenario(
        write("s.toml", "traffic.where = { region = 9 }\n" + scenario)
    ).conditions.profile.tolist() == [5, 3]
