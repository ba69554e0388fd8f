"""How names and headings are tidied and compared."""

import re
import unicodedata
from typing import Any

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u200e\u200f"))


def clean(cell: Any) -> str:
    """Return a cell as text without stray or invisible spaces. A whole float becomes 7 rather than 7.0."""
    if type(cell) is str and cell.isascii():
        return " ".join(cell.split())
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).split())


def without_point(name: str) -> str:
    """Restore an id that a program has written as a float: "7.0" becomes "7"."""
    return name[:-2] if name.endswith(".0") and name[:-2].isdecimal() else name


def name_key(cell: Any) -> str:
    """Names are the same if they differ only in letter case or stray spaces, or as 7 and 7.0."""
    return without_point(clean(cell)).casefold()


def heading_key(cell: Any) -> str:
    """Headings are the same if they differ only in case, spaces, dashes, or a unit in brackets."""
    return re.sub(r"[\s_\-]|[(\[].*[)\]]$", "", name_key(cell))


def natural_key(name: str) -> str:
    """Sorts part-2 before part-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
