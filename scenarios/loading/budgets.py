"""Each advertiser's budget in each period, from wherever it is given."""

import numpy as np
import pandas as pd
from scipy import sparse

from equilibrium import InputError, Market
from equilibrium.markets.lazy import row_blocks
from equilibrium.markets.table import dense
from equilibrium.support import checks
from equilibrium.support.checks import Flags, Floats
from scenarios.loading.advertiser_matching import Entry
from scenarios.loading.schema import ScenarioSpec
from scenarios.readers.cells.names import name_key
from scenarios.readers.cells.numbers import UNLIMITED
from scenarios.readers.file_report import first_few
from scenarios.readers.options import ReadOptions
from scenarios.readers.tables.details import ValueLog
from simulator.setting.conditions import DAY, Conditions

# An unlimited budget is this many times the most that its advertiser could pay on average, which leaves room for
# noise, drift and the luck of a short run. A far larger one would swamp the measures that weigh by budgets.
_HEADROOM = 10


def period_budgets(
    entries: list[Entry], spec: ScenarioSpec, log: ValueLog | None, conditions: Conditions, options: ReadOptions
) -> Floats:
    """Return the budgets by period and advertiser, with infinity for unlimited. An advertiser's own budget takes
    precedence over the scenario's `budget_share`, and that over the log's column of budgets."""
    count = 1 if conditions.periods is None else len(conditions.periods)
    checks.within("budgets", count * len(entries), checks.MAX_TABLE_CELLS, "periods by advertisers")
    budgets, shares = np.full((count, len(entries)), np.nan), np.full(len(entries), np.nan)
    # Where a log gives no budget for a period, the advertiser's latest one stands, or failing that its first.
    logged = None if log is None or log.budgets is None else pd.DataFrame(log.budgets).ffill().bfill().to_numpy()
    for i, entry in enumerate(entries):
        own = entry.spec
        if entry.by_period:
            budgets[:, i] = _by_name(entry, count, log.periods if log else None, options)
        elif own.budget is not None:
            budgets[:, i] = _amount(own.budget)
        elif own.budgets is not None:
            if len(own.budgets) != count:
                cause = f"expected one for each of {count} period(s), not {len(own.budgets)}"
                raise InputError(f"{entry.place}: budgets: {cause}")
            budgets[:, i] = [*map(_amount, own.budgets)]
        elif own.budget_share is not None or spec.budget_share is not None:
            shares[i] = spec.budget_share if own.budget_share is None else own.budget_share
        elif logged is not None:
            budgets[:, i] = logged[:, i]
        elif own.daily_budget is not None:
            budgets[:, i] = own.daily_budget * np.ceil(conditions.hours / DAY)
    if (sharing := ~np.isnan(shares)).any():
        budgets[:, sharing] = (_logged_cost(log, count) * shares)[:, sharing]
    elif spec.budget_share is not None and not spec.advertisers:
        raise InputError("budget_share: has no effect, since every advertiser has a budget of its own")
    if not (missing := np.isnan(budgets).any(axis=0)).any():
        return budgets
    if log and logged is None and missing.all() and not spec.advertisers:
        remedy = " See --budgets and --budget-share." * (log.prices is not None)
        options.note(f"No budgets were given, so each advertiser has a budget of 1.{remedy}")
        return np.ones_like(budgets)
    entry = entries[int(missing.argmax())]
    cause = "budget: is missing" if spec.advertisers else f"advertiser {entry.spec.name!r} has no budget"
    raise InputError(f"{entry.place}: {cause}")


def _amount(budget: float | str) -> float:
    return np.inf if budget == UNLIMITED else float(budget)


def ample_budgets(market: Market, entries: list[Entry], unlimited: Flags, options: ReadOptions) -> Floats:
    """Return for each advertiser a finite budget too large to bind, to stand in for an unlimited one. An advertiser
    that is `unlimited` in any period needs a quasilinear utility or a cost target to bound its bids."""
    prices = np.where(market.quasilinear, 1.0, np.inf)
    prices = np.minimum(prices, [entry.spec.target_cost or np.inf for entry in entries])
    if (unbounded := unlimited.any(axis=0) & np.isinf(prices)).any():
        entry = entries[int(unbounded.argmax())]
        remedy = "give it a quasilinear utility or a target_cost"
        raise InputError(f"{entry.place}: an unlimited budget leaves nothing to bound its bids; {remedy}")
    options.note(
        f"An unlimited budget appears in the results as {_HEADROOM} times the most that its advertiser could pay."
    )
    return np.where(market.total_values > 0, _HEADROOM * np.nan_to_num(prices, posinf=0) * market.total_values, 1)


def _by_name(entry: Entry, count: int, periods: list[str] | None, options: ReadOptions) -> list[float]:
    """A table's budgets in the order of the log's periods. Periods that have no names are numbered from 0 or 1."""
    given = entry.by_period or {}
    keys = [name_key(name) for name in periods] if periods else [str(k + ("0" not in given)) for k in range(count)]
    if len(given) == 1 and not given.keys() & set(keys) and (count == 1 or not any(map(str.isdecimal, given))):
        return [*map(_amount, given.values())] * count
    if missing := [key for key in keys if key not in given]:
        cause = f"has no budget for period {first_few(missing)}"
        cause = cause if periods or count > 1 else "has periods, but the log has none"
        raise InputError(f"{entry.place}: advertiser {entry.spec.name!r} {cause}; see --column period=NAME")
    if len(given) > len(keys) and (unused := [key for key in given if key not in keys]):
        options.note(f"The budgets for period(s) {first_few(unused)} were left out, since the log has none such.")
    return [_amount(given[key]) for key in keys]


def _logged_cost(log: ValueLog | None, count: int) -> Floats:
    """Return the sum of the outside prices by period and advertiser. A single advertiser counts all impressions, and
    each of several counts those that it values."""
    if log is None or log.prices is None:
        raise InputError("budget_share: is a share of the logged cost, and needs a log with a column price")
    costs = log.prices if log.supply is None else log.prices * log.supply
    periods = np.zeros(len(costs), int) if log.timing.periods is None else log.timing.periods
    if log.table.count == 1:
        return np.bincount(periods, costs, count).astype(float)[:, None]
    if log.sampled:
        raise InputError("budget_share: the log is too large for that; give budgets as amounts")
    by_period = sparse.csc_array((costs, (periods, np.arange(len(costs)))), (count, len(costs)))
    values, total = log.table.values, np.zeros((count, log.table.count))
    for block in [slice(None)] if sparse.issparse(values) else row_blocks(*values.shape):
        total += dense(by_period[:, block] @ (values[block] > 0))
    return total
