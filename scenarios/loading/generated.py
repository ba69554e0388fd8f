"""Generate example markets with the traits of real ones, each as a scenario's settings, a log and budgets."""

import tomllib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from equilibrium.support import checks
from equilibrium.support.arguments import checked
from scenarios.loading.scenario import Scenario, load_scenario


class Generated(NamedTuple):
    """`settings` is TOML, without the keys that name the tables."""

    settings: str
    log: pd.DataFrame
    budgets: pd.DataFrame


def generate(market: str, seed: int = 1, size: float = 1.0) -> Generated:
    rng = np.random.default_rng(checks.whole("seed", seed, 0, 2**63))
    rows = checks.whole("the impressions at that size", round(_ROWS * checks.number("size", size)), 1000, 10**6)
    return MARKETS[checks.choice("market", market, MARKETS)](rng, rows)


@checked
def generated_scenario(market: str, seed: int = 1, size: float = 1.0) -> Scenario:
    """One of "keywords", "drifting", "log-first-price" and "log-second-price". `size` scales its impressions."""
    settings, log, budgets = generate(market, seed, size)
    return load_scenario(log, budgets, **tomllib.loads(settings))


def _keywords(rng: np.random.Generator, impressions: int) -> Generated:
    advertisers, keywords, each = 30, 120, 5
    bidders = rng.permuted(np.tile(np.arange(advertisers), (keywords, 1)), axis=1)[:, :each]
    # Bids come in steps of five cents, so that many are equal, or equal the reserve.
    by_keyword, by_advertiser = rng.gamma(2, 3, (keywords, 1)), rng.uniform(0.6, 1.5, advertisers)
    steps = by_keyword * by_advertiser[bidders] * rng.uniform(0.8, 1.2, bidders.shape)
    bids, rank = np.ceil(steps).clip(2) / 20, np.arange(keywords) + 8.0
    searches = np.ceil(5 * impressions / rank / (1 / rank).sum())
    worth = np.bincount(bidders.ravel(), (bids * searches[:, None]).ravel(), advertisers)
    names, budgets = _names("shop", advertisers), np.ceil(worth * rng.beta(1.2, 6, advertisers))
    log = {"impression": np.repeat(_names("keyword", keywords), each), "advertiser": names[bidders.ravel()]}
    return Generated(
        "# Search keywords with bids that often tie. A few are searched far more than the rest.\n"
        'title = "Keywords"\nutility = "quasilinear"\nauction = { format = "second-price", reserve = 0.1 }\n',
        pd.DataFrame(log | {"value": bids.ravel(), "supply": searches.repeat(each).astype(int)}),
        pd.DataFrame({"advertiser": names, "budget": budgets}),
    )


def _drifting(rng: np.random.Generator, impressions: int) -> Generated:
    advertisers, spells = 16, 6
    hours = np.sort(24 * rng.beta(1.8, 1.4, impressions))
    levels = 6e-4 * rng.lognormal(0, 0.45, (spells, advertisers))
    values = levels[(hours * spells / 24).astype(int)] * rng.gamma(4, 1 / 4, (impressions, advertisers))
    names = _names("brand", advertisers)
    budgets = {"advertiser": names, "budget": (impressions * rng.uniform(0.007, 0.018, advertisers)).round()}
    return Generated(
        "# A day in AuctionNet's manner: three slots, targets for the cost of a conversion, and conversion rates\n"
        '# whose means jump every four hours.\ntitle = "A drifting day"\nduration = 24\nticks = 48\nforecast = "past"\n'
        'auction = { format = "gsp", positions = [1, 0.8, 0.48], reserve = 0.0001 }\n',
        pd.DataFrame({"hour": hours.round(5)} | dict(zip(names, values.round(7).T))),
        pd.DataFrame(budgets | {"target_cost": 5 * rng.integers(12, 27, advertisers)}),
    )


def _log(auction: str, rng: np.random.Generator, impressions: int) -> Generated:
    periods, rates = 8, rng.beta(2, 80, impressions).round(5).clip(1e-5)
    prices = np.ceil(400 * rates**0.4 * rng.gamma(3, 1 / 4, impressions))
    period = 1 + np.arange(impressions) * periods // impressions
    clicks = 1 * (rng.random(impressions) < rates)
    return Generated(
        "# One bidder's predicted click rates, and prices to beat that rise with them.\n"
        "# Each period's budget is about an eighth of its cost.\n"
        f'title = "A bidding log"\nforecast = "past"\nauction.format = "{auction}"\n',
        pd.DataFrame({"period": period, "pctr": rates, "payprice": prices.astype(int), "click": clicks}),
        pd.DataFrame({"advertiser": ["campaign"], "budget": [round(prices.sum() / periods / 8)]}),
    )


def _names(kind: str, count: int) -> np.ndarray:
    return np.array([f"{kind}-{k + 1}" for k in range(count)])


_ROWS = 40_000
MARKETS: dict[str, Callable[[np.random.Generator, int], Generated]] = {
    "keywords": _keywords,
    "drifting": _drifting,
    "log-first-price": partial(_log, "first-price"),
    "log-second-price": partial(_log, "second-price"),
}
