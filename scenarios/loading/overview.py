"""Summarise the market that was read from a log, so that the user can check it against their data."""

import numpy as np

from equilibrium import Market
from equilibrium.markets.table import dense
from scenarios.readers.file_report import MAX_SHOWN_ROWS, FileReport, TextTable
from scenarios.readers.tables.details import ValueLog
from simulator import Conditions

_FIRST_ROWS, _FIRST_ADVERTISERS = 5, 8


def overview(market: Market, conditions: Conditions, log: ValueLog) -> FileReport:
    lines = [f"{log.impressions:,.15g} impression(s), and {market.count:,} advertiser(s)."]
    if conditions.times is None:
        lines.append(f"The log has no times, so impressions arrive at random over {conditions.hours:g} hours.")
    else:
        lines.append(f"Time spans {conditions.hours:,.6g} hours.")
    if conditions.periods is not None:
        count, ticks = len(conditions.periods), conditions.ticks
        lines.append(f"{count:,} periods, of {ticks:,} ticks each. A budget is for one period.")
    if (prices := log.prices) is not None:
        lines.append(f"Outside prices run from {prices.min():g} to {prices.max():g}, with mean {prices.mean():.6g}.")
    if isinstance(conditions.outcomes, str):
        lines.append("Outcomes are drawn, with the values as their probabilities.")
    elif log.outcomes is not None:
        outcomes = log.outcomes if log.supply is None else log.outcomes.T @ log.supply
        lines.append(f"The log has {outcomes.sum():,.12g} outcome(s).")
    return FileReport("The market as read", lines, [_advertisers(market, conditions, log), _first_rows(market, log)])


def _advertisers(market: Market, conditions: Conditions, log: ValueLog) -> TextTable:
    means = log.table.supply @ log.table.values / log.table.supply.sum()
    rows = []
    for name, budget, mean in zip(market.names[:MAX_SHOWN_ROWS], market.budgets, means):
        own = conditions.campaign(name)
        amount = f"{budget:.8g}" if own.budgets is None else f"{min(own.budgets):.8g} to {max(own.budgets):.8g}"
        rows.append([name, amount, f"{mean:.6g}", "" if own.target_cost is None else f"{own.target_cost:g}"])
    shown = 4 if any(row[3] for row in rows) else 3
    headings = ["Advertiser", "Budget", "Mean value", "Target cost"][:shown]
    return TextTable.of("Advertisers", headings, [row[:shown] for row in rows], market.count)


def _first_rows(market: Market, log: ValueLog) -> TextTable:
    source, timing = log.replay or log.table, log.timing
    rows = np.arange(min(source.rows, _FIRST_ROWS))
    by_row = log.replay is not None or log.supply is None or len(log.supply) == source.rows
    details = {
        "Hour": timing.times,
        "Period": None if timing.periods is None else timing.periods[rows] + 1,
        "Supply": log.supply if by_row else log.table.supply,
        "Price": log.prices,
        "Outcome": log.outcomes if log.outcomes is None or log.outcomes.ndim == 1 else log.outcomes[rows].sum(axis=1),
    }
    columns = [(heading, own[rows]) for heading, own in details.items() if own is not None]
    columns += zip(market.names[:_FIRST_ADVERTISERS], dense(source.take(rows)).T)
    cells = [[f"{own[row]:.6g}" for _, own in columns] for row in rows]
    return TextTable("First rows", [heading for heading, _ in columns], cells)
