"""What a run records of how its files were read, so that its replay guesses nothing."""

import json
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from pydantic import TypeAdapter, ValidationError

from equilibrium import InputError
from scenarios.loading.schema import ScenarioSpec
from scenarios.readers.layout.layout import Layout
from scenarios.readers.options import FLAGS, ReadOptions
from scenarios.readers.sources.columnar import IN_MEMORY

_DIFFERENCES = {
    "0.1.0": "Results differ from the run's where that release misread a header or a time zone.",
    "0.2.0": "Results differ from the run's where that release misread a header or a time zone, took a row or a column "
    "of data for a total, or multiplied outcomes by their supply. To read the files afresh, run them directly.",
}


def record(spec: ScenarioSpec, options: ReadOptions) -> dict[str, Any]:
    """Return what a run's manifest stores under `layout`."""
    kept = json.loads(json.dumps({"settings": _settings(spec), "used": sorted(options.used), "files": options.layouts}))
    return kept | {"checksum": _checksum(kept)}


def recall(manifest: dict[str, Any], options: ReadOptions, label: str) -> ReadOptions:
    """Return the options that read the files in the same way as the run of this manifest did."""
    if isinstance(log := manifest["scenario"].get("log"), dict) and PurePath(log["path"]).name == IN_MEMORY:
        raise InputError(f"{label}: this run's log was a frame or an array, which was not saved; save it and run that")
    if (stored := manifest.get("layout")) is None:
        # The key `reference` came with 0.2.0. It is surer than the manifest's versions, which depend on the install.
        release = "0.2.0" if "reference" in manifest["scenario"] else "0.1.0"
        if manifest["scenario"].get("log"):
            options.note(
                f"This run recorded no layout, so its headings have the roles and units that {release} gave them. "
                + _DIFFERENCES[release]
            )
        return replace(options, release=release)
    with suppress(ValidationError, LookupError, TypeError):
        if stored["checksum"] == _checksum({key: stored[key] for key in ("settings", "used", "files")}):
            layouts = TypeAdapter(dict[str, Layout]).validate_python(stored["files"])
            return replace(options, recorded=layouts, record=stored)
    raise InputError(f"{label}: its layout is damaged or was edited; run the files that it names instead")


def options_for(spec: ScenarioSpec, options: ReadOptions) -> ReadOptions:
    """Drop the recorded layouts from `options` if the settings under which they were decided have changed."""
    if options.record and options.record["settings"] != _settings(spec):
        options.note("The settings differ from those of the run, so its files were read afresh.")
        return replace(options, recorded={})
    return replace(options, used={*map(tuple, options.record["used"])}) if options.record else options


def _settings(spec: ScenarioSpec) -> str:
    """A checksum of the settings on which a layout depends. It leaves out the paths, so that files may move."""
    flags = spec.log and spec.log.model_dump(include=set(FLAGS), exclude_defaults=True)
    listed = bool(spec.advertisers or spec.advertisers_file)
    return _checksum([flags, spec.traffic.where, spec.budget_share is None, listed])


def _checksum(data: Any) -> str:
    return f"{zlib.crc32(json.dumps(data, sort_keys=True).encode()):08x}"
