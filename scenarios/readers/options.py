"""What a user can say about a file, and how that is spelt on the command line. No other reader spells a flag."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from equilibrium import InputError
from scenarios.readers.accounts import FileReport

ROLES = (
    *("impression", "advertiser", "value", "time", "budget", "supply", "segment"),
    *("price", "outcome", "period", "target_cost", "daily_budget", "start", "stop"),
)
MONEY_ROLES = ("value", "price", "budget", "target_cost")
# These describe one file, so they go to the log if it can use them, and otherwise to the files beside it.
OF_ONE_FILE = ("delimiter", "header_row", "sheet")
# Why each flag may have no effect.
_NEEDS = {
    "encoding": "no file is text in a code page",
    "decimal": "no number can be read in two ways",
    "dates": "no date can be read in two orders",
    "delimiter": "no file is delimited text",
    "header_row": "no file is delimited text or a workbook, and other kinds name their own columns",
    "sheet": "no file is a workbook or a zip archive",
    "columns": "no table of this shape has that role, or none has that column",
    "na": "no cell of numbers holds it",
    "totals": "no row or column looks like a total",
    "time_format": "no column was read as the time",
    "where": "no table has that column",
    "ignore": "no table has that column",
    "scale": "no column was read in that role",
}
# No release has accepted these without effect, and a misspelt one would leave the wrong numbers in the market.
_REFUSED = ("time_format", "where", "ignore", "scale")
FLAGS = ("transpose", *_NEEDS)


def flag(key: str, value: object = None) -> str:
    """A setting as the command line takes it."""
    name = "--" + ("column" if key == "columns" else key.replace("_", "-"))
    return name if value is None else f"{name} {shlex.quote(str(value))}"


def role_flags(**columns: object) -> str:
    """The flags that give these roles to these columns."""
    return " ".join(flag("columns", f"{role}={name}") for role, name in columns.items())


@dataclass(frozen=True)
class ReadOptions:
    """Each of `FLAGS` is a field. These say which file is read, and how an earlier run read it:

    file       "log", "bids", "advertisers" or "profile"
    beside     the file stands beside a log, so a column that the user named may be in the log instead
    recorded   the layout of each file, if a run is replayed, and the whole `record` that they come from
    release    the release that made that run, if it recorded no layout
    first_row  where a recorded table without a header starts

    The readers fill in the others: `notes` of what they assumed, the `reports` and `layouts` of each file, and the
    flags `used`, each with its role or column and its file.
    """

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    transpose: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    na: Sequence[str] = ()
    totals: str | None = None
    scale: Mapping[str, float] = field(default_factory=dict)
    time_format: str | None = None
    file: str = "log"
    is_side_file: bool = False
    recorded: Mapping[str, Any] = field(default_factory=dict)
    record: Any = None
    release: str | None = None
    first_row: int = 0
    notes: list[str] = field(default_factory=list)
    reports: dict[str, FileReport] = field(default_factory=dict)
    layouts: dict[str, Any] = field(default_factory=dict)
    used: set[tuple[str, str, str]] = field(default_factory=set)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def use(self, name: str, key: str = "") -> None:
        self.used.add((name, key, self.file))

    def files_using(self, name: str, key: str = "") -> set[str]:
        """The files on which a flag took effect."""
        return {file for *own, file in self.used if own == [name, key]}

    def for_side_file(self, file: str, taken: Collection[str] = OF_ONE_FILE, **changes: Any) -> "ReadOptions":
        """Options for a file beside the log, without the flags that the log has `taken`."""
        unset: dict[str, Any] = dict.fromkeys(taken) | {"transpose": False, "time_format": None, "is_side_file": True}
        return replace(self, file=file, **(unset | changes))

    def warn_of_unused(self) -> None:
        for name, cause in _NEEDS.items():
            given = getattr(self, name)
            for key in [] if given is None else [""] if isinstance(given, str | int) else given:
                if self.files_using(name, key) or (name == "columns" and given[key].lower() == "none"):
                    continue
                spelt = flag(name, f"{key}={given[key]}" if name == "columns" else key or given)
                if name in _REFUSED:
                    raise InputError(f"{spelt}: has no effect here, since {cause}")
                self.note(f"{spelt} has no effect here, since {cause}.")
