"""Find installed fonts that have the letters of a user's text."""

import contextlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties, fontManager

HOUSE_FONT = "DejaVu Sans"
_REGULAR_WEIGHT = 400


def families(*texts: str) -> list[str]:
    """Return the `fontfamily` for these texts: the house font, then as few others as their letters need."""
    return list(_cover(frozenset("".join(texts)))[0])


def drawable(text: str) -> bool:
    """Say whether installed fonts have every letter of the text."""
    return not _cover(frozenset(text))[1]


@contextlib.contextmanager
def only_outlines() -> Iterator[None]:
    """Embed fonts without their rules for setting text, which a PDF never uses and which are the slowest to subset."""
    from fontTools.subset import Options  # type: ignore[import-untyped]

    dropped = getattr(Options, "_drop_tables_default", [])
    Options._drop_tables_default = [*dropped, "GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        Options._drop_tables_default = dropped


@cache
def _cover(letters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """Return the families to use, and the letters that none of them has."""
    chosen = [HOUSE_FONT]
    missing = frozenset(letter for letter in letters if not letter.isascii() and not _has(HOUSE_FONT, letter))
    while missing:
        best = max(_installed(), key=lambda family: sum(_has(family, letter) for letter in missing))
        found = {letter for letter in missing if _has(best, letter)}
        if not found:
            break
        chosen.append(best)
        missing -= found
    return tuple(chosen), missing


@cache
def _has(family: str, letter: str) -> bool:
    file = _file(family)
    return file is not None and font_manager.get_font(file).get_char_index(ord(letter)) != 0


@cache
def _file(family: str) -> str | None:
    """Return the file that Matplotlib would draw this family with, unless it is gone, damaged or only bitmaps."""
    try:
        file = fontManager.findfont(
            FontProperties(family=[family]), fallback_to_default=False, rebuild_if_missing=False
        )
        return file if font_manager.get_font(file).scalable else None
    except (OSError, RuntimeError, ValueError):
        return None


@cache
def _installed() -> list[str]:
    """List the families, those most like the house font first."""
    # Matplotlib lists the fonts once, on its first use ever, and so knows of none that were installed later.
    known = {Path(entry.fname).resolve() for entry in fontManager.ttflist}
    for file in sorted(font_manager.findSystemFonts()):
        if Path(file).resolve() not in known:
            with contextlib.suppress(OSError, RuntimeError, ValueError):
                fontManager.addfont(file)
    names = dict.fromkeys(entry.name for entry in sorted(fontManager.ttflist, key=_unlikeness))
    # A "last resort" font claims every letter, and draws a box for each.
    return [name for name in names if "lastresort" not in name.replace(" ", "").lower()]


def _unlikeness(entry: FontEntry) -> tuple[bool, bool, bool, int, str]:
    upright = entry.style == "normal" and entry.weight in ("normal", _REGULAR_WEIGHT)
    return not upright, "Sans" not in entry.name, "Mono" in entry.name, len(entry.name), entry.name
