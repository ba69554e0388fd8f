"""Replace a folder's results all at once, and never a file that is not ours.

Each folder of results has a manifest that lists the files written there. Only those are ever replaced or removed.
"""

import json
import os
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from equilibrium import InputError
from scenarios.reports.terminal import show_notes
from simulator.files import RESULT_NAME, Busy, Scratch, locked, naming, remove_if_empty, replacing, scratch_in

FORMAT = 1
_ANOTHER_FOLDER = "choose another folder with --out"


def version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        partial.write_bytes(content)


class ResultsFolder:
    """A folder of results whose manifest is the file `manifest`.

    `subject` goes into the manifest, and says what was run. Replacing the results of another subject prints a note.
    """

    def __init__(self, path: str | Path, manifest: str, subject: Mapping[str, Any] | None = None) -> None:
        self.path, self.manifest = Path(path), Path(path) / manifest
        self.subject = json.loads(json.dumps(subject or {}, default=str))
        self._scratch: Scratch | None = None
        self._earlier: dict[str, Any] = {}

    @contextmanager
    def held(self, names: Iterable[str] = ()) -> Iterator[Scratch]:
        """Lock the folder against other commands, from before the work until its results are published.

        This refuses at once if the files `names` could not be written. It yields a scratch folder for large files.
        """
        if self._scratch:
            self.check(names)
            yield self._scratch
            return
        self._check_writable(self.manifest)
        with ExitStack() as stack:
            places = [self.path / "figures", self.path, *self.path.parents]
            stack.callback(remove_if_empty, [place for place in places if not os.path.lexists(place)])
            try:
                with naming(self.path):
                    self.path.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(locked(self.path / ".pacelab.lock"))
                    scratch = stack.enter_context(scratch_in(self.path))
            except Busy:
                cause = "another pacelab command is writing there; wait for it to end, or"
                raise InputError(f"{self.path}: {cause} {_ANOTHER_FOLDER}") from None
            self.check(names)
            self._earlier = self._stored()
            self._announce()
            self._scratch = scratch
            try:
                yield scratch
            except OSError as error:
                # The user knows a file by the name that it was to have.
                if (written := Path(str(error.filename))).is_relative_to(scratch.new):
                    error.filename = str(self.path / written.relative_to(scratch.new))
                raise
            finally:
                self._scratch = None

    def check(self, names: Iterable[str]) -> None:
        """Refuse if these files could not be written."""
        owned = set(self._stored().get("files", ()))
        for name in names:
            destination = self.path / name
            if os.path.lexists(destination) and (name not in owned or destination.is_dir()):
                raise InputError(f"{destination}: exists and was not written by this command; {_ANOTHER_FOLDER}")
            self._check_writable(destination)

    def publish(self, files: Mapping[str, bytes | Path], details: Mapping[str, Any]) -> None:
        """Replace the results with `files`, or fail and leave them as they were. A file given as a path is moved."""
        with self.held(files) as scratch:
            for name, content in files.items():
                if isinstance(content, Path):
                    os.replace(content, scratch.new / name)
                else:
                    scratch.write(name, content)
            scratch.write(self.manifest.name, _manifest(files, {**self.subject, **details}))
            if self._stored() not in ({}, self._earlier):
                cause = "another command has written its results there meanwhile, and they were kept"
                raise InputError(f"{self.path}: {cause}; run this one again, or {_ANOTHER_FOLDER}")
            # The manifest leaves first and arrives last, so the files that it lists are always there.
            earlier = [name for name in self._earlier.get("files", ()) if not (self.path / name).is_dir()]
            scratch.exchange([self.manifest.name, *earlier], [*files, self.manifest.name])

    def _announce(self) -> None:
        if self._earlier and not self.subject:
            show_notes([f"This replaces the earlier results in {self.path}."])
        elif self._earlier and any(self._earlier.get(key) != own for key, own in self.subject.items()):
            show_notes([f"This replaces the earlier results in {self.path}, of another scenario or other settings."])

    def _check_writable(self, destination: Path) -> None:
        nearest = next(parent for parent in destination.absolute().parents if os.path.lexists(parent))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise InputError(f"{self.path}: cannot write there, as {nearest} is not a writable folder")

    def _stored(self) -> dict[str, Any]:
        """Read the manifest, which is empty if there is none."""
        if not os.path.lexists(self.manifest):
            return {}
        try:
            stored = json.loads(self.manifest.read_bytes(), parse_constant=str)
            if stored["generator"] == "pacelab":
                return stored | {"files": list(filter(RESULT_NAME.fullmatch, stored["files"]))}
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            pass
        raise InputError(f"{self.manifest}: exists and was not written by pacelab; {_ANOTHER_FOLDER}")


def _manifest(names: Iterable[str], details: Mapping[str, Any]) -> bytes:
    versions = {"python": platform.python_version()} | {
        name: version(name) for name in ("pacelab", "numpy", "scipy", "numba", "simpy")
    }
    manifest = {"format": FORMAT, "generator": "pacelab", "versions": versions, "files": sorted(names)}
    return json.dumps(manifest | {"complete": True, **details}, indent=1).encode()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """CSV at full precision. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    text = table.assign(**{name: table[name].map(inert) for name in table.select_dtypes(exclude="number")})
    content = text.rename(columns=inert).to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without.
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")
