"""Whatever holds a table, and however large it is, the same values come out."""

import bz2
import io
import json
import lzma
import re
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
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
    monkeypatch.setattr("scenarios.readers.tables.row_file.EXACT_CELLS", 1000)
    scenario = load_scenario(FRAME)
    assert scenario.market.valuations.stored and not scenario.sampled
    assert solve(scenario.market).multipliers == pytest.approx(exact, rel=1e-7)


def test_a_long_table_may_have_more_advertisers_than_a_wide_one():
    names = [f"shop {i}" for i in range(6000)]
    log = pd.DataFrame({"impression": np.arange(6000) // 3, "advertiser": names, "value": 1.5})
    market = load_scenario(log, dict(zip(names[::-1], range(6000)))).market
    assert (market.valuations.values.nnz, market.budgets[:2].tolist()) == (6000, [5999, 5998])


def test_formulas_that_were_never_computed_are_no_zeros(write):
    book = openpyxl.Workbook()
    for row in (["oak", "elm"], [1.5, "=A2*2"], [2.5, "=A3*0"]):
        book.active.append(row)
    book.save(unsaved := io.BytesIO())

    def saved(first, asks_to_compute):
        with zipfile.ZipFile(unsaved) as before, zipfile.ZipFile("log.xlsx", "w") as after:
            for name in before.namelist():
                content = re.sub(rb"(\*2</f>)<v ?/>|(\*2</f>)<v></v>", rb"\1\2<v>%d</v>" % first, before.read(name))
                content = re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", content)
                after.writestr(name, content if asks_to_compute else content.replace(b'fullCalcOnLoad="1"', b""))
        return "log.xlsx"

    with pytest.raises(InputError, match=r"row 2, column 'elm': '=A2\*2' is a formula whose result was never saved"):
        load_scenario(saved(0, True))
    assert values_in(saved(3, True)) == [[1.5, 3], [2.5, 0]]
    assert values_in(saved(0, False)) == [[1.5, 0], [2.5, 0]]


@pytest.mark.parametrize("kind", [pa.decimal128(19), pa.decimal128(38, 9), pa.uint64(), pa.string()])
def test_ids_of_19_digits_stay_apart(kind, folder):
    ids = pa.array([str(9_300_000_000_000_000_000 + k) for k in range(3)]).cast(kind)
    values = pa.array(["1", "2", "3"]).cast(pa.decimal128(5, 2))
    table = pa.table({"impression": ids, "advertiser": ["oak", "elm", "oak"], "value": values})
    pq.write_table(table, "log.parquet")
    for source in ("log.parquet", table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert values_in(source) == [[1, 0], [0, 2], [3, 0]]


def test_leading_zeros_tell_ids_apart_in_any_block(write, small_chunks):
    rows = [f"{k},oak,1" for k in range(400)] + ["007,elm,2", "+7,elm,3", "7,elm,4"]
    values = values_in(write("log.csv", "\n".join(["impression,advertiser,value", *rows])))
    assert (len(values), values[7], values[-2:]) == (402, [1, 4], [[0, 2], [0, 3]])


def test_a_saved_index_is_no_advertiser(folder):
    frame = FRAME[:4].set_axis(pd.MultiIndex.from_arrays([[3, 3, 1, 1], [2, 5, 2, 4]]))
    frame.to_parquet("levels.parquet")
    frame.rename_axis(["shop", "lot"]).to_parquet("named.parquet")
    FRAME[:4].assign(__null_dask_index__=[0, 1, 0, 1]).to_parquet("dask.parquet", index=False)
    for source in (frame, frame.rename_axis(["shop", "lot"]), "levels.parquet", "named.parquet", "dask.parquet"):
        assert values_in(source) == FRAME[:4].to_numpy().tolist()


class Foreign:
    """A frame that, like one of Polars, offers its columns to Arrow, with text as views."""

    def __init__(self, **columns):
        texts = {name: pa.array(own, pa.string_view()) for name, own in columns.items() if isinstance(own[0], str)}
        self.table = pa.table(columns | texts)
        self.shape, self.__arrow_c_stream__ = self.table.shape, self.table.__arrow_c_stream__


def test_other_frames_keep_their_names_and_dates():
    columns = {"day": [date(2024, 5, 1), date(2024, 5, 3)], "site": ["a", "b"], "oak": [1.5, None], "elm": [2, 3]}
    budgets = Foreign(advertiser=["elm", "oak"], budget=[1, 2])
    for source in (Foreign(**columns), pa.table(columns), pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)):
        scenario = load_scenario(source, budgets)
        assert (scenario.market.names, scenario.market.budgets.tolist()) == (("oak", "elm"), [2, 1])
        assert (values_in(source), scenario.conditions.times.tolist()) == ([[1.5, 2], [0, 3]], [0, 48])


@pytest.mark.parametrize("name", ["log.jsonl", "log.json", "log.txt"])
def test_json_lines(name, write, small_chunks):
    records = [{"id": 2**63 + k, "user": {"says": 'a "b'}, "oak": k + 0.5, "elm": None} for k in range(300)]
    write(name, "\n".join(map(json.dumps, [*records, {"id": 1, "ash": 2}])) + "\n\n")
    assert load_scenario(name).market.names == ("oak", "elm", "ash")
    assert values_in(name) == [*([k + 0.5, 0, 0] for k in range(300)), [0, 0, 2]]
    with pytest.raises(InputError, match="row 3: in JSON lines, each line is one object"):
        load_scenario(write(name, '{"oak": 1}\n{"oak": 2}\n{"oak": \n'))


def saved_by(save):
    save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        saved_by(lambda file: np.save(file, FRAME.to_numpy())),
        saved_by(lambda file: np.save(file, np.arange(3000, dtype=np.int16) % 200)),
        saved_by(FRAME.to_feather),
        saved_by(FRAME.to_pickle),
        np.random.default_rng(1).bytes(3000),
    ],
    ids=["floats", "small integers", "feather", "pickle", "noise"],
)
def test_a_binary_file_is_refused_as_one(content, write):
    with pytest.raises(InputError, match="is not text, but a binary file"):
        load_scenario(write("log.dat", content))


@pytest.mark.parametrize("lines", [2, 6, 40])
def test_a_quoted_cell_of_many_lines(lines, write, small_chunks):
    frame = FRAME[:100].assign(copy='Buy, "now"\n' * lines)
    assert values_in(write("log.csv", frame.to_csv(index=False))) == FRAME[:100].to_numpy().tolist()


@pytest.mark.parametrize("rows", ['"a,1,2\nb,3,4\nc,5,6\n', 'a,1,2\n",3,4\n",5,6\n', '"a,1,2\n"b,3,4\n'])
def test_a_stray_quote_swallows_no_rows(rows, write):
    with pytest.raises(InputError, match="quotation mark is never closed"):
        load_scenario(write("log.csv", "thing,oak,elm\n" + rows))


@pytest.mark.parametrize(("columns", "limit"), [(900_000, "5,000 advertisers"), (1_000_001, "1,000,000")])
def test_too_many_columns_are_refused_before_their_cells_are_examined(columns, limit, write, monkeypatch):
    monkeypatch.delattr("scenarios.readers.sources.delimited.find_table")
    with pytest.raises(InputError, match=f"{columns:,} columns is past the limit of {limit}"):
        load_scenario(write("log.csv", ("1," * (columns - 1) + "2\n") * 2))


def test_a_pdf_is_refused_as_one(write):
    with pytest.raises(InputError, match="is a PDF"):
        load_scenario(write("report.pdf", b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n1 0 obj\n<< /Type /Catalog >>\nendobj\n"))


def test_a_bare_nan_in_json_lines_is_no_empty_cell(write):
    log = write("log.jsonl", '{"oak": 0.5, "elm": NaN}\n{"oak": null, "elm": 2}\n')
    with pytest.raises(InputError, match=r"row 1, column 'elm'.*NaN"):
        load_scenario(log)
    assert load_scenario(log, na="NaN").market.total_values.tolist() == [0.5, 2]
