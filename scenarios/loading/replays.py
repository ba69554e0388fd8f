"""What a run records of how its files were read, so that its replay guesses nothing."""

import json
import zlib
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter, ValidationError

from equilibrium import InputError
from scenarios.loading.schema import ScenarioSpec
from scenarios.readers.layout.layout import Layout
from scenarios.readers.options import FLAGS, ReadOptions


def record(spec: ScenarioSpec, options: ReadOptions) -> dict[str, Any]:
    """The `layout` of a run's manifest."""
    files = json.loads(json.dumps(options.layouts))
    return {"settings": _settings(spec), "files": files, "checksum": _checksum(files)}


def recall(manifest: dict[str, Any], options: ReadOptions, label: str) -> ReadOptions:
    """The options that read a run's files as it did."""
    if (stored := manifest.get("layout")) is None:
        # The key came with 0.2.0, and unlike the manifest's versions, it does not depend on how pacelab was installed.
        release = "0.2.0" if "reference" in manifest["scenario"] else "0.1.0"
        if manifest["scenario"].get("log"):
            options.note(
                f"This run recorded no layout, so its columns have the roles that pacelab {release} gave them."
            )
        return replace(options, release=release)
    try:
        if stored["checksum"] == _checksum(stored["files"]):
            layouts = TypeAdapter(dict[str, Layout]).validate_python(stored["files"])
            return replace(options, recorded=layouts, recorded_for=stored["settings"])
    except (ValidationError, LookupError, TypeError):
        pass
    raise InputError(
        f"{label}: its layout is damaged or was edited; run the files that it names, with flags of your own"
    )


def under(spec: ScenarioSpec, options: ReadOptions) -> ReadOptions:
    """The options without their recorded layouts, if those were decided under other settings than these."""
    if not options.recorded or options.recorded_for == _settings(spec):
        return options
    options.note("The settings differ from those of the run, so its files were read afresh.")
    return replace(options, recorded={})


def _settings(spec: ScenarioSpec) -> str:
    """A checksum of the settings on which a layout depends. Files may move."""
    flags = spec.log and spec.log.model_dump(include=set(FLAGS), exclude_defaults=True)
    return _checksum(
        [flags, spec.traffic.where, spec.budget_share is None, bool(spec.advertisers or spec.advertisers_file)]
    )


def _checksum(data: Any) -> str:
    return f"{zlib.crc32(json.dumps(data, sort_keys=True).encode()):08x}"
