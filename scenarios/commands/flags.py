"""The flags that several commands share."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

import typer

Reading = Callable[[], dict[str, Any]]


def option(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


_POLICIES = "predictive, shading, sda, adaptive, mirror-descent, pid, throttle, fixed, unpaced, equilibrium"
ScenarioFile = Annotated[
    Path | None, typer.Argument(help="A scenario or a table of values. Default: the bundled market.")
]
Policies = Annotated[
    list[str] | None,
    option(f"{_POLICIES}, or module:Class; with parameters, as in pid(kp=0.05). Repeat to compare.", "P"),
]
Seat = Annotated[
    str | None, option("Give the policies to this advertiser alone, and judge them by its results.", "NAME")
]
Budgets = Annotated[
    Path | None, option("For a table of values: a table with the columns advertiser and budget.", "FILE")
]
Utility = Annotated[str | None, option("linear or quasilinear, for advertisers that set none.", "KIND")]
Transpose = Annotated[bool, typer.Option("--transpose", help="The table has a row per advertiser.")]
Bids = Annotated[Path | None, option("Values by segment, for a log of segments or keywords.", "FILE")]
Column = Annotated[
    list[str] | None,
    option(
        "Name the column of impression, advertiser, value, time, budget, supply, segment, price, outcome, period, "
        "target_cost, daily_budget, start or stop. impression=A+B and time=A+B join columns. ROLE=none says that none "
        "has the role.",
        "ROLE=NAME",
    ),
]
Encoding = Annotated[str | None, option("The code page of files that are not Unicode, such as cp1251.", "NAME")]
Delimiter = Annotated[str | None, option("What separates cells: a character, tab or space.", "CHAR")]
Decimal = Annotated[str | None, option("point or comma, where a file leaves the decimal mark open.", "MARK")]
Dates = Annotated[str | None, option("dmy, mdy or ymd, where a file leaves the order open.", "ORDER")]
HeaderRow = Annotated[int | None, option("The row of the table's header, from 1; 0 if it has none.", "N")]
Sheet = Annotated[str | None, option("The sheet of a workbook, or the file in a zip archive.", "NAME")]
Where = Annotated[list[str] | None, option("Keep only these rows. Repeat for more values or columns.", "COLUMN=VALUE")]
Ignore = Annotated[list[str] | None, option("Leave this column out. Repeat for more.", "COLUMN")]
Na = Annotated[list[str] | None, option("A word that means an empty cell, beside NA and --. Repeat for more.", "TEXT")]
Totals = Annotated[str | None, option("keep or drop the rows and columns that add up like totals.", "CHOICE")]
Scale = Annotated[list[str] | None, option("Multiply each value, price, budget or target_cost.", "ROLE=FACTOR")]
TimeFormat = Annotated[
    str | None, option("The time's unit (ns to d, or steps), or a pattern such as %y%m%d%H.", "FORMAT")
]
PeriodRows = Annotated[int | None, option("Start a new period, with a new budget, every N impressions.", "N")]
BudgetShare = Annotated[str | None, option("Budgets as a share of each period's logged cost, such as 1/32.", "SHARE")]
Days = Annotated[str | None, option("Where days and hour 0 begin: at the log's first-row, or at midnight.", "START")]
Auction = Annotated[str | None, option("first-price, second-price, gsp or vcg.", "FORMAT")]
_SET = "A new value at a key path, such as auction.reserve=0.002 or advertisers.NAME.budget=0. Repeat for several."
Assignments = Annotated[list[str] | None, typer.Option("--set", help=_SET, metavar="KEY=VALUE", show_default=False)]
Outcomes = Annotated[str | None, option("logged, or drawn if the values are probabilities of an outcome.", "KIND")]
Reference = Annotated[
    str | None, option("exact, the default; or steady: first price, one slot and everyone present.", "KIND")
]
Tolerance = Annotated[
    float | None, option("How far off an estimated reference may be, as a share of revenue. Default: 0.001.", "SHARE")
]
Impressions = Annotated[float | None, option("Another horizon. Budgets scale along.", "N")]
FigureWidth = Annotated[
    float | None, option("Draw the figures this wide, from 3 to 20, for a paper: they then have no titles.", "INCHES")
]


def figures_at(width: float | None) -> AbstractContextManager[None]:
    """Apply `--figure-width` to the figures that are drawn in the block."""
    if width is None:
        return nullcontext()
    from scenarios.reports.figures.sizing import sized

    return sized(width, titles=False, what="--figure-width")


def _reading_settings(
    auction: Auction = None,
    utility: Utility = None,
    transpose: Transpose = False,
    bids: Bids = None,
    column: Column = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    dates: Dates = None,
    header_row: HeaderRow = None,
    sheet: Sheet = None,
    where: Where = None,
    ignore: Ignore = None,
    na: Na = None,
    totals: Totals = None,
    scale: Scale = None,
    time_format: TimeFormat = None,
    period_rows: PeriodRows = None,
    days: Days = None,
    budget_share: BudgetShare = None,
    outcomes: Outcomes = None,
) -> dict[str, Any]:
    """The flags that say how to read a table, as a scenario's settings."""
    settings = dict(locals())
    del settings["column"]
    picked: dict[str, list[str]] = {}
    for name, value in _pairs("--where", where, "COLUMN=VALUE, such as --where region=north"):
        picked.setdefault(name, []).append(value)
    settings |= {
        "transpose": transpose or None,
        "columns": dict(_pairs("--column", column, "ROLE=NAME, such as --column value=pValue", once=True)) or None,
        "scale": dict(_pairs("--scale", scale, "ROLE=FACTOR, such as --scale price=0.001", once=True)) or None,
        "where": picked or None,
    }
    return settings | {"ignore": ignore or None, "na": na or None}


def _pairs(flag: str, given: list[str] | None, form: str, once: bool = False) -> list[tuple[str, str]]:
    from equilibrium import InputError

    pairs = [entry.partition("=")[::2] for entry in given or []]
    if not all(key and value for key, value in pairs):
        raise InputError(f"{flag}: expected {form}")
    if once and len(dict(pairs)) < len(set(pairs)):
        raise InputError(f"{flag}: a role is given twice")
    return pairs


def single_value(flag: str, given: list[str] | None) -> str:
    """The value of a flag that other commands let repeat, or "" without one."""
    from equilibrium import InputError

    if given and len(given) > 1:
        raise InputError(f"{flag}: this command takes only one")
    return given[0] if given else ""


def split_range(flag: str, text: str, form: str) -> tuple[str, list[Any]]:
    """Split text such as `kp=0:1` into a name and its numbers. `form` shows how many numbers there must be."""
    from equilibrium import InputError

    name, _, numbers = text.rpartition("=")
    with suppress(ValueError):
        found = [int(one) if one.strip().lstrip("+-").isdecimal() else float(one) for one in numbers.split(":")]
        if name.strip() and len(found) == form.partition(",")[0].count(":") + 1:
            return name.strip(), found
    raise InputError(f"{flag} {text}: expected {form}")


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that say how to read a table to a command.

    The command's first parameter receives a function that returns those flags as settings. The command calls it inside
    `plain_errors`, so that a bad flag is reported like any other error.
    """
    shared = inspect.signature(_reading_settings).parameters
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def with_flags(**flags: Any) -> None:
        command(partial(_reading_settings, **{name: flags.pop(name) for name in shared}), **flags)

    with_flags.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {one.name: one.annotation for one in (*own, *shared.values())}
    return with_flags
