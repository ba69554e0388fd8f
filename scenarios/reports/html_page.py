"""One self-contained HTML page, built from sections. Runs and sweeps share it."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from equilibrium.support.display import Listing
from scenarios.reports.figures.style import render
from scenarios.reports.results_folder import version
from scenarios.reports.spare_cores import map_on_cores


@dataclass(frozen=True)
class Section:
    """`figure` is stored under `name`, with `text` as its caption. `notes` stand out, and `lines` are plain."""

    heading: str = ""
    text: str = ""
    notes: list[str] = field(default_factory=list)
    table: Listing | None = None
    figure: Figure | None = None
    name: str = ""
    subheading: str = ""
    lines: list[str] = field(default_factory=list)


def figure_files(figures: Mapping[str, Figure]) -> dict[str, bytes]:
    rendered = zip(figures, map_on_cores(render, list(figures.values())))
    return {f"figures/{name}.{kind}": content for name, own in rendered for kind, content in own.items()}


def page_files(title: str, facts: str, lead: str, sections: list[Section], tables: list[str]) -> dict[str, bytes]:
    """`report.html`, and its figures as PNG and PDF. `tables` names the CSV files beside it."""
    files = figure_files({section.name: section.figure for section in sections if section.figure})
    images = {name: base64.b64encode(content).decode() for name, content in files.items() if name.endswith(".png")}
    templates = Environment(
        loader=PackageLoader("scenarios.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html").render(
        title=title, facts=facts, lead=lead, sections=sections, images=images, tables=tables, version=version("pacelab")
    )
    return {"report.html": page.encode(errors="replace"), **files}
