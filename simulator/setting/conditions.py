"""What a run adds to its market: time, changing traffic, and each campaign's circumstances. Time is in hours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from equilibrium import InputError, Market, Table
from equilibrium.markets.features import as_distribution
from equilibrium.markets.timed import DAY
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Floats, Ints

ORDERS = ("logged", "shuffled", "resampled", "local")
FORECASTS = ("exact", "past")
# Under the forecast "past", policies are told of their values on this many rows.
FIRST_ROWS = 100
MAX_HOURS = 1_000_000
MAX_TICKS = 1_000_000
MAX_IMPRESSIONS = 10**11
MAX_TICKS_IN_ALL = 50_000_000
MAX_PERIOD_BUDGETS = 5_000_000
MAX_DAILY_BUDGETS = 20_000_000


@runtime_checkable
class Log(Protocol):
    """Rows of values that need not fit in memory. `take` returns an array, or always a SciPy sparse one."""

    @property
    def rows(self) -> int: ...

    def take(self, rows: Ints) -> Any: ...


@checked
@dataclass(frozen=True)
class Campaign:
    """One advertiser's circumstances.

    start, stop   when it bids; by default throughout
    daily_budget  the most it may spend in each 24 hours, counted from hour 0
    top_ups       (hour, amount) pairs: money added to its budget, unknown to it until then
    report_delay  hours until its policy hears of a win
    noise         its value estimates are off by a lognormal factor with mean 1 and this sigma
    target_cost   the most that it will spend per unit of value won, in each period
    budgets       its budget in each period, if that differs between them; by default the market's in each
    """

    start: float = 0.0
    stop: float | None = None
    daily_budget: float | None = None
    top_ups: Sequence[tuple[float, float]] = ()
    report_delay: float = 0.0
    noise: float = 0.0
    target_cost: float | None = None
    budgets: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name in ("start", "stop", "daily_budget", "report_delay", "noise", "target_cost"):
            if (given := getattr(self, name)) is not None:
                checks.settle(self, **{name: checks.number(name, given, positive=name == "target_cost")})
        if self.budgets is not None:
            checks.settle(self, budgets=tuple(checks.numbers("budgets", self.budgets, 1).tolist()))
        top_ups = checks.numbers("top_ups", self.top_ups)
        if top_ups.size and top_ups.shape[1:] != (2,):
            raise InputError("top_ups: expected pairs of (hour, amount)")
        checks.settle(self, top_ups=tuple(sorted(map(tuple, top_ups.tolist()))))
        if self.stop is not None and self.stop <= self.start:
            raise InputError(f"stop: hour {self.stop:g} is not after the start, hour {self.start:g}")
        if self.noise > 10:
            raise InputError(f"noise: {self.noise:g} is past the limit of 10")


@checked
@dataclass(frozen=True)
class Shift:
    """Features come from a new distribution: at once at hour `start`, or ever more often until hour `end`."""

    start: float
    features: Any
    end: float | None = None

    def __post_init__(self) -> None:
        start = checks.number("start", self.start)
        checks.settle(self, start=start, end=start if self.end is None else checks.number("end", self.end))
        if self.end is not None and self.end < start:
            raise InputError(f"end: hour {self.end:g} is before the start, hour {start:g}")

    def progress(self, times: Floats) -> Floats:
        """The chance that an impression at each time comes from the new distribution."""
        if self.end is None or self.end == self.start:
            return (times >= self.start).astype(float)
        return np.clip((times - self.start) / (self.end - self.start), 0, 1)


@checked
@dataclass(frozen=True, eq=False)
class Conditions:
    """The setting of a run: its time, its traffic, its campaigns, and what a log adds to each row.

    duration   hours; by default the span of `times`, or the length of `profile`, or 24
    profile    relative traffic in each hour, repeated as needed; beside `times`, it is only the policies' forecast
    shifts     changes of the feature distribution
    campaigns  a `Campaign` for all, or a mapping from some advertisers' names to theirs
    ticks      how many even steps the policies' clock takes in each period
    order      for a table: "logged", "shuffled", "resampled", or "local", which draws each row from those near it in
               time; logged by default if each row comes once
    times      for a table: the hour at which each row arrived
    log        the rows to replay, if the market's table is only a sample or a summary of them
    prices     for a table: the highest bid from outside the market on each row, which is that row's own reserve
    outcomes   for a table: the clicks or conversions that winning each row brings, as one number for a row or as
               a table or `Log` like that of the values; or, for any market, "drawn" if values are their probabilities
    periods    the hour at which each period starts, from 0. A budget is for one period, and what is left lapses.
    forecast   for a table: "exact" tells policies of its traffic and their mean values in advance; "past" tells them
               only what earlier periods, the first 100 rows and the number of impressions show
    """

    duration: float | None = None
    profile: Any = None
    shifts: Sequence[Shift] = ()
    campaigns: Campaign | Mapping[str, Campaign] = field(default_factory=dict)
    ticks: int = 1000
    order: str | None = None
    times: Any = field(default=None, repr=False)
    log: Log | None = None
    prices: Any = field(default=None, repr=False)
    outcomes: Any = field(default=None, repr=False)
    periods: Any = None
    forecast: str = "exact"

    def __post_init__(self) -> None:
        checks.settle(self, ticks=checks.whole("ticks", self.ticks, 1, MAX_TICKS))
        checks.settle(self, shifts=tuple(sorted(self.shifts, key=lambda shift: shift.start)))
        for name in ("profile", "times", "prices", "periods"):
            if getattr(self, name) is not None:
                checks.settle(self, **{name: checks.numbers(name, getattr(self, name), 1)})
        if self.order is not None:
            checks.choice("order", self.order, ORDERS)
        if self.duration is not None:
            checks.settle(self, duration=checks.number("duration", self.duration, positive=True))
        checks.choice("forecast", self.forecast, FORECASTS)
        if self.times is not None and self.times.max(initial=0) > self.hours:
            raise InputError(f"duration: the log runs for {self.times.max():g} hours, not {self.hours:g}")
        checks.within("duration", self.hours, MAX_HOURS, "hours")
        if self.profile is not None and not self.profile[: int(np.ceil(self.hours))].any():
            raise InputError("profile: there is no traffic during the run")
        if self.outcomes is not None:
            checks.settle(self, outcomes=_checked_outcomes(self.outcomes))
        starts = self.period_starts
        if not len(starts) or starts[0] != 0 or (np.diff(starts) <= 0).any():
            raise InputError("periods: expected the hour at which each starts, rising from 0")
        if starts[-1] >= self.hours:
            raise InputError(
                f"periods: the last starts at hour {starts[-1]:g}, but the run lasts {self.hours:g} hours; "
                "give a longer duration"
            )
        checks.within(f"ticks in {len(starts):,} periods", self.ticks * len(starts), MAX_TICKS_IN_ALL, "ticks")

    @cached_property
    def hours(self) -> float:
        if self.duration is not None:
            return self.duration
        if self.times is not None:
            return float(self.times.max(initial=0)) or DAY
        return DAY if self.profile is None else float(len(self.profile))

    @property
    def period_starts(self) -> Floats:
        """The hour at which each period starts. A run without `periods` is one period."""
        return np.zeros(1) if self.periods is None else self.periods

    @property
    def period_stops(self) -> Floats:
        return np.append(self.period_starts[1:], self.hours)

    @property
    def draws_outcomes(self) -> bool:
        return isinstance(self.outcomes, str)

    @property
    def learns_traffic(self) -> bool:
        """Whether the plans of later periods follow the traffic of earlier ones."""
        unknown = self.forecast == "past" and self.profile is None and self.times is not None
        return unknown and len(self.period_starts) > 1

    def tick_hours(self) -> Floats:
        """The hours at which the policies' clock ticks: evenly through each period, from its start, except at 0."""
        return even_steps(self.period_starts, self.period_stops, self.ticks)[1:]

    def campaign(self, name: str) -> Campaign:
        return self.campaigns if isinstance(self.campaigns, Campaign) else self.campaigns.get(name, _THROUGHOUT)

    def each_campaign(self, market: Market) -> list[Campaign]:
        if isinstance(self.campaigns, Campaign):
            return [self.campaigns] * market.count
        return list(map(self.campaigns.get, market.names, repeat(_THROUGHOUT)))

    def period_budgets(self, market: Market) -> Floats:
        """Each advertiser's budget for each period (P x n), before any top-up."""
        budgets = np.tile(market.budgets, (len(self.period_starts), 1))
        for i, campaign in enumerate(self.each_campaign(market)):
            if campaign.budgets is not None:
                budgets[:, i] = campaign.budgets
        return budgets

    def targets(self, market: Market) -> Floats:
        """Each advertiser's `target_cost`, which is infinite if it has none."""
        return np.array([one.target_cost or np.inf for one in self.each_campaign(market)])

    def noise(self, market: Market) -> Floats:
        return np.array([one.noise for one in self.each_campaign(market)])

    def phase_chances(self, times: Floats) -> Floats:
        """The chance, at each time (columns), that features come from the first distribution or from each shift's."""
        chances = np.ones((1, len(times)))
        for shift in self.shifts:
            chances = np.vstack([chances * (1 - shift.progress(times)), shift.progress(times)])
        return chances

    def replay_order(self, market: Market) -> str:
        """How a table's rows are replayed."""
        table = market.valuations
        once = (self.log or table).rows == round(market.impressions) and (bool(self.log) or not np.ptp(table.supply))
        if self.order in ("logged", "shuffled", "local") and not once:
            raise InputError(
                f"order: {self.order!r} replays each row once; use 'resampled' for another horizon or supply"
            )
        return self.order or ("logged" if once else "resampled")

    def check(self, market: Market, to_run: bool) -> None:
        """Refuse what cannot apply to this market. The number of impressions is checked only if it is `to_run`."""
        if to_run:
            checks.whole("impressions", round(market.impressions), 1, MAX_IMPRESSIONS)
        self._check_campaigns(market)
        if not isinstance(market.valuations, Table):
            if self.order or self.times is not None or self.log:
                raise InputError("order, times and log apply only to a table of values")
            if self.prices is not None or not (self.outcomes is None or self.draws_outcomes):
                raise InputError("prices, and outcomes other than 'drawn', apply only to a table of values")
            for shift in self.shifts:
                if as_distribution(shift.features, market.features.dimensions).dimensions != market.features.dimensions:
                    raise InputError(f"the shift at hour {shift.start:g} changes the number of features")
            return
        self.replay_order(market)
        if self.shifts:
            raise InputError("shifts: a table of values has no features to shift")
        rows = (self.log or market.valuations).rows
        for name in ("times", "prices"):
            if (column := getattr(self, name)) is not None and len(column) != rows:
                raise InputError(f"{name}: expected one for each of {rows} rows, not {len(column)}")
        if self.outcomes is not None and not self.draws_outcomes:
            given = self.outcomes
            shape = (given.rows, *given.take(np.zeros(1, int)).shape[1:]) if isinstance(given, Log) else given.shape
            if shape not in ((rows,), (rows, market.count)):
                raise InputError(f"outcomes: expected the shape {(rows,)} or {(rows, market.count)}, not {shape}")

    def _check_campaigns(self, market: Market) -> None:
        periods, known = len(self.period_starts), set(market.names)
        checks.within("periods times advertisers", periods * market.count, MAX_PERIOD_BUDGETS, "budgets")
        named = {market.names[0]: self.campaigns} if isinstance(self.campaigns, Campaign) else self.campaigns
        daily = sum(campaign.daily_budget is not None for campaign in named.values()) * int(np.ceil(self.hours / DAY))
        checks.within("days times advertisers with a daily budget", daily, MAX_DAILY_BUDGETS, "budgets")
        for name, campaign in named.items():
            if name not in known:
                checks.choice("campaigns", name, market.names)
            if campaign.start >= self.hours:
                raise InputError(f"{name!r} starts at hour {campaign.start:g}, but the run lasts {self.hours:g} hours")
            if campaign.top_ups and campaign.top_ups[-1][0] >= min(campaign.stop or np.inf, self.hours):
                raise InputError(f"{name!r} has a top-up after its campaign or the run has ended")
            if campaign.budgets is not None and len(campaign.budgets) != periods:
                raise InputError(
                    f"budgets of {name!r}: expected one per period, {periods}, not {len(campaign.budgets)}"
                )


def even_steps(starts: Floats, stops: Floats, count: int) -> Floats:
    """The hours at which each of some periods is cut into `count` steps, with their starts."""
    return (starts[:, None] + np.arange(count) * (stops - starts)[:, None] / count).ravel()


def _checked_outcomes(given: Any) -> Any:
    if isinstance(given, str):
        return checks.choice("outcomes", given, ["drawn"])
    if isinstance(given, Log):
        return given
    if sparse.issparse(given):
        table = sparse.csr_array(given, dtype=float)
        checks.numbers("stored outcomes", table.data)
        return table
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.size and not given.strides[1]:
        # One column that is broadcast to all advertisers stays one column in memory.
        return np.broadcast_to(checks.numbers("outcomes", given[:, 0])[:, None], given.shape)
    return checks.numbers("outcomes", given)


_THROUGHOUT = Campaign()
