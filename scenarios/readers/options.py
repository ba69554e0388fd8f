"""The settings with which a user says how to read a file. Only this module spells them as command-line flags."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from equilibrium import InputError
from scenarios.readers.file_report import FileReport

ROLES = (
    *("impression", "advertiser", "value", "time", "budget", "supply", "segment"),
    *("price", "outcome", "period", "target_cost", "daily_budget", "start", "stop"),
)
MONEY_ROLES = ("value", "price", "budget", "target_cost")
# These flags suit only one file. They go to the log if it can use them, and otherwise to the bids and the budgets.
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
# These flags are an error if they have no effect, since a misspelt one would leave wrong numbers in the market.
_REFUSED = ("time_format", "where", "ignore", "scale")
FLAGS = ("transpose", *_NEEDS)


def flag(key: str, value: object = None) -> str:
    """Spell a setting as the command line takes it."""
    name = "--" + ("column" if key == "columns" else key.replace("_", "-"))
    return name if value is None else f"{name} {shlex.quote(str(value))}"


def role_flags(**columns: object) -> str:
    """Spell the flags that give each role to a column, by the column's name."""
    return " ".join(flag("columns", f"{role}={name}") for role, name in columns.items())


@dataclass(frozen=True)
class ReadOptions:
    """The user's settings, one field for each of `FLAGS`, and what the readers need to know beside them.

    file          which file is being read: "log", "bids", "advertisers" or "profile"
    is_side_file  the file accompanies a log, so a column that the user named may be in the log instead
    recorded      when a run is replayed, the layout of each file; `record` is the manifest's entry that holds them
    release       the release that made the replayed run, if it is too old to have recorded layouts
    first_row     the row at which a recorded table without a header starts

    The readers fill in the rest: `notes` of what they assumed, the `reports` and `layouts` of each file, and `used`,
    which has the flag, its role or column, and the file for each flag that took effect.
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
        """Return the options for a file that accompanies the log, without the flags that the log has `taken`."""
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
