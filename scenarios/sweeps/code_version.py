"""Digests that name a sweep's stored work, and the version of the code that did it."""

import hashlib
import json
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium.support.arguments import PACKAGES


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


@cache
def code_digest() -> str:
    """A digest of pacelab's source and of NumPy's version, since random streams may differ between versions."""
    folders = [Path(str(resources.files(package))) for package in PACKAGES]
    sources = [
        file.read_text("utf-8") for folder in folders for file in sorted(folder.rglob("*.py"), key=Path.as_posix)
    ]
    return digest([np.__version__, sources])
