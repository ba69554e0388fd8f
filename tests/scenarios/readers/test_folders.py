"""The files of a folder are one table."""

import gzip
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from equilibrium import InputError
from scenarios import load_scenario


def oak(*arguments, **settings):
    market = load_scenario(*arguments, **settings).market
    assert market.names == ("oak", "elm")
    return market.valuations.values[:, 0].tolist()


@pytest.mark.parametrize("chunks", ["few", "many"])
def test_text_files_in_natural_order(chunks, write, request):
    if chunks == "many":
        request.getfixturevalue("small_chunks")
    for day in range(1, 13):
        frame = pd.DataFrame({"id": range(30), "oak": [day + k / 100 for k in range(30)], "elm": 0.25})
        content = frame.iloc[:, :: 1 - 2 * (day % 2 == 0)].to_csv(index=False)
        if day == 5:
            content += f"Total,{frame['oak'].sum():.2f},7.5\n"
        write(f"log/day{day}.csv" + ".gz" * (day == 3), gzip.compress(content.encode()) if day == 3 else content)
    for name, content in (("day0.csv", "id,oak,elm\n"), ("day13.csv", ""), ("README.md", "Our log"), (".hidden", "x")):
        write(f"log/{name}", content)
    assert oak("log") == pytest.approx([day + k / 100 for day in range(1, 13) for k in range(30)])
    assert "left out: README.md." in " ".join(load_scenario("log").notes)


def test_a_header_in_the_first_part_alone(write):
    write("log/part-00000", "oak,elm\n1.5,2\n")
    write("log/part-00001", "2.5,2\n")
    assert oak("log") == [1.5, 2.5]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("oak,elm\n1,2\n3,-1\n", r"b\.csv, row 3, column 'elm': -1"),
        ("oak,ash\n1,2\n", r"b\.csv: its columns differ.*ash"),
    ],
)
def test_a_fault_names_its_file(second, message, write):
    write("log/a.csv", "oak,elm\n1,2\n3,4\n")
    write("log/b.csv", second)
    with pytest.raises(InputError, match=message):
        load_scenario("log")


def test_a_null_key_of_a_subfolder_is_an_empty_cell(write):
    for name in ("oak", "__HIVE_DEFAULT_PARTITION__"):
        write(f"log/advertiser={name}/0.parquet", pd.DataFrame({"impression": [1], "value": 2.5}).to_parquet())
    with pytest.raises(InputError, match="column 'advertiser': is empty"):
        load_scenario("log")
    assert load_scenario("log", where={"advertiser": "oak"}).market.names == ("oak",)


@pytest.fixture
def delta(write):
    """Write a commit of a Delta Lake table, whose file k holds the value k."""
    for k in range(1, 5):
        write(f"log/part {k}.parquet", pd.DataFrame({"oak": [k + 0.5], "elm": 0.25}).to_parquet())

    def commit(version, added=(), removed=(), **more):
        actions = [{"remove": {"path": f"part%20{k}.parquet"}} for k in removed]
        actions += [{"add": {"path": f"part%20{k}.parquet", **more}} for k in added]
        write(f"log/_delta_log/{version:020}.json", "\n".join(map(json.dumps, actions)))

    return commit


def test_a_delta_table_is_read_without_its_removed_files(delta, folder):
    delta(0, [1, 2])
    delta(1, [3], [1])
    assert oak("log") == [2.5, 3.5]
    (folder / f"log/_delta_log/{0:020}.json").unlink()
    with pytest.raises(InputError, match="a commit is missing"):
        load_scenario("log")
    kept = pa.table({"add": [{"path": "part%202.parquet"}, {"path": "part%203.parquet"}]})
    pq.write_table(kept, f"log/_delta_log/{1:020}.checkpoint.parquet")
    delta(2, [4], [2])
    assert oak("log") == [3.5, 4.5]


def test_a_partition_of_a_delta_table_is_read_without_its_removed_files(folder):
    (folder / "log/_delta_log").mkdir(parents=True)
    names = ["region=a/1.parquet", "region=a/2.parquet", "region=b/3.parquet"]
    for k, name in enumerate(names):
        (folder / "log" / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.table({"oak": [k + 0.5], "elm": [1.5]}), folder / "log" / name)
    actions = [*({"add": {"path": name}} for name in names), {"remove": {"path": names[0]}}]
    (folder / f"log/_delta_log/{0:020}.json").write_text("\n".join(map(json.dumps, actions)))
    assert oak("log/region=a") == [1.5]


def test_a_delta_table_that_deletes_rows_inside_its_files_is_refused(delta):
    delta(0, [1, 2])
    delta(1, [1], [1], deletionVector={"cardinality": 1})
    with pytest.raises(InputError, match="marks rows as deleted"):
        load_scenario("log")
