"""Figures at a journal's widths: every text is legible, inside the figure, and clear of every other."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from matplotlib.text import Text

from pacelab import (
    Campaign,
    Conditions,
    InputError,
    Linear,
    Market,
    compare,
    example_market,
    load_scenario,
    plot_curve,
    plot_what_if,
    response_curve,
    what_if,
)

LONG = "Autumn sale of $5 to $10 garden furniture, northern region {}"


def table(count, names="advertiser {}"):
    values = np.random.default_rng(0).lognormal(-6, 1, (2000, count))
    return Market(np.linspace(0.3, 1, count), values, names=[names.format(i) for i in range(count)])


def log():
    rng = np.random.default_rng(1)
    rows = {"period": np.arange(6000) // 1000, "value": rng.random(6000), "price": rng.random(6000)}
    return load_scenario(pd.DataFrame(rows), budget_share=0.1, auction="second-price")


@cache
def result(name):
    demo, three = example_market().with_impressions(5000), ["sda", "pid", "unpaced"]
    if name == "demo":
        return compare(demo, three, [1, 2])
    if name == "seat":
        return compare(demo, ["pid(kp=0.05, ki=0.001)", *three], [1, 2], seat="Meal kits")
    if name == "log":
        return compare(log(), three)
    if name == "crowd":
        return compare(table(40, LONG), [*three, "adaptive", "throttle"])
    if name == "plane":
        market = Market([11, 2], Linear([[1, 0], [0, 1]]), 2000)
        return compare(market, ["pid"], conditions=Conditions(campaigns={"advertiser-1": Campaign(target_cost=0.1)}))
    if name == "curve":
        return response_curve(demo, "advertisers.Discount groceries.budget", [1, 2, 4])
    return what_if(table(40, LONG) if name == "what-if-crowd" else demo, {"auction.reserve": 0.004})


def figures(name, width):
    if name == "curve" or name.startswith("what-if"):
        return {name: (plot_curve if name == "curve" else plot_what_if)(result(name), width=width)}
    return result(name).figures(width)


def drawn_texts(figure):
    """Each text as it is drawn, with its box. Ticks outside an axis exist, but are not drawn."""
    renderer, seen = FigureCanvasAgg(figure).get_renderer(), {}
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)
    with pytest.MonkeyPatch.context() as patch:

        def draw(text, renderer):
            if text.get_visible() and text.get_text().strip():
                seen[text] = Text.get_window_extent(text, renderer)

        patch.setattr(Text, "draw", draw)
        figure.draw(renderer)
    return seen


def faults(figure):
    texts, page = drawn_texts(figure), figure.bbox.padded(1)
    for text, box in texts.items():
        if text.get_fontsize() < 7 or not (page.contains(*box.min) and page.contains(*box.max)):
            yield text.get_text()
    for (one, box), (other, second) in itertools.combinations(texts.items(), 2):
        if box.padded(-1).overlaps(second):
            yield one.get_text(), other.get_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("width", [3.3, 7])
@pytest.mark.parametrize("name", ["demo", "seat", "log", "crowd", "plane", "curve", "what-if", "what-if-crowd"])
def test_text_fits(name, width, first_sample):
    for which, figure in figures(name, width).items():
        assert figure.get_figwidth() == width and not list(faults(figure)), which


def test_the_check_sees_text_that_does_not_fit():
    figure = figures("what-if", 3.3)["what-if"]
    figure.text(0.1, 0.5, "one", size=8)
    figure.text(0.1, 0.5, "two", size=8)
    figure.text(0.99, 0.02, "outside", size=8)
    assert {("one", "two"), "outside"} <= set(faults(figure))


def test_policies_differ_in_more_than_colour():
    for figure in (result("log").figures()["periods"], result("crowd").figures()["convergence"]):
        lines = figure.legends[0].get_lines()
        assert len({line.get_marker() for line in lines}) == len(lines) > 3


def test_the_figures_are_those_of_the_report(pacelab, folder, drawn):
    pacelab("run", "--impressions", 5000, "--policy", "sda", "--figure-width", 3.3)
    untitled = result("demo").figures(titles=False)
    assert set(untitled) == {path.stem for path in folder.glob("results/figures/*.pdf")}
    assert {imread(path).shape[1] for path in folder.glob("results/figures/*.png")} == {3.3 * 300}
    assert not any(figure.get_suptitle() for figure in untitled.values())
    assert "<b>Does envy fade?</b>" in (folder / "results/report.html").read_text("utf-8")
    untitled["envy"].savefig("envy.pdf")
    assert b"/Type3" not in (folder / "envy.pdf").read_bytes()
    assert untitled["envy"]._repr_png_()[0].startswith(b"\x89PNG")
    assert result("demo").figures()["envy"].get_figwidth() == 9.5


@pytest.mark.parametrize("width", [0, 2, 84, float("nan"), "wide"])
def test_a_width_that_cannot_be_drawn_is_refused(width, pacelab, folder):
    with pytest.raises(InputError, match="width"):
        result("demo").figures(width)
    assert "--figure-width" in pacelab("run", "--figure-width", width, code=2).output
    assert not (folder / "results").exists()
