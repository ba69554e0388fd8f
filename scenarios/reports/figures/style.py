"""What all figures share: size, type, colours, and names that stay plain text."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from equilibrium.support.checks import Ints
from equilibrium.support.display import printable
from scenarios.reports.figures import fonts

# Okabe and Ito's colours without their pale yellow, then three of Paul Tol's. All suit colour-blind readers.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#332288", "#999933", "#882255", "#555555")
GREY = "#BBBBBB"
MARKERS = "osD^vPX<>*"
WORST = 5
# The equilibrium is drawn like this in every figure.
DASHED: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
_HOUSE: dict[Any, Any] = {
    "font.size": 9,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#EEEEEE",
}


def new_figure(title: str, panels: int = 1, height: float = 2.9, share: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure in the house style, with its panels in rows. `share` gives them one vertical scale."""
    columns = 2 if panels == 4 else min(panels, 3)
    rows = -(-panels // columns)
    with rc_context(_HOUSE):
        figure = Figure((9.5, rows * height + 0.7), layout="constrained")
        axes: list[Axes] = []
        for place in range(panels):
            axes.append(ax := figure.add_subplot(rows, columns, place + 1, sharey=axes[0] if share and axes else None))
            ax.set_prop_cycle(color=PALETTE)
            ax.tick_params(labelsize=8, labelleft=not share or place % columns == 0)
            ax.locator_params(nbins=5)
    # A bold title would embed a second font in each PDF, which is the slowest step of a report.
    figure.suptitle(title, x=0.008, ha="left", fontsize=13, fontfamily=fonts.families(title))
    return figure, axes


def heading(ax: Axes, text: str) -> None:
    ax.set_title(label(text, 44), fontsize=9.5, fontfamily=fonts.families(text))


def remark(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.7, text, transform=ax.transAxes, ha="center", va="center", color="#555555")


def label_axes(axes: Sequence[Axes], x: str, y: str) -> None:
    for ax in axes:
        ax.set_xlabel(x)
        if (spec := ax.get_subplotspec()) and spec.is_first_col():
            ax.set_ylabel(y)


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


def add_legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """A legend under the figure. Each entry is a ready label and the properties of its line."""
    labels = [text for text, _ in entries]
    columns = max(min(len(entries), 150 // (max(map(len, labels)) + 9)), 1)
    handles = [Line2D([], [], **line) for _, line in entries]
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        prop={"family": fonts.families(*labels), "size": 8.5},
    )
    figure.set_figheight(figure.get_figheight() + 0.2 * (-(-len(entries) // columns) - 1))


def series_style(place: int) -> dict[str, Any]:
    return {
        "color": PALETTE[place % len(PALETTE)],
        "marker": MARKERS[(place + place // 10) % len(MARKERS)],
        "markersize": 4.5,
    }


def label(text: str, longest: int = 26) -> str:
    """A user's text, shortened, and safe from being read as mathematics."""
    text = printable(text)
    return (text if len(text) <= longest else f"{text[: longest - 9]}…{text[-8:]}").replace("$", r"\$")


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
        """The name, or the advertiser's number where no installed font has its script."""
        return (
            label(self.names[advertiser]) if fonts.drawable(self.names[advertiser]) else f"advertiser {advertiser + 1}"
        )

    def legend(self, rest: str) -> list[tuple[str, dict[str, Any]]]:
        """`rest` says what grey stands for."""
        named = [(self.label(i), {"color": self.colour(i), "linewidth": 2.5}) for i in self.shown]
        return [*named, (rest, {"color": GREY, "linewidth": 6})] if self.crowded else named


def render(figure: Figure) -> dict[str, bytes]:
    """The figure as PNG, and as PDF with embedded TrueType fonts, which publishers ask for."""
    files = {}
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
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=150, **options)
            files[kind] = buffer.getvalue()
    return files
