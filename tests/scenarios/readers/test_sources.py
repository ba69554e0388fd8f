"""Whatever holds a table, and however large it is, the same values come out."""

import bz2
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from equilibrium import InputError, solve
from equilibrium.markets.table import dense
from scenarios import load_scenario

FRAME = pd.DataFrame(np.random.default_rng(2).random((600, 3)).round(4), columns=["oak", "elm", "ash"])


def zipped(*contents):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._part0", "")
        for k, content in enumerate(contents):
            archive.writestr(f"export/part{k}", content)
    return packed.getvalue()


PACKERS = [zipped, bz2.compress, lzma.compress, lambda content: pa.compress(content, "zstd", asbytes=True)]


def values_in(*arguments, **settings):
    return dense(load_scenario(*arguments, **settings).market.valuations.values).tolist()


@pytest.mark.parametrize("pack", PACKERS)
def test_archives(pack, write, monkeypatch):
    for content in (FRAME.to_csv(index=False).encode(), FRAME.to_parquet()):
        assert values_in(write("log.bin", pack(content))) == FRAME.to_numpy().tolist()
    with pytest.raises(InputError, match=r"cut short|not a readable"):
        load_scenario(write("log.bin", pack(FRAME.to_csv().encode())[:-40]))
    monkeypatch.setattr("scenarios.readers.sources.archives.FREE_EXPANSION", 10_000)
    with pytest.raises(InputError, match=r"expanded size.*past the limit"):
        load_scenario(write("log.bin", pack(b"1,2\n" * 100_000)))


def test_a_zip_of_several_files_needs_one_named(write):
    with pytest.raises(InputError, match=r"holds 2 files.*--sheet"):
        load_scenario(write("logs.zip", zipped("a\n1\n", "a\n2\n")))
    assert values_in("logs.zip", sheet="part1") == [[2]]


def test_a_folder_of_parquet_files(write):
    write("log/_SUCCESS", "")
    for part in range(12):
        write(
            f"log/site={part // 6}/part-{part}.parquet",
            FRAME[50 * part : 50 * part + 50].iloc[:, :: 1 - 2 * (part % 2)].to_parquet(index=False),
        )
    assert values_in("log") == FRAME.to_numpy().tolist()
    assert values_in("log", where={"site": 1}) == FRAME[300:].to_numpy().tolist()
    write("log/site=1/stray.parquet", FRAME[["oak"]].to_parquet(index=False))
    with pytest.raises(InputError, match=r"stray.parquet: its columns differ.*ash, elm"):
        load_scenario("log")


def test_a_formula_that_returns_an_empty_string_is_empty(write):
    book = openpyxl.Workbook()
    for row in (["oak", "elm"], [1, '=IF(A2>1,A2,"")'], [2, 3]):
        book.active.append(row)
    book.save(unsaved := io.BytesIO())
    with pytest.raises(InputError, match=r"row 2, column 'elm': '=IF"):
        load_scenario(write("log.xlsx", unsaved.getvalue()))
    with zipfile.ZipFile(unsaved) as before, zipfile.ZipFile("log.xlsx", "w") as after:
        for name in before.namelist():
            after.writestr(name, before.read(name).replace(b'<c r="B2">', b'<c r="B2" t="str">'))
    assert values_in("log.xlsx") == [[1, 0], [2, 3]]


@pytest.mark.parametrize(
    "style",
    [{}, {"sep": ";", "decimal": ","}, {"lineterminator": "\r\n", "quoting": 1}, {"na_rep": "NA", "sep": " "}],
)
@pytest.mark.parametrize("ids", [int, float, "0{}".format, "lot\n{}é".format])
def test_a_long_file_in_many_blocks(style, ids, write, small_chunks):
    table = FRAME.mask(FRAME < 0.1).rename(index=ids).reset_index(names="impression")
    long = table.melt("impression", var_name="advertiser").assign(remark="none")
    content = long.to_csv(index=False, **style).encode("utf-16" if "quoting" in style else "utf-8")
    scenario = load_scenario(write("log.csv", content))
    assert sparse.issparse(scenario.market.valuations.values)
    assert dense(scenario.market.valuations.values).tolist() == FRAME.mask(FRAME < 0.1, 0).to_numpy().tolist()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,nan,2", "'elm': 'nan' is not"),
        ("1,-2,2", "'elm': -2 is negative"),
        ("1,2", "has 2 cell"),
        ("1,inf,2", "'elm'"),
    ],
)
def test_a_fault_late_in_a_large_file_has_its_row(row, message, write, small_chunks):
    rows = FRAME.to_csv(index=False).splitlines()
    rows[300], rows[499] = "", row
    with pytest.raises(InputError, match=f"row 500.*{message}"):
        load_scenario(write("log.csv", "\n".join(rows)))


def test_a_large_wide_log_stays_on_disk_and_is_solved_exactly(monkeypatch, small_chunks):
    exact = solve(load_scenario(FRAME).market).multipliers
    monkeypatch.setattr("scenarios.readers.tables.store.EXACT_CELLS", 1000)
    scenario = load_scenario(FRAME)
    assert scenario.market.valuations.stored and not scenario.sampled
    assert solve(scenario.market).multipliers == pytest.approx(exact, rel=1e-7)


def test_a_long_table_may_have_more_advertisers_than_a_wide_one():
    names = [f"shop {i}" for i in range(6000)]
    log = pd.DataFrame({"impression": np.arange(6000) // 3, "advertiser": names, "value": 1.5})
    market = load_scenario(log, dict(zip(names[::-1], range(6000)))).market
    assert (market.valuations.values.nnz, market.budgets[:2].tolist()) == (6000, [5999, 5998])
