"""Locks on files. The system releases them when their process ends, however it ends, so none is ever stale."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_held: set[int] = set()


class Busy(Exception):
    """Another process or thread holds the lock."""


@contextlib.contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold the lock file `path`, which is made and removed here, or raise `Busy` at once.

    Yields False on a file system without locks, where nothing can be known about other holders.
    """
    while True:
        file = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        _held.add(file)
        with contextlib.ExitStack() as stack:
            stack.callback(_close, file)
            exclusive = _lock(file)
            # The last holder may have removed the file after we opened it. A lock on that file guards nothing.
            if not _is_at(file, path):
                continue
            try:
                yield exclusive
            finally:
                if sys.platform == "win32":
                    # Windows removes no open file, which also keeps us from removing the next holder's.
                    stack.close()
                with contextlib.suppress(OSError):
                    path.unlink()
            return


def _lock(file: int) -> bool:
    try:
        if sys.platform == "win32":
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise Busy from None
        return False
    return True


def _is_at(file: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file), path.stat())
    except FileNotFoundError:
        return False


def _close(file: int) -> None:
    if file in _held:
        _held.remove(file)
        os.close(file)


def _close_all() -> None:
    for file in list(_held):
        _close(file)


if sys.platform != "win32":
    # A forked worker would share its parent's locks, and keep them after the parent was killed.
    os.register_at_fork(after_in_child=_close_all)
