"""A scenario file's TOML or JSON, as plain data."""

import json
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from equilibrium import InputError
from equilibrium.support import checks
from scenarios.readers.options import ReadOptions
from scenarios.readers.sources import archives, text
from scenarios.readers.sources.opening import kind_of

MAX_BYTES = 256_000_000
MAX_NESTING = 32


def is_document(path: Path, options: ReadOptions) -> bool:
    """Whether a file is a scenario rather than a table: by its name, or failing that its first words."""
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    if path.is_dir() or path.suffix.lower() in (".csv", ".tsv") or suffixes & {".jsonl", ".ndjson"}:
        return False
    if kind_of(path, options) not in ("text", "json"):
        return False
    lines = text.lines_of(next(text.blocks(path, options), b""))
    filled = (line for line in lines if line.strip() and not line.lstrip().startswith("#"))
    first, second = next(filled, ""), next(filled, "")
    if re.fullmatch(r"\s*\{.*\}\s*", first) and second.lstrip().startswith("{"):
        return False
    opening = re.match(r"\s*(\{\s*(\"|$)|\[\[?[\w. ]+\]\]?\s*(#|$)|(?!sep=)\w+\s*=)", first, re.I)
    return bool(opening or suffixes & {".toml", ".json"})


def read_document(path: Path, options: ReadOptions) -> dict[str, Any]:
    archives.signature(path)
    checks.within(str(path), path.stat().st_size, MAX_BYTES, "bytes")
    # Text pasted from a web page or a word processor is indented with no-break spaces.
    content = b"".join(text.blocks(path, options)).decode().replace("\xa0", " ")
    as_json = path.suffix.lower() == ".json" or content.lstrip().startswith("{")
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats) if as_json else tomllib.loads(content)
    except RecursionError:
        raise InputError(f"{path}: nesting is past the limit of {MAX_NESTING} levels") from None
    except ValueError as error:
        hint = "; it has curly quotation marks, which must be straight" if re.search("[“”‘’]", content) else ""
        raise InputError(f"{path}: is not valid {'JSON' if as_json else 'TOML'}: {error}{hint}") from None
    if not isinstance(document, dict):
        raise InputError(f'{path}: expected a table of settings, such as {{"advertisers": [...]}}')
    level: list[Any] = [document]
    for _ in range(MAX_NESTING):
        children = (inner for outer in level for inner in (outer.values() if isinstance(outer, dict) else outer))
        level = [inner for inner in children if type(inner) in (dict, list)]
    if level:
        raise InputError(f"{path}: nesting is past the limit of {MAX_NESTING} levels")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
    return table
