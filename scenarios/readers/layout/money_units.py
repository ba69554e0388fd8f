"""Decide the unit of each column of money, and with it the names of a wide table's advertisers."""

import re

import numpy as np

from scenarios.readers.cells.names import name_key
from scenarios.readers.cells.units import money_factor, split_suffix, split_unit
from scenarios.readers.layout.draft import COMPARED, Draft
from scenarios.readers.options import MONEY_ROLES, flag


def decide_units(draft: Draft, named: bool = False) -> None:
    """Set the factor of each column of money. With `named`, the headings of the values also name advertisers."""
    sheet = draft.sheet
    for key, j in draft.roles.items():
        if (role := key.removeprefix("daily_")) in MONEY_ROLES:
            heading = sheet.heading(j)
            if not _scale(draft, role, j, split_suffix(heading)[1]) and re.search("(?i)cpm", heading):
                remedy = f"If it is per thousand, use {flag('scale', f'{role}=0.001')}"
                draft.note(f"{heading!r} was read as it stands. {remedy}.")
    if not named:
        return _refuse_unlike_units(draft)
    split = {j: split_unit(sheet.heading(j)) for j in draft.values}
    plain = [j for j, (_, unit) in split.items() if not money_factor(unit)]
    units = {j: unit if stem and unit and _is_unit(draft, j, plain) else "" for j, (stem, unit) in split.items()}
    for j, unit in units.items():
        _scale(draft, "value", j, unit)
    draft.names = [split[j][0] if units[j] else sheet.names[j] for j in draft.values if sheet.headed]


def _refuse_unlike_units(draft: Draft) -> None:
    """Ask for the unit of prices that have none, if the values are in CPM or micros and the prices are as large."""
    is_money = re.search("bid|val", draft.keys.get(draft.roles.get("value", -1), ""))
    if is_money and "price" in draft.roles and not draft.options.scale:
        value, price = (draft.sample(draft.roles[role]).numbers.sum() for role in ("value", "price"))
        factor = draft.factors.get(draft.roles["value"], 1)
        if factor <= 1e-3 and draft.roles["price"] not in draft.factors and value < 10 * price:
            either = f"{flag('scale', f'price={factor:g}')} if it has that of the values, or {flag('scale', 'price=1')}"
            draft.doubt(f"has no unit; use {either} if it has not", draft.roles["price"])


def _is_unit(draft: Draft, column: int, plain: list[int]) -> bool:
    """Whether the brackets in an advertiser's heading hold a unit, or are part of a name like "Influencers (micro)".
    The budgets' names decide, or else whether the unit brings the values nearer to those of the `plain` columns."""
    heading, known, release = draft.sheet.names[column], draft.request.known, draft.options.release
    stem, unit = split_unit(heading)
    if name_key(heading) in known or release == "0.1.0":
        return False
    if name_key(stem) in known or not (factor := money_factor(unit)) or release:
        return name_key(stem) in known or bool(money_factor(unit))
    own, others = draft.sample(column).numbers, np.hstack([[], *(draft.sample(j).numbers for j in plain[:COMPARED])])
    if not own.any() or not others.any():
        return factor != 1e-6 or bool(np.median(own[own > 0] if own.any() else 0) >= 1000)
    gap = np.log(np.median(own[own > 0]) / np.median(others[others > 0]))
    return bool(abs(gap + np.log(factor)) < abs(gap))


def _scale(draft: Draft, role: str, column: int, unit: str) -> bool:
    """Set a column's factor from the user's scale, its row of units or else `unit`. Return whether it has one."""
    sheet, options = draft.sheet, draft.options
    if role in options.scale:
        options.use("scale", role)
        draft.factors[column] = options.scale[role]
        return True
    unit = (sheet.units[column] if money_factor(sheet.units.get(column, "")) else unit).strip(" ()[]")
    factor = None if options.release == "0.1.0" else money_factor(unit)
    if factor is None or any("¢" in str(cell) for cell in draft.sample(column).cells[:5]):
        return False
    draft.factors[column] = factor
    draft.note(f"amounts in {unit} were multiplied by {factor:g}; {flag('scale', f'{role}=1')} leaves them.")
    return True
