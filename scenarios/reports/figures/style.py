"""What all figures share: panels, type, colours, and names that stay plain text."""

import io
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from equilibrium import InputError
from equilibrium.support import checks
from equilibrium.support.arguments import checked
from equilibrium.support.checks import Ints
from equilibrium.support.display import kept_distinct, shortened
from scenarios.reports.figures import fonts
from scenarios.reports.figures.sizing import Size, SizedFigure, inches_of, sized, wrapped

# Okabe and Ito's colours without their pale yellow, then three of Paul Tol's. All suit colour-blind readers.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#332288", "#999933", "#882255", "#555555")
GREY = "#BBBBBB"
# Markers and dashes tell policies apart in grey. Plain dashes are the equilibrium's.
MARKERS = "osD^vPX<>*"
_DASHES = ("-", (0, (6, 1.5, 1, 1.5)), (0, (1, 1)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)))
WORST = 5
# The equilibrium is drawn like this in every figure.
DASHED: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
_HOUSE: dict[Any, Any] = {
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#EEEEEE",
}


@checked
def new_figure(
    title: str,
    panels: int = 1,
    height: float = 2.9,
    share: bool = False,
    *,
    wide_panels: bool = False,
    width: float | None = None,
    titles: bool | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure in the house style, with its panels in rows.

    height      of a panel in inches, at the usual width. It shrinks with the width.
    share       gives the panels one vertical scale
    wide_panels is for panels with long labels, such as names, which a narrow figure then keeps in one column
    width       in inches, 9.5 by default. A narrow figure has fewer panels in a row.
    titles      False leaves the title out, for a caption. The figure's `get_label()` has it either way.
    """
    panels, height = checks.whole("panels", panels, 1, 1000), checks.number("height", height, positive=True)
    with sized(width, titles):
        figure = SizedFigure()
    size, axes = figure.size, list[Axes]()
    columns = size.columns(panels, wide_panels)
    rows = -(-panels // columns)
    figure.set_figheight(rows * height * size.height_factor + 0.35 + 0.35 * size.titles)
    with rc_context(_HOUSE | {"font.size": size.font}):
        for place in range(panels):
            axes.append(ax := figure.add_subplot(rows, columns, place + 1, sharey=axes[0] if share and axes else None))
            ax.set_prop_cycle(color=PALETTE)
            ax.tick_params(labelsize=size.font - 1, labelleft=not share or place % columns == 0)
            ax.locator_params(nbins=5)
    figure.set_label(title)
    if size.titles:
        # A bold title would embed a second font in each PDF, which is the slowest step of a report.
        points = min(13, size.font + size.width / 2)
        figure.suptitle(title, x=0.008, ha="left", fontsize=points, fontfamily=fonts.families(title))
    return figure, axes


def font_size(ax: Axes) -> float:
    """The size of the panel's axis labels, in points."""
    return float(ax.xaxis.label.get_fontsize())


def heading(ax: Axes, text: str, longest: int = 44) -> None:
    ax.set_title(label(text, longest), fontsize=font_size(ax) + 0.5, fontfamily=fonts.families(text))


def remark(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.7, text, transform=ax.transAxes, ha="center", va="center", color="#555555", size=font_size(ax))


def starts_a_row(ax: Axes) -> bool:
    return bool((spec := ax.get_subplotspec()) and spec.is_first_col())


def label_axes(axes: Sequence[Axes], x: str, y: str = "") -> None:
    """Label axes that all panels have in common: `x` once under each column, and `y` once."""
    rows = sum(map(starts_a_row, axes))
    for ax in axes[-axes[0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        ax.set_xlabel(x, fontfamily=fonts.families(x))
    if y and rows == 1:
        axes[0].set_ylabel(y)
    elif y:
        axes[0].figure.supylabel(y, fontsize=font_size(axes[0]))


def as_percent(axis: Any) -> None:
    axis.set_major_formatter(lambda share, _: f"{100 * share:z,.10f}".rstrip("0").rstrip(".") + "%")


def log_scale(ax: Axes, which: str, low: float, high: float) -> None:
    """A log axis for data from `low` to `high`. Plain numbers are quicker to draw and to read than powers."""
    axis = getattr(ax, f"{which}axis")
    getattr(ax, f"set_{which}scale")("log")
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 200 * low else (1, 2, 5), numticks=8))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: _short(value))


def _short(value: float) -> str:
    if 1e6 <= value < 1e10:
        return f"{value / 1e6:g}M"
    return f"{value / 1e3:g}k" if 1e3 <= value < 1e6 else f"{value:g}"


@checked
def add_legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]] = ()) -> None:
    """Put a legend under the figure, in as many columns as fit: by default, of what has a label in the first panel.

    Each of `entries` is a ready label, and the properties of its line.
    """
    handles, texts = [Line2D([], [], **line) for _, line in entries], [text for text, _ in entries]
    if not entries:
        handles, texts = figure.axes[0].get_legend_handles_labels()  # type: ignore[assignment]
    if not texts:
        raise InputError("add_legend: nothing in the first panel has a label")
    points, width = font_size(figure.axes[0]) - 0.5, figure.get_figwidth() - 0.1
    font = FontProperties(family=fonts.families(*texts), size=points)
    # An entry's line and the gaps beside it, in inches.
    sample = (2.4 + 0.6 + 1.2) * points / 72
    labels = [wrapped(text, font, width - sample) for text in texts]
    most = max(int(width / (sample + max(inches_of(text, font) for text in labels))), 1)
    rows = -(-len(texts) // most)
    spacing: dict[str, Any] = {"handlelength": 2.4, "handletextpad": 0.6, "columnspacing": 1.2, "labelspacing": 0.35}
    columns = -(-len(texts) // rows)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, prop=font, **spacing)
    figure.set_figheight(figure.get_figheight() + 0.02 * points * (rows - 1))


def series_style(place: int) -> dict[str, Any]:
    return {
        "color": PALETTE[place % len(PALETTE)],
        "marker": MARKERS[(place + place // 10) % len(MARKERS)],
        "markersize": 4.5,
        "linestyle": _DASHES[place % len(_DASHES)],
        "linewidth": 1.2,
    }


def label(text: str, longest: int = 26) -> str:
    """A user's text, shortened, and safe from being read as mathematics."""
    return shortened(text, longest).replace("$", r"\$")


def advertiser_labels(names: Mapping[int, str]) -> dict[int, str]:
    """For each advertiser's index, its name, or its number if no installed font can draw the name."""
    short = kept_distinct(list(names.values()), label)
    return {i: own if fonts.drawable(names[i]) else f"advertiser {i + 1}" for i, own in zip(names, short)}


@dataclass(frozen=True, eq=False)
class Highlights:
    """The advertisers who get a name and a colour, the same in every figure: all of a few, or the worst of many."""

    names: Sequence[str]
    shown: list[int]

    @classmethod
    def of(cls, names: Sequence[str], worst: Ints) -> "Highlights":
        few = len(names) <= len(PALETTE)
        return cls(names, list(range(len(names))) if few else worst[:WORST].tolist())

    @property
    def crowded(self) -> bool:
        return len(self.shown) < len(self.names)

    def colour(self, advertiser: int) -> str:
        return PALETTE[self.shown.index(advertiser)] if advertiser in self.shown else GREY

    def label(self, advertiser: int) -> str:
        return advertiser_labels({i: self.names[i] for i in (*self.shown, advertiser)})[advertiser]

    def legend(self, rest: str) -> list[tuple[str, dict[str, Any]]]:
        """`rest` says what grey stands for."""
        named = [(self.label(i), {"color": self.colour(i), "linewidth": 2.5}) for i in self.shown]
        return [*named, (rest, {"color": GREY, "linewidth": 6})] if self.crowded else named


def render(figure: Figure) -> dict[str, bytes]:
    """The figure as PNG and as PDF."""
    files, dpi = {}, getattr(figure, "size", Size()).dpi
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings(), fonts.only_outlines():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        # Laid out once, the figure is drawn once for each format instead of twice.
        figure.set_layout_engine(None)
        for kind, options in (
            ("png", {"pil_kwargs": {"compress_level": 3}}),
            ("pdf", {"metadata": {"CreationDate": None}}),
        ):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, **options)
            files[kind] = buffer.getvalue()
    return files
