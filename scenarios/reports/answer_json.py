"""An equilibrium in the JSON format of `pacelab solve --json`."""

import itertools
from dataclasses import asdict
from typing import Any

import pandas as pd

from equilibrium import Equilibrium, Intervals, Polytopes
from equilibrium.answers.allocation import AnyAllocation
from equilibrium.answers.result import Schedule
from scenarios.analysis.schedules import schedule_frame
from simulator import Conditions

FORMAT = 1


def answer(equilibrium: Equilibrium, conditions: Conditions, sampled_log: bool = False) -> dict[str, Any]:
    """The equilibrium as plain data. `sampled_log` says that its market holds only a sample of the user's log.

    The allocation of a sample says nothing of the user's rows or features, so it is left out.
    """
    advertisers = equilibrium.to_frame().rename(columns={"advertiser": "name"}).to_dict("records")
    schedule, allocated = equilibrium.schedule, equilibrium.sample is None and not sampled_log
    for advertiser, part in zip(advertisers, _parts(equilibrium.allocation) if allocated else ()):
        advertiser |= part
    spans = schedule_frame(equilibrium, conditions)
    for i, own in spans[spans.index.duplicated(keep=False)].groupby(level=0):
        advertisers[i]["periods"] = own.drop(columns="advertiser").to_dict("records")
    for i in equilibrium.unspendable.nonzero()[0]:
        advertisers[i]["unspendable"] = True
    stretches, slots = len(schedule.allocations), len(schedule.allocations[0])
    if allocated and (slots > 1 or (stretches > 1 and isinstance(equilibrium.allocation, Intervals))):
        _add_slots(advertisers, schedule)
    checked = {} if equilibrium.sampling_error is None else {"sampling_error": equilibrium.sampling_error}
    return {
        "format": FORMAT,
        "method": equilibrium.method,
        "estimate": equilibrium.estimate or sampled_log,
        **checked,
        "certificate": proof_json(equilibrium),
        "advertisers": advertisers,
    }


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with `None` for NaN, which JSON lacks."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def proof_json(equilibrium: Equilibrium) -> dict[str, Any]:
    return asdict(equilibrium.certificate) | ({"of_revenue": True} if equilibrium.certificate.of_revenue else {})


def _parts(allocation: AnyAllocation) -> list[dict[str, Any]]:
    if isinstance(allocation, Polytopes):
        own = zip(allocation.vertices, allocation.shares.tolist())
        return [{"vertices": vertices.tolist(), "share": share} for vertices, share in own]
    if isinstance(allocation, Intervals):
        return [{"intervals": spans.tolist()} for spans in allocation.intervals]
    shares = allocation.shares
    return [
        {"shares": list(zip(shares.indices[first:end].tolist(), shares.data[first:end].tolist()))}
        for first, end in itertools.pairwise(shares.indptr)
    ]


def _add_slots(advertisers: list[dict[str, Any]], schedule: Schedule) -> None:
    """What each advertiser wins of each slot in each stretch."""
    for advertiser in advertisers:
        advertiser["allocation"] = []
    for start, stop, slots in zip(schedule.start.tolist(), schedule.stop.tolist(), schedule.allocations):
        for slot, allocation in enumerate(slots):
            for advertiser, part in zip(advertisers, _parts(allocation)):
                if any(part.values()):
                    advertiser["allocation"].append({"start": start, "stop": stop, "slot": slot} | part)
