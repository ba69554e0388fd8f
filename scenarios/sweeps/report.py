"""A sweep's report: each measure against each swept key."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from equilibrium import InputError
from equilibrium.support.display import Listing
from scenarios.analysis.measures import MEASURES, heading
from scenarios.analysis.standings import Standings
from scenarios.reports.figures import fonts, style
from scenarios.reports.formatting import explained, measured
from scenarios.reports.html_page import Section, page_files
from scenarios.reports.tables import applicable, leading_measures, paired_listing
from scenarios.reports.verdict import margins, verdict_of
from simulator.policies.parameters import spelt, split_parameters

_REFERENCE = "the reference"
_PAIRED = "Each policy against the first, over all settings and on the same impressions."
_MOST_ROWS, _MOST_FAILURES = 200, 50
# For each group of cells, the mean and the 95% half-width of each measure.
Means = dict[tuple[Any, ...], dict[str, tuple[float, float]]]


def sweep_page(
    title: str,
    standings: Standings,
    references: pd.DataFrame,
    keys: list[str],
    notes: list[str],
    failures: dict[str, str],
    tables: list[str],
) -> dict[str, bytes]:
    """The files of a sweep's report. `keys` are the swept keys, and `tables` names the CSV files beside it.

    `references` has the rows of the summary, with the measures of each cell's reference in place of its own.
    """
    summary, ranking = standings.summary, standings.ranking()
    log = standings.always_has("outcomes") or standings.measure == "value_share" or standings.always_has("bound")
    listed = applicable(standings, [*leading_measures(standings, log), "regret", "revenue"])
    measures = list(
        dict.fromkeys([*listed, *(name for name in MEASURES if name in summary and summary[name].notna().any())])
    )
    # With a seat, some of the other measures would be the whole market's.
    measures = measures if standings.seat is None else list(listed)
    references = references.assign(policy=_REFERENCE).reindex(columns=summary.columns)
    if unsolved := int(summary["distance"].isna().sum()):
        notes = [f"{unsolved:,} of {len(summary):,} cells have no reference; means of gaps leave them out.", *notes]
    rows = standings if unsolved == len(summary) else replace(standings, summary=pd.concat([references, summary]))
    by_policy = rows.means(["policy"], measures)
    ranked = {(policy,): by_policy[policy,] for policy in (_REFERENCE, *ranking["policy"]) if (policy,) in by_policy}
    text = f"{explained(listed)} {margins(standings)}"
    sections = [
        Section(table=_listing(ranked, ["Policy"], listed, standings.reference), text=text),
        Section(notes=notes),
    ]
    if len(ranking) > 1:
        sections.append(Section("Paired differences", _PAIRED, table=paired_listing(standings, listed)))
    if failures:
        causes = [f"{cell}: {cause}" for cell, cause in list(failures.items())[:_MOST_FAILURES]]
        sections.append(
            Section(f"{len(failures)} failed", "Means leave these out. sweep.json lists them all.", notes=causes)
        )
    caption = "Means are over the other swept keys. Bars are 95% intervals, where there are any."
    for place, key in enumerate(keys or ["policy"], 1):
        # If no key is swept, the policies themselves go along the axis.
        means = rows.means(["policy", key], measures) if keys else {(p, p): own for (p,), own in by_policy.items()}
        joined = {(_without(key, policy), value): own for (policy, value), own in means.items()}
        figure = _figure(key, joined if len(joined) == len(means) else means, measures, standings)
        sections.append(Section(f"By {key}", caption, figure=figure, name=f"key-{place}"))
        if keys:
            sections.append(Section(table=_listing(means, ["Policy", key], listed, standings.reference)))
    swept = ", ".join(keys) or "policy and seed"
    facts = f"{len(summary):,} cells · {summary['seed'].nunique()} seed(s) · swept: {swept}"
    return page_files(title, facts, f"Over all settings: {verdict_of(standings)}", sections, tables)


def _listing(means: Means, headings: list[str], measures: Sequence[str], reference: str) -> Listing:
    rows = [[*map(str, group), *(measured(name, *own[name]) for name in measures)] for group, own in means.items()]
    return Listing([*headings, *(heading(name, reference) for name in measures)], rows[:_MOST_ROWS], len(headings))


def _without(key: str, policy: str) -> str:
    """A policy's label without the parameter that is swept, so that its points make one line."""
    with suppress(InputError):
        name, parameters = split_parameters(policy)
        return spelt(name, {one: value for one, value in parameters.items() if f"policy.{one}" != key})
    return policy


def _figure(key: str, means: Means, measures: list[str], standings: Standings) -> Figure:
    policies, values = (list(dict.fromkeys(part)) for part in zip(*means))
    numeric = all(isinstance(value, int | float | np.number) and not isinstance(value, bool) for value in values)
    position = {value: value if numeric else place for place, value in enumerate(values)}
    seat = f" for {style.label(standings.seat)}" if standings.seat else ""
    figure, axes = style.new_figure(
        f"How does each measure{seat} depend on {style.label(key, 50)}?", len(measures), 2.1 if numeric else 2.5
    )
    entries = []
    # The reference is drawn last, on top, so that policies keep their colours whether or not there is one.
    for place, policy in enumerate(sorted(policies, key=lambda policy: policy == _REFERENCE)):
        own = sorted((value for value in values if (policy, value) in means), key=position.__getitem__)
        x = np.array([position[value] for value in own])
        mean, margin = np.array([[means[policy, value][name] for name in measures] for value in own]).transpose(2, 0, 1)
        nudge = 0 if numeric or key == "policy" else 0.5 * ((place + 0.5) / len(policies) - 0.5)
        line = style.series_style(place) | ({} if numeric else {"linestyle": ""})
        if policy == _REFERENCE:
            line |= {"color": "black", "marker": "_", "markersize": 9, "linestyle": "--" if numeric else ""}
        entries.append((style.label(policy, 44), line))
        for j, ax in enumerate(axes):
            ax.errorbar(x + nudge, mean[:, j], np.nan_to_num(margin[:, j]), **line)
    for ax, name in zip(axes, measures):
        style.heading(ax, heading(name, standings.reference) + (" (money)" if MEASURES[name].unit == "money" else ""))
        if MEASURES[name].unit == "share":
            style.as_percent(ax.yaxis)
        if not numeric:
            every = -(-len(values) // 10)
            names = [style.label(str(value), 18) for value in values[::every]]
            ax.set_xticks(
                range(0, len(values), every),
                names,
                rotation=30,
                ha="right",
                rotation_mode="anchor",
                fontfamily=fonts.families(*names),
            )
            ax.set_xlim(-0.5, len(values) - 0.5)
        elif min(values) > 0 and max(values) >= 30 * min(values):
            style.log_scale(ax, "x", min(values), max(values))
    style.label_axes(axes, style.label(key, 40))
    style.add_legend(figure, entries)
    return figure
