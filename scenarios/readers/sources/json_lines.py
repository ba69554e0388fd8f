"""JSON lines: each line is an object, and each key a column."""

import json
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium import InputError
from scenarios.readers.cells.columns import FLOAT_INTEGER_LIMIT, Chunk
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources import columnar, text
from scenarios.readers.sources.sheet import Hints, Sheet, check_size

# A bare NaN stays a word, as in other text, since it may hide a fault.
_decode = json.JSONDecoder(parse_constant=str).decode


def open_json_lines(path: Path, options: ReadOptions, hints: Hints) -> Sheet:
    """A line may lack keys, so a first pass collects them all."""
    keys, rows = dict[str, Any](), 0
    for rows, (_, record) in enumerate(_records(path, options), 1):
        keys |= record
        if len(keys) > hints.widest:
            check_size(str(path), rows, len(keys), hints.widest)

    def chunks() -> Iterator[Chunk]:
        records = _records(path, options)
        while part := dict(islice(records, max(columnar.CHUNK_CELLS // 8 // len(keys), 1))):
            yield Chunk(np.array([*part]), [_typed([record.get(key) for record in part.values()]) for key in keys])

    return columnar.sheet_of(str(path), [*keys], rows, chunks, options, "It is JSON lines.")


def _records(path: Path, options: ReadOptions) -> Iterator[tuple[int, dict[str, Any]]]:
    lines = chain.from_iterable(map(text.lines_of, text.blocks(path, options, quoted=False)))
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                yield number, _decode(line) if line.rfind("{") == 0 else _flat(_decode(line))
        except (ValueError, AttributeError, RecursionError) as error:
            cause = f" ({error.msg})" if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(f"{path}, row {number}: in JSON lines, each line is one object{cause}") from None


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """An object inside another gives columns such as user.country."""
    for key in [key for key, value in record.items() if type(value) is dict]:
        record |= {f"{key}.{inner}": value for inner, value in _flat(record.pop(key)).items()}
    return record


def _typed(cells: list[Any]) -> Any:
    others = (cell for cell in cells if cell is not None and type(cell) is not float)
    if all(type(cell) is int and abs(cell) < FLOAT_INTEGER_LIMIT for cell in others):
        return np.array(cells, float)
    return ["" if cell is None else str(cell) if type(cell) is list else cell for cell in cells]
