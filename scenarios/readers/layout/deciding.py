"""Return a table's frozen layout: the recorded one if a run is replayed, and otherwise a newly decided one."""

from dataclasses import fields

from scenarios.readers.file_report import first_few
from scenarios.readers.layout import roles, summaries
from scenarios.readers.layout.budget_columns import decide_budgets
from scenarios.readers.layout.draft import Draft
from scenarios.readers.layout.first_release import decide_as_first_release
from scenarios.readers.layout.layout import LEFT_OUT, Layout, Request
from scenarios.readers.layout.profile_columns import decide_profile
from scenarios.readers.options import role_flags
from scenarios.readers.sources.sheet import Sheet

_KINDS = {
    "log": roles.decide_log,
    "bids": roles.decide_bids,
    "segments": roles.decide_segments,
    "transposed": roles.decide_transposed,
    "turned": roles.decide_turned,
    "budgets": decide_budgets,
    "profile": decide_profile,
}


def decide(sheet: Sheet, kind: str, request: Request, thorough: bool) -> Layout:
    """Decide the layout of a table of this `kind`. Unless `thorough`, a large one is judged by its first rows."""
    options, draft = sheet.options, Draft(sheet, request, thorough)
    if (recorded := options.recorded.get(options.file)) and recorded.headings == tuple(sheet.names):
        return recorded if recorded.digest == sheet.digest else _with_new_rows(draft, recorded)
    if recorded:
        draft.notes.append(f"The headings of {sheet.short} have changed since the run, so it was read afresh.")
    if options.release == "0.1.0" and kind in ("log", "bids", "segments"):
        decide_as_first_release(draft, kind)
    else:
        _KINDS[kind](draft)
    for j in {*range(len(sheet.names))} - {*draft.uses, *draft.values}:
        draft.leave_out(j, sheet.key_columns.get(j, "it has no role"))
    unused = [j for j in draft.examined if j in draft.uses and draft.uses[j].role == LEFT_OUT]
    if names := [sheet.names[j] or "(unnamed)" for j in unused if draft.sample(j).kind != "empty"]:
        draft.note(f"these columns were left out: {first_few(names)}.")
    if guessed := draft.guessed:
        found = ", ".join(f"{sheet.title(draft.roles[role])} as the {role}" for role in guessed)
        draft.notes.append(f"{sheet.short} was read with {found}; {role_flags(ROLE='none')} undoes that.")
    return draft.frozen()


def _with_new_rows(draft: Draft, recorded: Layout) -> Layout:
    """The columns of a file that was edited keep their roles, but its totals may have moved."""
    for field in fields(Layout):
        if field.name not in ("labels", "left_out", "suspects", "notes", "settled", "digest", "opening"):
            setattr(draft, field.name, getattr(recorded, field.name))
    draft.note("the columns keep the roles that they had in the run, though the rows have changed.")
    summaries.leave_out_rows(draft, list(recorded.labels))
    return draft.frozen()
