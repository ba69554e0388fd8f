"""Clear the hidden traces of a killed earlier release. It took no locks, so other signs must show that it ended."""

import os
import re
import shutil
import signal
import sys
import time
from pathlib import Path

_UNFINISHED = re.compile(r"\.[0-9a-f]{12}4[0-9a-f]{19}\.partial")
_FOLDER = re.compile(r"\.[a-z0-9_]{8}\.partial")
_FINISHED = re.compile(r"trace-policy-\d+-seed-\d+\.parquet")
# A live run adds to its trace every few seconds, and draws its report within minutes of the last row.
_QUIET_SECONDS = 3600


def clear_unlocked(path: Path) -> None:
    """Remove `path` if it is an unfinished trace or a folder of traces alone, and its writer has ended."""
    in_folder = bool(_FOLDER.fullmatch(path.name)) and path.is_dir()
    files = list(path.iterdir()) if in_folder else [path]
    unfinished = [file for file in files if _UNFINISHED.fullmatch(file.name)]
    named_so = all(file in unfinished or _FINISHED.fullmatch(file.name) for file in files)
    if not (files and named_so and all(map(_is_parquet, files))):
        return
    quiet = all(time.time() - file.stat().st_mtime > _QUIET_SECONDS for file in files)
    in_use = [_is_open(file) for file in unfinished]
    if True not in in_use and (quiet or False in in_use):
        shutil.rmtree(path) if in_folder else path.unlink()


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _is_open(path: Path) -> bool | None:
    """Say whether a process has the file open, or None if that cannot be known. Linux refuses to lease such a file."""
    if sys.platform != "linux":
        return None
    import fcntl

    file = os.open(path, os.O_RDONLY)
    try:
        # The default signal for a broken lease would end this process; this one is ignored.
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return True if isinstance(error, BlockingIOError) else None
    finally:
        os.close(file)
    return False
