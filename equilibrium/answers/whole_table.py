"""Convert a table's shares between each stretch's own rows, which solvers use, and the whole table, which users see.

An answer's shares number the rows of the whole table, and are fractions of each row's whole supply, so that those of
all stretches add up. Intervals and samples need no conversion.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from equilibrium.answers.allocation import Allocation, AnyAllocation, Shares
from equilibrium.answers.result import Schedule
from equilibrium.markets.timed import Stretch, TimedMarket
from equilibrium.support.errors import InputError

Allocations = tuple[tuple[Allocation, ...], ...]


def on_whole_table(model: TimedMarket, allocations: Sequence[Sequence[Allocation]]) -> Allocations:
    """Convert a solver's allocations, by stretch and slot, to an answer's."""
    if not _is_divided(model, allocations):
        return tuple(map(tuple, allocations))
    rows = sum(stretch.market.valuations.rows for stretch in model.stretches)

    def widened(stretch: Stretch, part: float, own: Any) -> Any:
        if stretch.rows is None:
            return own * part
        return sparse.coo_array((own.data, (stretch.rows[own.row], own.col)), (rows, own.shape[1]))

    return _converted(model, allocations, widened)


def on_own_rows(schedule: Schedule) -> Allocations:
    """Convert an answer's allocations back to each stretch's own rows."""
    if not _is_divided(schedule.setting, schedule.allocations):
        return cast(Allocations, schedule.allocations)

    def narrowed(stretch: Stretch, part: float, own: Any) -> Any:
        if (rows := stretch.rows) is None:
            return own / part
        order = np.argsort(rows, kind="stable")
        place = order[rows.searchsorted(own.row, sorter=order).clip(max=len(rows) - 1)]
        if (rows[place] != own.row).any():
            raise InputError(f"shares: the stretch from hour {stretch.start:g} has a row that arrives in another")
        return sparse.coo_array((own.data, (place, own.col)), (len(rows), own.shape[1]))

    return _converted(schedule.setting, schedule.allocations, narrowed)


def top_slot(schedule: Schedule) -> AnyAllocation:
    """Who has the top slot: of a table's rows over the whole run, or else in the last stretch."""
    if not _is_divided(schedule.setting, schedule.allocations):
        return schedule.allocations[-1][0]
    parts = [_cells(slots[0]) for slots in schedule.allocations]
    data, row, col = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return Shares(sparse.coo_array((data, (row, col)), parts[0].shape))


def _is_divided(model: TimedMarket, allocations: Sequence[Sequence[AnyAllocation]]) -> bool:
    return len(allocations) > 1 and isinstance(allocations[0][0], Shares) and not model.sampled


def _converted(model: TimedMarket, allocations: Sequence[Sequence[AnyAllocation]], convert: Any) -> Allocations:
    """`convert` takes a stretch, its part of all impressions, and the shares of one of its slots."""
    impressions = sum(stretch.market.impressions for stretch in model.stretches)
    return tuple(
        tuple(Shares(convert(stretch, stretch.market.impressions / impressions, _cells(slot))) for slot in slots)
        for stretch, slots in zip(model.stretches, allocations, strict=True)
    )


def _cells(allocation: Any) -> Any:
    return allocation.shares.tocoo()
