"""Collect what a log gives beside its values: times, periods, prices, supply, outcomes, budgets and cost targets."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from equilibrium import Table
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from scenarios.readers.cells import columns as cells
from scenarios.readers.cells.columns import Chunk, GrowingArray
from scenarios.readers.layout.times import read_times
from scenarios.readers.options import flag, role_flags
from scenarios.readers.tables.numbering import IdCollector, NameIndex
from scenarios.readers.tables.periods import MAX_PERIODS, Timing, running_order, timing
from scenarios.readers.tables.rows import DataRows, NeedsAllRows
from simulator.setting.conditions import Log


@dataclass(frozen=True, eq=False)
class ValueLog:
    """A log as it was read. `table` gets solved. If it is a sample or a summary of the log, `replay` has every row.

    names     the advertisers' names, or None if the file has none
    places    where in the file each advertiser first appears
    budgets   the budgets that the log gives, by period and advertiser; NaN where it gives none
    targets   likewise for the cost targets, by advertiser
    prices    the outside price of each row, and `supply` how many impressions it stands for
    outcomes  what winning one impression of each row brings: one number for whoever wins, or one for each advertiser
    periods   the periods' names in the order in which they run, if a column gives them
    single_advertiser  the log has one column of values and no advertiser, so the budgets may name it
    """

    table: Table
    impressions: float
    names: list[str] | None
    places: list[str]
    timing: Timing = field(default_factory=Timing)
    replay: Log | None = None
    sampled: bool = False
    budgets: Floats | None = None
    targets: Floats | None = None
    prices: Floats | None = None
    supply: Floats | None = None
    outcomes: Any = None
    periods: list[str] | None = None
    single_advertiser: bool = False


class DetailCollector:
    """Collects a log's details by chunks. The rows of a long table that share an impression must agree on them."""

    def __init__(self, rows: DataRows) -> None:
        self.rows, self.sheet, self.roles, request = rows, rows.sheet, rows.layout.roles, rows.request
        if request.period_rows and "period" in self.roles:
            remedy = f"drop one, or use {role_flags(period='none')}"
            cause = f"gives the periods, and so does {flag('period_rows')}; {remedy}"
            raise self.sheet.error(cause, self.roles["period"])
        self.periods = NameIndex(self.sheet, self.roles["period"]) if "period" in self.roles else None
        timed = request.timed or request.period_rows or self.periods
        self.clock = [IdCollector(self.sheet, j) for j, _ in rows.layout.clock if timed]
        kinds = {"supply": float, "price": float, "period": np.int16}
        self.parts = {role: GrowingArray(kind) for role, kind in kinds.items() if role in self.roles}
        self.terms = {role: np.full((1, 1), np.nan) for role in ("budget", "target_cost") if role in self.roles}
        self.count, self.lines = 0, GrowingArray(np.int32)
        self.outcome_rows, self.outcomes = GrowingArray(np.int32), GrowingArray(float)

    def add(self, chunk: Chunk, who: Ints | None = None) -> None:
        """Add a chunk. `who` has each row's advertiser; without it, a budget or a target applies to them all."""
        period = None
        if self.periods:
            self.parts["period"].add(period := self.periods.read(chunk))
            checks.within(self.sheet.label, len(self.periods.names), MAX_PERIODS, "periods")
        for role in self.parts.keys() - {"period"}:
            self.parts[role].add(self.rows.amounts(chunk, role))
        for role in self.terms:
            self._add_terms(chunk, role, who, period if role == "budget" else None)
        for column in self.clock:
            column.add(chunk)
        if "outcome" in self.roles:
            outcomes = self.rows.amounts(chunk, "outcome", 0.0)
            self.outcome_rows.add(np.flatnonzero(outcomes) + self.count)
            self.outcomes.add(outcomes[outcomes > 0])
        self.lines.add(chunk.rows)
        self.count += len(chunk.rows)

    def _add_terms(self, chunk: Chunk, role: str, who: Ints | None, period: Ints | None) -> None:
        stated = self.rows.amounts(chunk, role)
        place = [np.zeros(len(stated), int) if own is None else own for own in (period, who)]
        table = self.terms[role] = _grown(self.terms[role], place[0].max() + 1, place[1].max() + 1)
        checks.within(self.sheet.label, table.size, checks.MAX_TABLE_CELLS, "periods by advertisers")
        if (row := _first_conflict(table.reshape(-1), place[0] * table.shape[1] + place[1], stated)) is not None:
            remedy = f"give budgets with {flag('budgets')}, or periods with {role_flags(period='NAME')}"
            if role != "budget":
                remedy = f"an advertiser has one target; use {flag('where')}, or {role_flags(target_cost='none')}"
            cause = f"{stated[row]:g} differs from this advertiser's earlier {table[place[0][row], place[1][row]]:g}"
            raise self.sheet.error(f"{cause}; {remedy}", self.roles[role], chunk.rows[row])

    def finish(self, advertisers: int, groups: Ints | None = None, who: Ints | None = None) -> dict[str, Any]:
        """Return fields for a `ValueLog`. A long table gives each row's impression in `groups`, and its advertiser."""
        kept, lines = slice(None) if groups is None else cells.first_places(groups), self.lines.take()
        count = len(lines[kept])
        supply, prices = (self._per_impression(role, count, groups, lines) for role in ("supply", "price"))
        stamps, periods, order, names = None, None, np.zeros(1, int), None
        if self.clock:
            times = {column.column: column.take(kept) for column in self.clock}
            table = Chunk(lines[kept], [times.get(j) for j in range(max(times) + 1)])
            stamps = read_times(self.sheet, self.rows.layout.clock, table)
        if self.periods:
            appearing = self.parts["period"].take()[kept]
            order = running_order(self.periods.names, appearing, stamps)
            periods, names = np.argsort(order)[appearing], [self.periods.names[k] for k in order]
        targets = self._terms("target_cost", np.zeros(1, int), advertisers)
        return {
            "impressions": count if supply is None else float(supply.sum()),
            "timing": timing(self.sheet, count, stamps, periods, self.rows.request),
            "periods": names,
            "prices": prices,
            "supply": supply,
            "outcomes": self._outcomes((count, advertisers), supply, groups, who) if "outcome" in self.roles else None,
            "budgets": self._terms("budget", order, advertisers),
            "targets": None if targets is None else targets[0],
        }

    def _outcomes(self, shape: tuple[int, int], supply: Floats | None, groups: Ints | None, who: Ints | None) -> Any:
        """Return the outcomes for one impression of each row. The log gives them for the row's whole supply."""
        lines, outcomes = self.outcome_rows.take(), self.outcomes.take()
        rows = lines if groups is None else groups[lines]
        if supply is not None:
            outcomes = np.divide(outcomes, supply[rows], out=np.zeros(len(rows)), where=supply[rows] > 0)
        if who is None:
            return np.bincount(rows, outcomes, shape[0]).astype(float)
        return sparse.csr_array((outcomes, (rows, who[lines])), shape)

    def _terms(self, role: str, order: Ints, advertisers: int) -> Floats | None:
        if role not in self.terms:
            return None
        if "advertiser" not in self.roles:
            return _grown(self.terms[role], len(order), 1)[order, :1].repeat(advertisers, axis=1)
        return _grown(self.terms[role], len(order), advertisers)[order, :advertisers]

    def _per_impression(self, role: str, count: int, groups: Ints | None, lines: Ints) -> Floats | None:
        if role not in self.parts:
            return None
        sheet, column, found = self.sheet, self.roles[role], self.parts[role].take()
        if groups is not None:
            stated, found = found, np.full(count, np.nan)
            if (row := _first_conflict(found, groups, stated)) is not None:
                if role == "price" and not self.rows.layout.settled:
                    raise NeedsAllRows
                cause = f"{stated[row]:g} differs from this impression's earlier {found[groups[row]]:g}"
                raise sheet.error(f"{cause}; mend it, or use {role_flags(**{role: 'none'})}", column, lines[row])
        if (missing := np.isnan(found)).any():
            if role == "supply":
                raise sheet.error("is empty", column, lines[(missing if groups is None else missing[groups]).argmax()])
            sheet.options.note(f"{missing.sum():,} impression(s) of {sheet.short} have no price, so no outside bid.")
        return np.nan_to_num(found, copy=False)


def _first_conflict(table: Floats, places: Ints, stated: Floats) -> int | None:
    """Enter each stated number at its place in `table` if that is empty. Return the first row that disagrees."""
    if np.array_equal(table[places], stated):
        return None
    given = np.flatnonzero(~np.isnan(stated))
    fresh = given[np.isnan(table[places[given]])][::-1]
    table[places[fresh]] = stated[fresh]
    clashes = given[stated[given] != table[places[given]]]
    return int(clashes[0]) if len(clashes) else None


def _grown(table: Floats, rows: int, columns: int) -> Floats:
    more = [(0, max(wanted - size, 0)) for wanted, size in zip((rows, columns), table.shape)]
    return np.pad(table, more, constant_values=np.nan) if np.any(more) else table
