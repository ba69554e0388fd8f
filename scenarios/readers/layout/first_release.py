"""Decide a layout as release 0.1.0 did. Its runs recorded no layout, and must replay as they ran.

That release knew fewer roles and headings and no units, and it found a total only in a last row labelled as one.
"""

from scenarios.readers.cells.dates import is_bare_date
from scenarios.readers.layout import summaries
from scenarios.readers.layout.draft import Draft
from scenarios.readers.layout.layout import TimePart
from scenarios.readers.layout.money_units import decide_units
from scenarios.readers.layout.wide_columns import set_labels_aside
from scenarios.readers.sources.headings import HEADINGS, SCOPES

_LATER_HEADINGS = ("bidid", "bidrequestid", "pctr", "predictedctr", "pcvr", "hourofday")


def decide_as_first_release(draft: Draft, kind: str) -> None:
    def usual(role: str) -> list[str]:
        return [heading for heading in HEADINGS[role] if heading not in _LATER_HEADINGS]

    def take(role: str) -> int | None:
        return draft.take(role, headings=usual(role))

    def has(role: str) -> bool:
        return not draft.declined(role) and bool(draft.stated(role) or draft.headed(usual(role)))

    claimed, draft.claimed, draft.shape = draft.claimed, set(), "It is read by the rules of pacelab 0.1.0."
    long = kind != "segments" and not draft.request.features and has("advertiser") and has("value")
    draft.claimed = set() if long else claimed
    if kind != "log" and take("segment") is None:
        draft.assign(0, "segment", "it comes first")
    if long:
        for role in ("advertiser", "value", *["impression"] * (kind == "log"), *["budget"] * (not draft.request.known)):
            take(role)
        draft.values, draft.scopes = [draft.roles["value"]], [j for j, key in draft.keys.items() if key in SCOPES]
    elif kind == "log":
        draft.take("impression", lambda j: draft.sample(j).kind != "times", usual("impression"))
        take("supply")
    if kind != "bids":
        days = [j for j in draft.headed(["date", "day"]) if is_bare_date(draft.sheet.cell(draft.head, 0, j))]
        clocks, time = draft.headed(["time", "hour"]), take("time")
        times = [j for j in draft.free() if draft.sample(j).kind == "times" and kind == "log" and not long]
        if days and clocks and time in (days[0], clocks[0]):
            draft.clock = [TimePart(days[0], "stamp"), TimePart(clocks[0], "hour")]
        elif time is not None or (times and not draft.declined("time")):
            draft.clock = [TimePart(times[0] if time is None else time, "plain")]
        for part in draft.clock:
            draft.assign(part.column, "time", "it holds times")
    wide = not long and kind != "segments"
    summaries.leave_out_rows(draft, set_labels_aside(draft) if wide else ())
    decide_units(draft, named=wide and not draft.request.features)
