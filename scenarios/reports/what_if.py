"""A what-if or a response curve as a table, as sentences and as JSON."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from equilibrium.support.display import SHOWN_ROWS, Display, Listing, amount, percent, shortened
from scenarios.analysis.response_curve import Curve
from scenarios.analysis.what_if import QUANTITIES, WhatIf
from scenarios.reports.answer_json import proof_json, records

FORMAT = 1
# More rows than this scroll out of a terminal.
MOST_ROWS = 25
_LONGEST = 80


def most_affected(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    """All the advertisers in their own order; or, if there are more than `most`, that many from the most affected."""
    return frame if len(frame) <= most else frame.nlargest(most, "impact")


def effects_listing(result: WhatIf, most: int = MOST_ROWS) -> Listing:
    def moved(row: pd.Series, name: str) -> str:
        before, after = amount(row[f"{name}_before"]), amount(row[f"{name}_after"])
        return f"{before} -> {after}" if before != after and row[f"{name}_change"] else after

    rows = []
    for _, row in most_affected(result.to_frame(), most).iterrows():
        figures = [moved(row, name) for name in ("multiplier", "spend", "value")]
        rows.append([row["advertiser"], row["effect"], *figures, signed(row["utility_change"])])
    return Listing(["Advertiser", "Effect", "Multiplier", "Spend", "Value", "Utility change"], rows, 2)


def display(result: WhatIf) -> Display:
    changes = [
        f"{shortened(key, _LONGEST)} = {shortened(str(value), _LONGEST)}" for key, value in result.changes.items()
    ]
    revenue, count = "revenue " + " -> ".join(map(amount, result.revenue)), len(result.to_frame())
    notes = [f"These are the {SHOWN_ROWS} most affected of {count:,}."] * (count > SHOWN_ROWS)
    return Display([*changes, revenue, *["an estimate"] * result.estimate], effects_listing(result, SHOWN_ROWS), notes)


def signed(change: float) -> str:
    return ("+" if change > 0 else "") + amount(change)


def changes_made(settings: Mapping[str, tuple[Any, Any]], given: Mapping[str, Any]) -> Iterator[str]:
    """A line for each change. Numbers are written without separators, which shows how one with them was read."""

    def shown(value: Any) -> str:
        text = "not set" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
        return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."

    for key, (before, after) in settings.items():
        listed = isinstance(given[key], str) and "," in given[key] and isinstance(after, int | float)
        hint = f" ({given[key]} is read as one number; --over tries several)" if listed else ""
        yield f"Changed {key}: {shown(before)} -> {shown(after)}{hint}"


def curve_listing(curve: Curve) -> Listing:
    table, best = curve.to_frame(), curve.best
    marks = [", ".join(f"most {name}" for name, place in best.items() if place == k) for k in range(len(table))]
    rows = [[f"{own[0]:.6g}", *map(amount, own[1:]), mark] for own, mark in zip(table.to_numpy(), marks)]
    whose = [f"{curve.advertiser}: {name.replace('_', ' ')}" for name in table.columns[2:]]
    return Listing([curve.key, "Revenue", *whose, ""], rows, 0)


def curve_summary(curve: Curve) -> str:
    table, best = curve.to_frame(), curve.best
    lines = [f"Revenue is highest at {curve.key} = {curve.values[best['revenue']]:.6g}: {amount(max(curve.revenue))}."]
    if others := [f"{curve.values[k]:.6g}" for k in curve.peaks if k != best["revenue"]]:
        lines.append(f"It also peaks at {', '.join(others)}.")
    if "utility" in best:
        own = table.iloc[best["utility"]]
        lines.append(f"The utility of {curve.advertiser} is highest at {own['setting']:.6g}: {amount(own['utility'])}.")
    if curve.error:
        lines.append("These are estimates, so a small difference may be their error.")
    return "\n".join(lines)


def curve_json(curve: Curve) -> dict[str, Any]:
    points = [
        {"value": value, "revenue": revenue, "advertisers": records(own)}
        for value, revenue, own in zip(curve.values, curve.revenue, curve.advertisers)
    ]
    best = {name: curve.values[place] for name, place in curve.best.items()}
    return {"format": FORMAT, "over": curve.key, "estimate": bool(curve.error), "curve": points, "best": best}


def revenue_sentence(result: WhatIf) -> str:
    (before, after), change = result.revenue, result.revenue_change
    if not change:
        return f"Revenue stays at {amount(before)}."
    share = f", {'+' if change > 0 else ''}{percent(change / before)}" if before else ""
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
        columns = {"advertiser": "name"} | {name: name for name in more} | {f"{n}_{suffix}": n for n in QUANTITIES}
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
