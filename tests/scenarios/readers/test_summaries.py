"""Totals are told by what they add up to, and data that only resembles one stays."""

import numpy as np
import pandas as pd
import pytest

from equilibrium import InputError

ROWS = "sofa,3.1,0.8 / lamp,1.7,2.2 / desk,0.6,1.9 / rug,2.4,0.3"
CLEAN = {"oak": [3.1, 1.7, 0.6, 2.4], "elm": [0.8, 2.2, 1.9, 0.3]}


@pytest.mark.parametrize("label", ["Итого", "合計", "Yhteensä", "", "All items (4)", "toplam"])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_a_total_in_any_language_and_place(label, place, values):
    rows = ROWS.split(" / ")
    rows.insert(place, f"{label},7.8,5.2")
    assert values(" / ".join(["thing,oak,elm", *rows])) == CLEAN


@pytest.mark.parametrize(
    "log",
    [
        f"thing,oak,elm / {ROWS} / Somme,7.8,5.2 / Moyenne,1.95,1.3 / Max,3.1,2.2",
        f"thing,oak,elm / Suma,7.8,5.2 / {ROWS} / Suma,7.8,5.2",
        f"thing,oak,elm / {ROWS} / Mittelwert,1.95,1.3",
        f"thing,oak,elm / {ROWS} / Total: Filtered,7.8,5.2 / Total: Account,19,12.5",
        f"thing,oak,elm / {ROWS} / Exported by the planning tool",
        f"thing,oak,elm / {ROWS} / Razem,7.8,",
        "thing,oak,elm / sofa,3.1,0.8 / lamp,1.7,2.2 / indoor,4.8,3 / desk,0.6,1.9 / rug,2.4,0.3 / office,3,2.2",
        "thing,oak,elm / A,4.8,3 / sofa,3.1,0.8 / lamp,1.7,2.2 / Bb,3,2.2 / desk,0.6,1.9 / rug,2.4,0.3 / Alle,7.8,5.2",
        "thing,oak,elm / sofa,3.1,0.8 / lamp,1.7,2.2 / thing,oak,elm / desk,0.6,1.9 / rug,2.4,0.3",
        "oak,elm / 3.1,0.8 / 1.7,2.2 / 0.6,1.9 / 2.4,0.3 / Celkem,5.2",
        "x,Gesamtergebnis,oak,elm / p,3.9,3.1,0.8 / q,3.9,1.7,2.2 / r,2.5,0.6,1.9 / s,2.7,2.4,0.3 / Alle,13,7.8,5.2",
        "x,oak,elm,Cyfanswm / p,3.1,0.8,3.9 / q,1.7,2.2,3.9 / r,0.6,1.9,2.5 / s,2.4,0.3,2.7 / Cyfanswm,7.8,5.2,13",
        "x,oak,elm / p,3.1,0.8 / A Total,3.1,0.8 / q,1.7,2.2 / r,0.6,1.9 / s,2.4,0.3 / B Total,4.7,4.4 / Total,7.8,5.2",
        "Los,oak,elm / 1,3.1,0.8 / 2,1.7,2.2 / 3,0.6,1.9 / 4,2.4,0.3 / Summe,7.8,5.2",
        "x,oak,elm,総計 / p,3.1,0.8,3.9 / q,1.7,2.2,3.9 / r,0.6,1.9,2.5 / s,2.4,0.3,2.7",
        "oak,elm,razem,średnia / 3.1,0.8,3.9,1.95 / 1.7,2.2,3.9,1.95 / 0.6,1.9,2.5,1.25 / 2.4,0.3,2.7,1.35",
    ],
)
def test_summaries_of_all_kinds_are_left_out(log, values):
    assert values(log) == CLEAN


@pytest.mark.parametrize(
    "extra",
    ["Všechny,oak,7.8 / Všechny,elm,5.2", ",oak,7.8 / ,elm,5.2", "Totale,,13", "kaikki,oak,7.8 / kaikki,elm,5.2"],
)
def test_totals_in_a_long_table(extra, values):
    rows = [
        f"{thing},{name},{own[k]}"
        for k, thing in enumerate(["sofa", "lamp", "desk", "rug"])
        for name, own in CLEAN.items()
    ]
    assert values(" / ".join(["impression,advertiser,value", *rows, extra])) == CLEAN


def test_an_advertiser_that_sums_the_others_of_a_long_table(values):
    table = CLEAN | {"yhteensä": np.add(*CLEAN.values()).round(1)}
    rows = [f"{k},{name},{own[k]}" for k in range(4) for name, own in table.items()]
    assert values(" / ".join(["impression,advertiser,value", *rows])) == CLEAN


def test_totals_of_a_transposed_table(values):
    log = "who,a1,a2,a3,a4,Kokku / oak,3.1,1.7,0.6,2.4,7.8 / elm,0.8,2.2,1.9,0.3,5.2 / Kokku,3.9,3.9,2.5,2.7,13"
    assert values(log, transpose=True) == CLEAN


def test_totals_in_budgets_bids_and_a_log_of_segments(load):
    log = "keyword,supply / sofa,30 / lamp,12 / rug,7 / Összesen,49"
    scenario = load(log, "name,budget / Oak,4 / Elm,6 / Mind,10", f"keyword,oak,elm / {ROWS} / Összesen,7.8,5.2")
    assert (scenario.market.impressions, scenario.market.budgets.tolist()) == (49, [4, 6])


@pytest.mark.parametrize(
    ("log", "budgets", "shape"),
    [
        ("lot,oak,elm / r1,3.1,0.8 / r2,1.7,2.2 / r3,0.6,1.9 / r4,5.4,4.9", None, (4, 2)),
        ("id,oak,elm / 1,3.1,0.8 / 2,1.7,2.2 / 3,0.6,1.9 / 4,5.4,4.9", None, (4, 2)),
        ("thing,oak,elm / sofa,1,2 / lamp,2,1 / desk,3,3", None, (3, 2)),
        ("thing,oak,elm / sofa,1.25,2.5 / lamp,1.25,2.5", None, (2, 2)),
        ("thing,oak,elm / sofa,2,2 / lamp,2,2 / Desk,2,2 / rug,2,2", None, (4, 2)),
        ("thing,oak,elm / sofa,1,0 / lamp,0,1 / desk,1,1", None, (3, 2)),
        ("oak,elm / 1,2 / 2,1 / 3,3", None, (3, 2)),
        (f"thing,oak,elm / {ROWS} / total gym,2.4,0.3", None, (5, 2)),
        (f"thing,oak,elm / {ROWS} / total,1.1,0.9", None, (5, 2)),
        ("oak,elm,Total / 3.1,0.8,5 / 1.7,2.2,9", None, (2, 3)),
        ("oak,elm,Total / 3.1,0.8,3.9 / 1.7,2.2,3.9", "oak,1 / elm,2 / Total,7", (2, 3)),
        ("oak,elm,Total / 1,2,3.5 / 2,2,4", "oak,1 / elm,2 / Total,3", (2, 3)),
        ("id,site,oak,elm / 1,a,1,4 / 2,,2,3 / 3,b,3,2", None, (3, 2)),
        ("thing,oak,elm / sofa,0.4,0.6 / Lamp,0.5,0.5 / rug,0.6,0.4", None, (3, 2)),
        ("oak,elm,ash / 3.1,0.8,1 / 1.7,2.2,3", "oak,1 / elm,2 / ash,3", (2, 3)),
        ("oak,elm / 3.15,3.15 / 1.75,1.75 / 2.25,2.25", None, (3, 2)),
        ("oak,Madrid,Real ID,index / 3.1,0.8,0.2,0.5 / 1.7,2.2,0.3,0.1", None, (2, 4)),
    ],
)
def test_a_chance_resemblance_drops_nothing(log, budgets, shape, load):
    assert load(log, budgets).market.valuations.values.shape == shape


@pytest.mark.parametrize(
    "log", ["thing,oak / sofa,1 / lamp,2 / desk,4 / rug,7", "oak,elm / 3.1,0.8 / 1.7,2.2 / 0.6,1.9 / 5.4,4.9"]
)
def test_a_doubtful_total_is_left_to_the_user(log, load):
    with pytest.raises(InputError, match=r"row 5.*--totals drop"):
        load(log)
    assert [load(log, totals=choice).market.impressions for choice in ("keep", "drop")] == [4, 3]


@pytest.mark.parametrize("place", [0, 150, 400])
@pytest.mark.parametrize("ids", [range(400), [f"lot {k}" for k in range(400)]])
def test_a_total_anywhere_in_a_large_table(place, ids, load, small_chunks):
    frame = pd.DataFrame(np.random.default_rng(1).random((400, 2)).round(3), ids, ["oak", "elm"])
    rows = frame.to_csv(index_label="id").splitlines()
    rows.insert(place + 1, "Ukupno,{:.3f},{:.3f}".format(*frame.sum()))
    scenario = load("\n".join(rows))
    assert scenario.market.valuations.values.tolist() == frame.to_numpy().tolist()
    assert scenario.layouts[0].tables[1].rows == [[str(place + 2), "it is the sum of the other rows"]]


def test_a_name_that_adds_up_to_nothing_is_data(values):
    long = "impression,advertiser,value / 1,Shell,0.4 / 1,BP,0.3 / 2,BP,0.1 / 2,Total,0.9"
    assert values(long) == {"Shell": [0.4, 0], "BP": [0.3, 0.1], "Total": [0, 0.9]}
    assert values(long.replace("2,Total", "3,Total"))["Total"] == [0, 0, 0.9]
    timed = long.replace("impression,", "impression,time,").replace("/ 1,", "/ 1,08:00,").replace("/ 2,", "/ 2,09:00,")
    assert values(timed) == values(long)
    wide = "keyword,a,b / shell,1,2 / bp,2,1 / {},5,5"
    assert values(wide.format("suma")) == {"a": [1, 2, 5], "b": [2, 1, 5]}
    assert values(wide.format("Total")) == {"a": [1, 2], "b": [2, 1]}
