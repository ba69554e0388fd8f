"""The keys of a scenario file, and their types. What the values mean is checked where they are used."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError, model_validator

from equilibrium import InputError
from equilibrium.answers.certificate import ESTIMATE
from equilibrium.markets.auction import FORMATS
from equilibrium.markets.market import UTILITIES
from equilibrium.support import checks
from scenarios.readers.cells.dates import ORDERS as DATE_ORDERS
from scenarios.readers.cells.names import clean, heading_key, name_key
from scenarios.readers.cells.numbers import UNLIMITED, NumberError, NumberReader
from scenarios.readers.cells.units import PER_HOUR, time_unit
from scenarios.readers.options import MONEY_ROLES, ROLES
from simulator import make_policy
from simulator.policies.parameters import split_parameters
from simulator.reference import REFERENCES
from simulator.reference.solving import checked_tolerance
from simulator.setting.conditions import FORECASTS, MAX_IMPRESSIONS, ORDERS

FORMAT = 1
MAX_SEEDS = 10_000
MAX_NAME = 1_000


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


def _number(given: Any) -> Any:
    """A number, or text that can only be one number, such as "$1,200.50"."""
    if isinstance(given, str):
        try:
            return float(NumberReader(None, {".": "point"}).read([given])[0])
        except NumberError as error:
            raise ValueError(str(error).partition(";")[0] + "; write a plain number") from None
    if isinstance(given, date | time):
        raise ValueError(f"expected a number, not {given}; only a table of budgets can give a start or stop as a date")
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise ValueError(f"expected a number, not {'nothing' if given is None else repr(given)[:40]}")
    return given if abs(given) < 1e308 or given != given else float("inf")


def _numbers(given: Any) -> Any:
    if not isinstance(given, list):
        raise ValueError(f"expected a list of numbers, not {repr(given)[:40]}")
    return [one if type(one) is float else _number(one) for one in given]


def _amount(value: float) -> float:
    if not 0 <= value <= checks.LARGEST:
        raise ValueError(checks.fault(value))
    return value


def _budget(given: Any) -> Any:
    return UNLIMITED if _word(given) == UNLIMITED else float(_amount(_number(given)))


def _share(given: Any) -> Any:
    """A number, or a fraction such as "1/32"."""
    if not isinstance(given, str) or "/" not in given:
        return _number(given)
    above, below = map(_number, given.split("/", 1))
    return above / below if below else float("inf")


def _cells(given: Any) -> list[str]:
    """One cell or several, as text."""
    cells = list(given) if isinstance(given, list | tuple) else [given]
    if any(isinstance(cell, dict | list) for cell in cells):
        raise ValueError("expected a value, or a list of values")
    return [clean(cell) for cell in cells]


def _role(*known: str) -> Any:
    return BeforeValidator(lambda given: checks.choice("", str(_word(given)).replace("-", "_"), known))


def _time_format(given: Any) -> str:
    if isinstance(given, str) and "%" in given:
        return given
    return time_unit(str(given)) or checks.choice("", _word(given), [*PER_HOUR, "steps", "%Y%m%d"])


def _word(given: Any) -> Any:
    return name_key(given).replace("_", "-").replace(" ", "-") if isinstance(given, str) else given


def _one_of(*known: str) -> Any:
    return BeforeValidator(lambda given: checks.choice("", _word(given), known))


def _name(given: Any) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int) or not (name := clean(given)):
        raise ValueError("expected a name")
    checks.within("", len(name), MAX_NAME, "characters")
    return name.encode(errors="replace").decode()


def _policy(given: Any) -> dict[str, Any]:
    """Check a built-in policy, and return it as a table of its name and its parameters."""
    table = {name_key(key): value for key, value in given.items()} if isinstance(given, dict) else {"name": given}
    if "name" not in table:
        raise ValueError('a policy needs a name, as in { name = "pid" }')
    if ":" in str(table["name"]):
        raise ValueError("a file cannot name code to run; pass your own policy with --policy module:Class")
    if isinstance(table["name"], str):
        name, written = split_parameters(table["name"])
        table = {"name": name} | written | table | {"name": name}
    table = {key: _word(value) if key in ("name", "geometry") else _number(value) for key, value in table.items()}
    build_policy(table)
    return table


def build_policy(table: dict[str, Any]) -> Any:
    return make_policy(table["name"], **{key: value for key, value in table.items() if key != "name"})


Number = Annotated[float, BeforeValidator(_number)]
Amount = Annotated[Number, AfterValidator(_amount)]
Budget = Annotated[float | str, BeforeValidator(_budget)]
Whole = Annotated[int, BeforeValidator(_number)]
Numbers = Annotated[list[float], BeforeValidator(_numbers)]
Share = Annotated[float, BeforeValidator(_share), AfterValidator(_amount)]
Cells = Annotated[list[str], BeforeValidator(_cells)]
Utility = Annotated[str, _one_of(*UTILITIES)]
Policy = Annotated[dict[str, Any], BeforeValidator(_policy)]


class SpecModel(BaseModel):
    """A table of a scenario file. Case and spacing in its keys do not matter, and an unknown key is an error."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"expected a table of settings, not {repr(given)[:40]}")
        known, table = _spellings(cls), {}
        for key, value in given.items():
            if (own := known.get(key) or known.get(heading_key(key))) is None or "(" in key or "[" in key:
                raise ValueError(f"unknown key {key!r}; {checks.suggest(name_key(key), cls.model_fields)}")
            if own in table:
                raise ValueError(f"the key {own!r} is given twice")
            table[own] = value
        return table

    def arguments(self, kind: str, needed: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Any]:
        """Return the given settings, once checked against those `needed` and `optional` for this table's `kind`."""
        given = {key: value for key, value in self if value is not None and key != kind}
        for key in given.keys() - {*needed, *optional}:
            takes = ", ".join(needed + optional)
            raise InputError(f"the key {key!r} does not go with {kind} {getattr(self, kind)!r}, which takes: {takes}")
        for key in needed:
            if key not in given:
                raise InputError(f"{key}: is missing")
        return given


@cache
def _spellings(model: type[SpecModel]) -> dict[str, str]:
    return {spelt: key for key in model.model_fields for spelt in (key, heading_key(key))}


class ValuationSpec(SpecModel):
    kind: Annotated[str, _one_of("piecewise-linear", "linear", "logistic", "bump")] = "piecewise-linear"
    knots: Numbers | None = None
    values: Numbers | None = None
    left: Numbers | None = None
    right: Numbers | None = None
    weights: Numbers | None = None
    intercept: Number | None = None
    scale: Amount | None = None
    centre: Numbers | None = None
    width: Amount | None = None
    height: Amount | None = None


class FeaturesSpec(SpecModel):
    distribution: Annotated[str, _one_of("uniform", "histogram", "beta", "mixture", "independent")] = "uniform"
    dimensions: Annotated[Whole, Field(ge=1, le=checks.MAX_DIMENSIONS)] | None = None
    edges: Numbers | None = None
    weights: Numbers | None = None
    a: Amount | None = None
    b: Amount | None = None
    components: list["FeaturesSpec"] | None = None


class AuctionSpec(SpecModel):
    format: Annotated[str, BeforeValidator(_word)] = "first-price"
    reserve: Amount = 0.0
    positions: Numbers | None = None

    def in_format(self, format: str) -> "AuctionSpec":
        """Return this auction in another format. It keeps its reserve, and its positions if that format has any."""
        positions = self.positions if has_positions(format) else None
        return validate(AuctionSpec, {"format": format, "reserve": self.reserve, "positions": positions}, "auction")


def has_positions(format: Any) -> bool:
    return any(one.has_positions and name == _word(format) for name, one in FORMATS.items())


class ShiftSpec(SpecModel):
    start: Amount
    end: Amount | None = None
    features: FeaturesSpec


class TrafficSpec(SpecModel):
    profile: Annotated[
        Any, AfterValidator(lambda given: given if isinstance(given, str | None) else _numbers(given))
    ] = None
    shifts: list[ShiftSpec] = []
    where: dict[str, Cells] = {}


class LogSpec(SpecModel):
    path: str
    bids: str | None = None
    order: Annotated[str, _one_of(*ORDERS)] | None = None
    transpose: bool = False
    columns: dict[Annotated[str, _role(*ROLES)], Annotated[str, BeforeValidator(_name)]] = {}
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Annotated[str, _one_of("point", "comma")] | None = None
    dates: Annotated[str, _one_of(*DATE_ORDERS)] | None = None
    header_row: Annotated[Whole, Field(ge=0)] | None = None
    sheet: str | None = None
    period_rows: Annotated[Whole, Field(ge=1)] | None = None
    days: Annotated[str, _one_of("first-row", "midnight")] | None = None
    where: dict[str, Cells] = {}
    ignore: Cells = []
    na: Cells = []
    totals: Annotated[str, _one_of("keep", "drop")] | None = None
    scale: dict[Annotated[str, _role(*MONEY_ROLES)], Annotated[Share, Field(gt=0)]] = {}
    time_format: Annotated[str, BeforeValidator(_time_format)] | None = None


class TopUpSpec(SpecModel):
    time: Amount
    amount: Amount


class AdvertiserSpec(SpecModel):
    name: Annotated[str, BeforeValidator(_name)]
    budget: Budget | None = None
    valuation: ValuationSpec | None = None
    utility: Utility | None = None
    policy: Policy | None = None
    start: Amount = 0.0
    stop: Amount | None = None
    daily_budget: Amount | None = None
    top_ups: list[TopUpSpec] = []
    report_delay: Amount | None = None
    noise: Amount | None = None
    target_cost: Amount | None = None
    budgets: list[Budget] | None = None
    budget_share: Share | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _one_budget(cls, given: Any, check: Any) -> Any:
        """A list of budgets, one for each period, may stand under `budget` too."""
        if isinstance(given, dict) and isinstance(given.get("budget"), list) and "budgets" not in given:
            given = {"budgets" if key == "budget" else key: value for key, value in given.items()}
        own = check(given)
        if sum(amount is not None for amount in (own.budget, own.budgets, own.budget_share)) > 1:
            raise ValueError("give only one of budget, budgets and budget_share")
        return own

    @property
    def budgeted(self) -> bool:
        return (self.budget, self.budgets, self.budget_share) != (None, None, None)


class ScenarioSpec(SpecModel):
    format: Whole = FORMAT
    title: Annotated[str, BeforeValidator(_name)] | None = None
    impressions: Annotated[Amount, Field(gt=0)] | None = None
    horizon: Annotated[Whole, Field(ge=1, le=MAX_IMPRESSIONS)] | None = None
    budget_scale: Amount = 1.0
    seed: Annotated[Whole, Field(ge=0, lt=2**63 - MAX_SEEDS)] = 1
    seeds: Annotated[Whole, Field(ge=1, le=MAX_SEEDS)] = 1
    utility: Utility = "linear"
    policy: Annotated[
        list[Policy], BeforeValidator(lambda one: one if isinstance(one, list) else [one]), Field(min_length=1)
    ] = [{"name": "sda"}]
    hard_budgets: bool = True
    hindsight: bool = False
    reference: Annotated[str, _one_of(*REFERENCES)] = "exact"
    tolerance: Annotated[Number, AfterValidator(checked_tolerance)] = ESTIMATE
    duration: Amount | None = None
    ticks: Whole | None = None
    report_delay: Amount = 0.0
    noise: Amount = 0.0
    features: FeaturesSpec | None = None
    auction: AuctionSpec = AuctionSpec()
    traffic: TrafficSpec = TrafficSpec()
    log: LogSpec | None = None
    advertisers: list[AdvertiserSpec] = []
    advertisers_file: str | None = None
    sweep: dict[str, Any] = {}
    budget_share: Share | None = None
    outcomes: Annotated[str, _one_of("logged", "drawn")] = "logged"
    seat: Annotated[str, BeforeValidator(_name)] | None = None
    rivals: Policy | None = None
    forecast: Annotated[str, _one_of(*FORECASTS)] = "exact"

    @model_validator(mode="wrap")
    @classmethod
    def _short_forms(cls, given: Any, check: Any) -> Any:
        """`log` and `advertisers` may be a path alone."""
        if not isinstance(given, dict):
            return check(given)
        table = {}
        for key, value in given.items():
            if heading_key(key) == "format" and isinstance(value, int) and value != FORMAT:
                raise ValueError(f"it is in format {value}, and this version of pacelab reads format {FORMAT}")
            if heading_key(key) == "advertisers" and isinstance(value, list):
                checks.within("advertisers", len(value), checks.MAX_ADVERTISERS, "advertisers")
            if isinstance(value, str):
                key = "advertisers_file" if heading_key(key) == "advertisers" else key
                value = {"path": value} if heading_key(key) == "log" else value
            table[key] = value
        return check(table)


def validate(model: type[SpecModel], document: Any, place: str) -> Any:
    """Convert `document` to a `model`, or raise an error that lists each problem with its key."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = [_describe(problem, document) for problem in error.errors(include_url=False)[:10]]
        raise InputError("\n".join(f"{place}: {problem}" for problem in problems)) from None


def _describe(problem: Any, document: Any) -> str:
    path, inside = "", document
    for step in problem["loc"]:
        if isinstance(step, int) and isinstance(inside, list):
            inside = inside[step]
            named = isinstance(inside, dict) and "name" in inside
            path += f"[{step}]" + (f" ({inside['name']!r:.60})" if named else "")
        elif isinstance(step, str) and step != "[key]":
            inside, path = inside.get(step) if isinstance(inside, dict) else None, f"{path}.{step}"
    message = problem["msg"].removeprefix("Value error, ").removeprefix(": ")
    cause = "is missing" if problem["type"] == "missing" else message
    return f"{path[1:]}: {cause}" if path else cause
