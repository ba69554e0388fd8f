"""A what-if for people, as JSON, and as files."""

import json
from typing import Any

import pandas as pd

from scenarios.analysis.what_if import FIGURES, WhatIf
from scenarios.reports.answer_json import proof_json
from scenarios.reports.formatting import Listing, amount, percent

FORMAT = 1
# More rows than this scroll out of a terminal.
MOST_ROWS = 25


def most_affected(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    """All of a few advertisers in their own order, or the `most` affected of many, from the top."""
    return frame if len(frame) <= most else frame.nlargest(most, "impact")


def effects_listing(result: WhatIf) -> Listing:
    def moved(row: pd.Series, name: str) -> str:
        before, after = amount(row[f"{name}_before"]), amount(row[f"{name}_after"])
        return f"{before} -> {after}" if before != after and row[f"{name}_change"] else after

    rows = []
    for _, row in most_affected(result.to_frame(), MOST_ROWS).iterrows():
        figures = [moved(row, name) for name in ("multiplier", "spend", "value")]
        rows.append([row["advertiser"], row["effect"], *figures, signed(row["utility_change"])])
    return Listing(["Advertiser", "Effect", "Multiplier", "Spend", "Value", "Utility change"], rows, 2)


def signed(change: float) -> str:
    return "+" * (change > 0) + amount(change)


def revenue_sentence(result: WhatIf) -> str:
    (before, after), change = result.revenue, result.revenue_change
    if not change:
        return f"Revenue stays at {amount(before)}."
    share = f", {'+' * (change > 0)}{percent(change / before)}" if before else ""
    direction = "rises" if change > 0 else "falls"
    return f"Revenue {direction} from {amount(before)} to {amount(after)} ({signed(change)}{share})."


def summary(result: WhatIf) -> str:
    """The change in revenue, how many advertisers it affects in each way, and how far to trust it."""
    effects = result.to_frame()["effect"]
    counts = ", ".join(f"{effect} {count:,}" for effect, count in effects.value_counts().items())
    lines = [revenue_sentence(result), f"Advertisers by effect: {counts}."]
    if len(effects) > MOST_ROWS:
        lines.append(f"The table has the {MOST_ROWS} most affected of {len(effects):,}; --json and --out have all.")
    if result.estimate:
        answers = result.before, result.after
        errors = [answer.sampling_error for answer in answers if answer.sampling_error]
        size = f", whose spend is off by up to {percent(max(errors))} of revenue" if errors else ""
        if residuals := [answer.certificate.worst for answer in answers if answer.certificate.of_revenue]:
            size += f", which meet their conditions to within {percent(max(residuals))} of revenue (see tolerance)"
        lines.append(f"These are estimates{size}. A small change may be {'their' if residuals else 'sampling'} error.")
    return "\n".join(lines)


def as_json(result: WhatIf) -> dict[str, Any]:
    frame = result.to_frame()

    def advertisers(suffix: str, *more: str) -> list[dict[str, Any]]:
        columns = {"advertiser": "name"} | {name: name for name in more} | {f"{n}_{suffix}": n for n in FIGURES}
        return frame[list(columns)].rename(columns=columns).to_dict("records")

    sides = {
        side: {
            "revenue": revenue,
            "method": answer.method,
            "estimate": answer.estimate,
            "certificate": proof_json(answer),
            "advertisers": advertisers(side),
        }
        for side, answer, revenue in zip(("before", "after"), (result.before, result.after), result.revenue)
    }
    change = {"revenue": result.revenue_change, "advertisers": advertisers("change", "effect")}
    return {"format": FORMAT, "set": json.loads(json.dumps(result.changes, default=str)), **sides, "change": change}
