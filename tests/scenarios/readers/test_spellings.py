"""Files as people save them give the same market as a clean file, or a refusal that names the way out."""

import csv
import gzip
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from equilibrium import InputError
from equilibrium.markets.table import dense
from scenarios import load_scenario
from scenarios.readers.cells.numbers import NumberReader
from scenarios.readers.options import ReadOptions
from scenarios.readers.tables.profile import read_profile

WIDE = [["id", "Café", "shoes"], ["a", 1200.5, 0.25], ["b", 2.0, ""], ["c", 0.125, 3.5]]
VALUES = [[1200.5, 0.25], [2, 0], [0.125, 3.5]]
LONG = [["impression", "advertiser", "value"], *([row[0], WIDE[0][j], row[j]] for row in WIDE[1:] for j in (1, 2))]


def text(rows, delimiter=",", end="\n", number=str, word=str, quoting=csv.QUOTE_MINIMAL):
    cells = [[number(cell) if isinstance(cell, float) else word(cell) for cell in row] for row in rows]
    csv.writer(out := io.StringIO(), delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(cells)
    return out.getvalue()


def workbook(rows, above=()):
    book = openpyxl.Workbook()
    for row in [*above, *rows]:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(out := io.BytesIO())
    return out.getvalue()


def parquet(rows):
    return pd.DataFrame(rows[1:], columns=rows[0]).replace("", None).infer_objects().to_parquet()


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "clean": text,
    "utf-8 with a mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16 with tabs": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows-1252": lambda rows: text(rows).encode("cp1252"),
    "decomposed accents": lambda rows: text(rows).replace("é", "e\u0301"),
    "old mac line ends": lambda rows: text(rows, end="\r"),
    "no last line end": lambda rows: text(rows).rstrip(),
    "decimal commas": lambda rows: text(rows, ";", number=german),
    "euros": lambda rows: text(rows, ";", number=lambda x: german(x) + "\xa0€").encode("cp1252"),
    "dollars": lambda rows: text(rows, number="${:,}".format),
    "spaced thousands": lambda rows: text(rows, "|", number=lambda x: f"{x:,}".replace(",", "\u202f")),
    "exponents": lambda rows: text(rows, number="{:E}".format),
    "all quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "titles": lambda rows: "Spring plan\nExported,2024-03-01\n\n" + text(rows),
    "padded titles": lambda rows: text([["Spring plan"] + [""] * (len(rows[0]) - 1), *rows]),
    "a sep line": lambda rows: "sep=;\n" + text(rows, ";"),
    "blank rows": lambda rows: text(rows, end="\n\n") + ",,\n  \n",
    "a total": lambda rows: text([*rows, ["Total"] + [9.5] * (len(rows[0]) - 1)]),
    "units": lambda rows: text([rows[0], [""] * (len(rows[0]) - 1) + ["(USD)"], *rows[1:]]),
    "trailing delimiters": lambda rows: text([[*row, ""] for row in rows]),
    "remarks": lambda rows: text([[*row, "checked" if k else "Remarks"] for k, row in enumerate(rows)]),
    "spaces and capitals": lambda rows: text(rows, word=lambda word: f" {word.upper()} "),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "xlsx": workbook,
    "xlsx with titles": lambda rows: workbook(rows, [["Spring plan"], []]),
    "parquet": parquet,
}


def values_of(scenario):
    return dense(scenario.market.valuations.values).tolist()


@pytest.mark.parametrize("kind", SAVED)
class TestEveryReader:
    @pytest.mark.parametrize("rows", [WIDE, LONG], ids=["wide", "long"])
    def test_values(self, kind, rows, write):
        scenario = load_scenario(write("values.dat", SAVED[kind](rows)))
        assert [name.lower() for name in scenario.market.names] == ["café", "shoes"]
        assert values_of(scenario) == VALUES

    def test_budgets(self, kind, write):
        budgets = write("budgets.dat", SAVED[kind]([["advertiser", "budget"], ["shoes", 25_000.0], ["Café", 0.75]]))
        assert load_scenario(write("values.csv", text(WIDE)), budgets).market.budgets.tolist() == [0.75, 25_000]

    def test_bids_and_segments(self, kind, write):
        log = write("log.dat", SAVED[kind]([["id", "keyword"], ["1", "c"], ["2", "a"], ["3", "c"]]))
        scenario = load_scenario(log, bids=write("bids.dat", SAVED[kind]([["keyword", *WIDE[0][1:]], *WIDE[1:]])))
        assert values_of(scenario) == VALUES and scenario.market.valuations.supply.tolist() == [1, 0, 2]

    def test_profiles(self, kind, write):
        rows = [["hour", "traffic"], ["1", 1200.5], ["0", 0.25], ["2", 7.0]]
        assert read_profile(write("day.dat", SAVED[kind](rows)), ReadOptions()).tolist() == [0.25, 1200.5, 7]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_scenarios(encoding, end, write):
    toml = '[[Advertisers]]\nName = " Café "\nbudget = "$1,200.50"\nvaluation = { knots = [0, 1], values = [1, 2] }\n'
    json = '{"advertisers": [{"name": "Café", "budget": 1200.5,\n"valuation": {"knots": [0, 1], "values": [1, 2]}}]}'
    for name, content in (("a.toml", toml), ("a.json", json), ("toml.txt", toml)):
        market = load_scenario(write(name, content.replace("\n", end).encode(encoding)), impressions=1).market
        assert (market.names, market.budgets.tolist()) == (("Café",), [1200.5])


@given(st.lists(st.integers(0, 10**10), max_size=6), st.sampled_from(["{:.2f}", "{:,.2f}", "€ {:,.2f}"]), st.booleans())
def test_amounts_survive_any_style(cents, style, swapped):
    cells = [style.format(cent / 100).translate(str.maketrans(",.", ".," if swapped else ",.")) for cent in cents]
    assert NumberReader(None, {}).read(cells).tolist() == [cent / 100 for cent in cents]


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda when, form=form: when.strftime(form)
            for form in (
                *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M+02:00", "%Y/%m/%d %H:%M"),
                *("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M", "%d %b %Y %H:%M", "%B %d, %Y %H:%M"),
            )
        ),
        lambda when: str(int((when - datetime(1970, 1, 1)).total_seconds())),
        lambda when: str(int((when - datetime(1970, 1, 1)).total_seconds() * 1000)),
        lambda when: str((when - datetime(1899, 12, 30)) / timedelta(days=1)),
    ],
)
def test_dates(spell, write):
    hours = [0, 1.5, 30, 24 * 12]
    rows = [["timestamp", "shoes"], *([spell(datetime(2024, 3, 1, 11) + timedelta(hours=h)), 1.0] for h in hours)]
    scenario = load_scenario(write("log.csv", text(rows)))
    assert scenario.market.names == ("shoes",)
    assert scenario.conditions.times == pytest.approx(hours)


@pytest.mark.parametrize("save", [text, workbook, parquet])
@pytest.mark.parametrize(("heading", "clock"), [("Time", datetime.time), ("Hour", lambda when: when.hour)])
def test_a_date_and_its_time_of_day_in_two_columns(heading, clock, save, write):
    moments = datetime(2024, 3, 1, 23), datetime(2024, 3, 2, 1), datetime(2024, 3, 4, 9)
    rows = [["Date", heading, "shoes"], *([when.replace(hour=0), clock(when), 1.0] for when in moments)]
    assert load_scenario(write("log.dat", save(rows))).conditions.times.tolist() == [0, 2, 58]


@pytest.mark.parametrize(
    ("content", "flag", "settings", "values"),
    [
        ("a;b\n1.200;3\n", "--decimal", {"decimal": "comma"}, [[1200, 3]]),
        ("a\tb\n1,200\t3\n", "--decimal", {"decimal": "comma"}, [[1.2, 3]]),
        ("обувь,книги\n1,2\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [[1, 2]]),
        ("date,a\n01/02/2024,1\n02/02/2024,2\n", "--dates", {"dates": "dmy"}, [[1], [2]]),
        ("shoes,2024\n1,2\n", "--header-row 1", {"header_row": 1}, [[1, 2]]),
        ("".join(f"{k},7\n" for k in range(8)), "--column impression=1", {"columns": {"impression": 1}}, [[7]] * 8),
        ("advertiser,x,y\nshoes,1,2\n", "--transpose", {"transpose": True}, [[1], [2]]),
        (
            "lot,brand,cpm\n1,a,5\n1,b,6\n2,a,7\n",
            "--column advertiser=NAME",
            {"columns": {"impression": "lot", "advertiser": "brand", "value": "cpm"}},
            [[5, 6], [7, 0]],
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, flag, settings, values, write):
    with pytest.raises(InputError, match=flag):
        load_scenario(write("log.csv", content))
    assert values_of(load_scenario("log.csv", **settings)) == values


def test_an_assumption_is_stated(write):
    assert "Windows-1252" in load_scenario(write("log.csv", text(WIDE).encode("cp1252"))).notes[0]


def test_a_decimal_mark_settled_late_holds_from_the_start(write, small_chunks):
    with pytest.raises(InputError, match=r"row 302.*decimal point"):
        load_scenario(write("log.csv", "a\tb\n" + "1.200\t1\n" * 300 + "1,5\t1\n"))
    assert np.ravel(values_of(load_scenario("log.csv", decimal="comma")))[::2].tolist() == [1200] * 300 + [1.5]
