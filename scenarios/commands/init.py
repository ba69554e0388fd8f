"""`pacelab init`: write a scenario to start from."""

import json
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from scenarios.commands.flags import option
from scenarios.reports import terminal


def init(
    file: Annotated[Path, typer.Argument(help="The file to create.")] = Path("scenario.toml"),
    market: Annotated[
        str | None,
        option("A generated market, with its tables: keywords, drifting, log-first-price or log-second-price.", "KIND"),
    ] = None,
    seed: Annotated[int, typer.Option(help="Which market of that kind.", metavar="N")] = 1,
) -> None:
    """Write a commented scenario to start from."""
    with terminal.plain_errors():
        from equilibrium import InputError
        from scenarios.reports.results_folder import write_atomically

        if file.suffix.lower() in (".json", ".csv", ".tsv"):
            raise InputError(f"{file}: the scenario is TOML, so give it a name that ends in .toml")
        starter = resources.files("scenarios.loading") / "examples" / "starter.toml"
        files = {file: starter.read_bytes()} if market is None else _generated(file, market, seed)
        for path in files:
            if path.exists() or path.is_symlink():
                raise InputError(f"{path}: exists already; choose another name")
        for path, content in files.items():
            write_atomically(path, content)
        terminal.say(f"Wrote {', '.join(map(str, files))}. Run it with: pacelab run {file}")


def _generated(file: Path, market: str, seed: int) -> dict[Path, bytes]:
    from scenarios.loading.generated import generate
    from scenarios.reports.results_folder import csv_bytes

    settings, *tables = generate(market, seed)
    paths = [file.parent / f"{file.stem}-{kind}.csv" for kind in ("log", "budgets")]
    # A string in JSON is one in TOML too.
    log, budgets = (json.dumps(path.name, ensure_ascii=False) for path in paths)
    text = f'{settings}log = {log}\nadvertisers = {budgets}\npolicy = ["predictive", "pid"]\n'
    return {**dict(zip(paths, map(csv_bytes, tables))), file: text.encode(errors="replace")}
