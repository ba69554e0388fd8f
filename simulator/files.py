"""Write files atomically: they appear whole or not at all, even if the process is killed.

Files are written in a hidden scratch folder beside their destination, which its process keeps locked. Whoever next
writes there clears the scratch folders that nobody holds, and rolls back any exchange of files that was cut short.
"""

import errno
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from equilibrium import InputError

# Names read from a journal or a manifest must match this, so that none leads out of its folder.
RESULT_NAME = re.compile(r"(figures/)?[\w-]+\.\w+")
_SCRATCH_NAME = re.compile(r"\.pacelab-[0-9a-f]{16}\.partial")
# How a file system, such as some network drives, says that it has no locks.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


class Busy(Exception):
    """Another process or thread holds the lock."""


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold the lock file `path`, which is made and removed here, or raise `Busy` at once.

    The system releases the lock when its process ends, however it ends, and a forked child does not inherit it.
    On a file system without locks this yields False, as nothing can then be known about other holders.
    """
    from filelock import FileLock, Timeout

    # A soft lock is only a file, and a killed process would leave it behind.
    lock = FileLock(path, blocking=False, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise Busy from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        yield lock.is_locked
    finally:
        # The file must go before the release, or it might be the next holder's. On Windows, the release removes it.
        with suppress(OSError):
            path.unlink()
        lock.release()


class Scratch:
    """A hidden folder inside `folder`. Files are written under `new`, and then exchanged for the folder's own."""

    def __init__(self, path: Path) -> None:
        self.path, self.folder = path, path.parent
        self.new, self._old, self._journal = path / "new", path / "old", path / "journal.json"

    def write(self, name: str, content: bytes) -> None:
        """Write a new file through to the disk, which is when some systems first report that it is full."""
        with naming(self.folder / name):
            (self.new / name).parent.mkdir(parents=True, exist_ok=True)
            _write(self.new / name, content)

    def put(self, name: str, content: bytes) -> None:
        """Write one file, and move it into the folder at once."""
        self.write(name, content)
        with naming(self.folder / name):
            _move(self.new / name, self.folder / name)

    def exchange(self, old: Sequence[str], new: Sequence[str]) -> None:
        """Take the `old` files out of the folder, and then move the `new` ones in, so that the two never mix.

        The exchange is committed by deleting its journal. Until then, `discard` rolls it back.
        """
        with naming(self.folder):
            _write(self._journal, json.dumps({"old": old, "new": new}).encode())
        for name in old:
            if os.path.lexists(self.folder / name):
                with naming(self.folder / name):
                    _move(self.folder / name, self._old / name)
        for name in new:
            with naming(self.folder / name):
                _move(self.new / name, self.folder / name)
        self._journal.unlink()

    def discard(self) -> None:
        """Roll back an unfinished exchange, and delete what was written. This may itself be cut short and repeated."""
        try:
            journal = json.loads(self._journal.read_bytes())
            old, new = (list(filter(RESULT_NAME.fullmatch, journal[side])) for side in ("old", "new"))
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            old, new = [], []
        for names, source, destination in ((new, self.folder, self.new), (old, self._old, self.folder)):
            for name in reversed(names):
                if os.path.lexists(source / name) and not os.path.lexists(destination / name):
                    _move(source / name, destination / name)
        self._journal.unlink(missing_ok=True)
        for part in (self.new, self._old):
            shutil.rmtree(part, ignore_errors=True)


@contextmanager
def scratch_in(folder: Path) -> Iterator[Scratch]:
    """Clear what dead processes left in `folder`, and hold a new scratch folder there."""
    _clear_leftovers(folder)
    with ExitStack() as stack:
        while True:
            scratch = Scratch(folder / f".pacelab-{uuid.uuid4().hex[:16]}.partial")
            scratch.path.mkdir()
            stack.callback(remove_if_empty, [scratch.path])
            # Until it is locked, another process may take the folder for a leftover.
            with suppress(Busy, FileNotFoundError):
                stack.enter_context(locked(scratch.path / "lock"))
                break
        stack.callback(scratch.discard)
        scratch.new.mkdir()
        yield scratch


def _clear_leftovers(folder: Path) -> None:
    """Discard the scratch folders in `folder` that no process holds."""
    for path in folder.glob(".pacelab-*.partial"):
        with suppress(Busy, OSError):
            if _SCRATCH_NAME.fullmatch(path.name) and not path.is_symlink():
                with locked(path / "lock") as abandoned:
                    if abandoned:
                        Scratch(path).discard()
                path.rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to. That file takes the place of `path` if the block ends well."""
    with ExitStack() as stack:
        with naming(path):
            partial = stack.enter_context(scratch_in(path.parent)).new / path.name
        with naming(path, instead_of=partial):
            yield partial
            with partial.open("ab") as file:
                os.fsync(file.fileno())
            os.replace(partial, path)


@contextmanager
def naming(path: Path, instead_of: Path | None = None) -> Iterator[None]:
    """Report an `OSError` as being about `path`. With `instead_of`, one about a file other than that is left alone."""
    try:
        yield
    except OSError as error:
        unrelated = instead_of is not None and str(error.filename or instead_of) != str(instead_of)
        if unrelated or isinstance(error, BrokenPipeError):
            raise
        raise OSError(error.errno, os.strerror(error.errno) if error.errno else str(error), str(path)) from error


def make_folder(path: Path, what: str) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{what}: {path} cannot be a folder, since a file is in the way") from None


def remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.replace(source, destination)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        # A subfolder is a link to another disk.
        with replacing(destination) as partial:
            shutil.copyfile(source, partial)
        source.unlink()
