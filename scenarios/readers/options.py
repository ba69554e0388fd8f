"""What a user can say about a file, for the cases that the file itself leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field

ROLES = ("impression", "advertiser", "value", "time", "budget", "supply", "segment")


@dataclass(frozen=True)
class ReadOptions:
    """Each field has a command-line flag of its name. `notes` collects every assumption that a reader makes."""

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    transpose: bool = False
    columns: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def for_side_file(self) -> "ReadOptions":
        """Options for a file beside the log. Those that are kept apply only where a file is ambiguous."""
        return ReadOptions(self.encoding, self.decimal, self.dates, notes=self.notes)
