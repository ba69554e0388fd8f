"""Tables with nothing in them but data, of the kinds in which rows and columns add up or look alike by chance."""

import csv
import io
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

BRANDS = [
    *("oak", "elm", "ash", "yew", "flat", "Nike", "Lidl", "Madrid", "Android", "IKEA", "shop 2", "Café", "Maxi"),
    *("Bloggers (micro)", "TotalEnergies", "Allianz", "Reach plc", "Costco", "Second Life", "Best Value", "Shoes (US)"),
]
KEYWORDS = [
    *("sofa", "desk lamp", "rug", "bed", "mirror", "shelf", "vase", "kettle", "tent", "kite", "Lego", "IKEA", "iPhone"),
    *("total gym", "all inclusive", "max", "average salary", "sum 41", "4k tv", "ps5", "price", "VIP", "mean girls"),
]
LABELS = {
    "device": ["mobile", "desktop", "tablet", ""],
    "country": ["de", "fr", "US", "it"],
    "match": ["exact", "broad"],
    "tier": ["low", "average", "high"],
    "gender": ["f", "m", "all"],
}


class Clean(NamedTuple):
    """The text of each file, and what a reader must find: the values by impression and advertiser."""

    files: dict[str, str]
    settings: dict
    names: list[str]
    values: np.ndarray


def pick(rng, choices, count=None):
    places = rng.permutation(len(choices))
    return choices[places[0]] if count is None else [choices[k] for k in places[:count]]


def draw_values(rng, shape):
    kind = pick(rng, ["small integers", "cents", "default bids", "heavy tails", "mixed", "tiers"])
    cents = rng.integers(1, 300, shape) / 100
    values = {
        "small integers": rng.integers(0, pick(rng, [3, 6, 10]), shape).astype(float),
        "cents": cents,
        "default bids": np.where(rng.random(shape) < 0.6, 0.5, rng.integers(35, 66, shape) / 100),
        "heavy tails": rng.lognormal(-1, 1.5, shape).round(2),
        "mixed": np.where(rng.random(shape[1]) < 0.5, rng.integers(1, 30, shape), cents),
        "tiers": (rng.integers(1, 6, (shape[0], 1)) * cents[:1]).round(2),
    }[kind]
    values = values * (rng.random(shape) < pick(rng, [1, 1, 0.7, 0.3]))
    # A row of empty cells is a blank line, and an advertiser without a bid has no row in a long table.
    values[values.sum(axis=1) == 0, rng.integers(shape[1])] = 1
    values[rng.integers(shape[0]), values.sum(axis=0) == 0] = 2
    order = pick(rng, [None, None, 1, -1])
    return values if order is None else values[np.argsort(order * values[:, 0], kind="stable")]


def text(rows):
    csv.writer(out := io.StringIO(), lineterminator="\n").writerows(rows)
    return out.getvalue()


def draw_table(rng):
    count, names = pick(rng, [2, 3, 4, 5, 6, 8, 12, 20]), pick(rng, BRANDS, rng.integers(2, 7))
    values, empty = draw_values(rng, (count, len(names))), pick(rng, ["0", ""])
    cells = [[f"{value:g}" if value else empty for value in row] for row in values]
    keywords, start = pick(rng, KEYWORDS, count), datetime(2024, 5, 13, 8)
    times = [f"{start + timedelta(minutes=int(m)):%Y-%m-%d %H:%M}" for m in np.cumsum(rng.integers(1, 500, count))]
    ids = pick(rng, [[k + 1 for k in range(count)], [f"r{k}" for k in range(count)], keywords])
    labels = {name: [pick(rng, LABELS[name]) for _ in ids] for name in pick(rng, [*LABELS], pick(rng, [0, 0, 1, 2]))}
    # A column with no cell at all is an advertiser without bids.
    labels = {name: own for name, own in labels.items() if any(own)}
    timed = {"timestamp": times} if rng.random() < 0.3 else {}
    shape, settings = pick(rng, ["wide", "wide", "wide", "bare", "long", "transposed", "bids", "long bids"]), {}

    def wide(columns):
        return text([[*columns, *names], *([*(own[k] for own in columns.values()), *cells[k]] for k in range(count))])

    def long(columns):
        pairs = [(k, i) for k in range(count) for i in range(len(names)) if values[k, i] or not k]
        rows = ([*(own[k] for own in columns.values()), names[i], f"{values[k, i]:g}"] for k, i in pairs)
        return text([[*columns, "advertiser", "bid"], *rows])

    if shape == "wide":
        files = {"log": wide(({"id": ids} if rng.random() < 0.5 else {}) | timed | labels)}
    elif shape == "bare":
        files = {"log": text([f"{value:g}" for value in row] for row in values)}
        names = [f"advertiser-{i + 1}" for i in range(len(names))]
    elif shape == "long":
        files = {"log": long({"impression": ids} | timed | labels)}
    elif shape == "transposed":
        files = {"log": text([["name", *(f"lot {k}" for k in range(count))], *zip(names, *cells)])}
        settings["transpose"] = True
    else:
        bids = (wide if shape == "bids" else long)({"keyword": keywords} | labels)
        files = {"log": text([["keyword"], *([keyword] for keyword in keywords)]), "bids": bids}
    if rng.random() < 0.5:
        files["budgets"] = text([["advertiser", "budget"], *([name, rng.integers(1, 6)] for name in names)])
    return Clean(files, settings, names, values)
