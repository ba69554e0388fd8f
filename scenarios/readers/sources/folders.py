"""A folder of files, read one after another as one table."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from equilibrium import InputError
from scenarios.readers.cells.columns import Chunk
from scenarios.readers.cells.names import name_key, natural_key
from scenarios.readers.file_report import first_few
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources import archives
from scenarios.readers.sources.sheet import Hints, NoRows, Sheet, WantedColumns

# The names of files that hold tables. One with no extension must have a number, as part-00000 does.
_TABLE_NAME = re.compile(
    r"(?i)(?!readme|licen[cs]e)(.*\.([ct]sv|tab|txt|dat|log|(nd)?jsonl?|xlsx|\d+)|[^.]*\d[^.]*)(\.(gz|bz2|xz|zst|zip))?"
)
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
_EXPORT = "export the table as plain Parquet"


def files_of(path: Path) -> list[Path]:
    """The file itself, or a folder's tables in natural order: its Parquet files, if it has any."""
    if not path.is_dir():
        archives.signature(path)
        return [path]
    if (path / ".hoodie").is_dir() or any(path.glob("metadata/*.metadata.json")):
        raise InputError(f"{path}: is an Iceberg or Hudi table, which keeps rows that were deleted; {_EXPORT}")
    inside, table = _inside(path), path.resolve()
    while "=" in table.name and not (table / "_delta_log").is_dir():
        table = table.parent
    if (table / "_delta_log").is_dir():
        live = [file for file in _live_files(table) if file.is_relative_to(path.resolve())]
        inside = [path / file.relative_to(path.resolve()) for file in live]
    parquet = [file for file in inside if file.suffix == ".parquet" or archives.signature(file)[:4] == archives.PARQUET]
    if not (files := parquet or [file for file in inside if _TABLE_NAME.fullmatch(file.name)]):
        raise InputError(f"{path}: is not a regular file, nor a folder of tables")
    return sorted(files, key=lambda file: natural_key(str(file)))


def _inside(folder: Path) -> list[Path]:
    """List a folder's files, except hidden ones, metadata such as _SUCCESS, and a spreadsheet's ~ lock files."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return [file for file in files if not any(part[0] in "._~" for part in file.relative_to(folder).parts)]


def _live_files(folder: Path) -> list[Path]:
    """The files that a Delta Lake table's log has added and not removed, from its latest checkpoint on."""
    import pyarrow.parquet as pq

    log = sorted((folder / "_delta_log").glob("[0-9]" * 20 + ".*"))
    latest = max((file.name[:20] for file in log if re.search(r"\.checkpoint.*\.parquet$", file.name)), default="")
    commits = [file for file in log if file.name[20:] == ".json" and file.name[:20] > latest]
    live: dict[tuple[str, str], bool] = {}
    try:
        if any(int(file.stem) != number for number, file in enumerate(commits, int(latest or -1) + 1)):
            raise ValueError("a commit is missing")
        actions = [row for file in log if file.match(f"{latest}.*parquet") for row in pq.read_table(file).to_pylist()]
        actions += [json.loads(line) for file in commits for line in file.read_bytes().splitlines() if line]
        for action in actions:
            settings = dict((action.get("metaData") or {}).get("configuration") or {})
            if action.get("sidecar") or settings.get("delta.columnMapping.mode", "none") != "none":
                raise ValueError("it uses column mapping or sidecar files")
            if change := action.get("add") or action.get("remove"):
                live[unquote(change["path"]), str(change.get("deletionVector") or "")] = bool(action.get("add"))
        names = [name for (name, _), added in live.items() if added]
        if any(deletions and added for (_, deletions), added in live.items()):
            raise ValueError("it marks rows as deleted inside its files")
        if lost := [name for name in names if not (folder / name).is_file() or re.search(r"^/|\.\./", name)]:
            raise ValueError(f"it lacks {first_few(lost)}")
    except (ValueError, LookupError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(f"{folder}: is a Delta Lake table that cannot be read ({error}); {_EXPORT}") from None
    return [folder / name for name in names]


def open_folder(folder: Path, options: ReadOptions, hints: Hints, open_file: Callable[..., Sheet]) -> Sheet:
    """Columns are matched by heading. A subfolder named like region=north adds a column."""
    files = files_of(folder)

    def parts(options: ReadOptions, hints: Hints, start: int) -> Iterator[tuple[int, Sheet, dict[str, str]]]:
        for place, file in enumerate(files[start:], start):
            try:
                part = open_file(file, options, hints)
            except NoRows:
                continue
            pairs = (map(unquote, name.split("=", 1)) for name in file.relative_to(folder).parts[:-1] if "=" in name)
            yield place, part, {key: value.replace(_NULL_KEY, "") for key, value in pairs if key not in part.names}

    if (opened := next(parts(options, hints, 0), None)) is None:
        raise NoRows(f"{folder}: has no rows")
    start, first, partition = opened
    sheet = replace(first, label=str(folder), names=[*first.names, *partition], left_out={}, opening={})
    keys = [*map(name_key, sheet.names)]
    later_hints = hints._replace(advertisers={*keys[: len(first.names)]} - {""} if first.headed else (), later=True)
    later_options = options if first.headed or first.left_out else replace(options, header_row=0)

    def chunks(wanted: WantedColumns | None) -> Iterator[Chunk]:
        done = 0
        for _, part, added in chain([opened], parts(later_options, later_hints, start + 1)):
            names = first.names if not part.headed and len(part.names) == len(first.names) else part.names
            if sorted(own := [*map(name_key, [*names, *added])]) != sorted(keys):
                odd = first_few(sorted({*own} ^ {*keys}))
                remedy = "give all files the same columns, and keep other tables out of the folder"
                raise InputError(f"{part.label}: its columns differ from those of {first.short}: {odd}; {remedy}")
            order = range(len(keys)) if own == keys else [own.index(key) for key in keys]
            sheet.files[done], part.reader, last = part.label, sheet.reader, 0
            asked = wanted and WantedColumns(*([order[j] for j in kind if order[j] < len(names)] for kind in wanted))
            for chunk in part.chunks(asked if asked and any(asked) else None):
                columns = [*chunk.columns, *(pa.repeat(value, len(chunk.rows)) for value in added.values())]
                yield Chunk(chunk.rows + done, [columns[j] for j in order])
                last = int(chunk.rows[-1])
            sheet.left_out |= {row + done: why for row, why in part.left_out.items()}
            done += max([last, *part.left_out])

    sheet.first, sheet.rest = next(chunks(None)), lambda wanted: islice(chunks(wanted), 1, None)
    sheet.key_columns |= dict.fromkeys(range(len(first.names), len(keys)), "it names the subfolders")
    sheet.facts = [f"It is a folder of {len(files):,} file(s), of which {first.short} is the first.", *first.facts]
    if others := sorted(file.name for file in {*_inside(folder)} - {*files} if file.suffix != ".parquet"):
        sheet.note(f"these files are no part of the table, and were left out: {first_few(others)}.")
    return sheet
