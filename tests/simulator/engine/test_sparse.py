"""A sparse table runs as the same dense table does."""

import numpy as np
import pytest
from scipy import sparse

from equilibrium import Market
from simulator import Bid, Campaign, Conditions, make_policy, simulate

LEARNERS = ["sda", "adaptive", "mirror-descent", "pid", "throttle"]


class Counting:
    def on_impression(self, status, value):
        return Bid(1 + status.impressions % 3 + value, 0.8)


def table(rows, count, bids, rng):
    columns = np.sort(rng.integers(count - bids + 1, size=(rows, bids)), axis=1) + np.arange(bids)
    # These values add up to the same totals in any order.
    values = rng.integers(1, 2**30, columns.size) / 2**30
    return sparse.csr_array((values, columns.ravel(), np.arange(rows + 1) * bids), (rows, count))


@pytest.mark.parametrize("auction", ["first-price", "gsp", "vcg"])
@pytest.mark.parametrize(("count", "tolerance"), [(30, 0), (1100, 1e-9)])
def test_sparse_equals_dense(count, tolerance, auction):
    """With many advertisers, the learners hear of impressions in bulk, which rounds differently."""
    values = table(1500, count, 9, rng := np.random.default_rng(count))
    market = Market(rng.uniform(200, 600, count) / count, values, reserve=0.01)
    policies = [Counting, *(LEARNERS[i % 5] for i in range(count - 1))]
    campaigns = {name: Campaign(start=2, stop=20, report_delay=1, noise=0.1) for name in market.names[::7]}
    conditions = Conditions(campaigns=campaigns, ticks=10, periods=[0, 9], outcomes="drawn")
    settings = {"auction": auction, "conditions": conditions}
    dense = simulate(market.replace(valuations=values.toarray()), policies, 1, **settings)
    runs = [simulate(market, policies, 1, batch_size=size, **settings) for size in (None, 13)]
    for name in ("spend", "value", "wins", "outcomes", "offered", "multipliers"):
        assert getattr(runs[0], name) == pytest.approx(getattr(dense, name), rel=tolerance, abs=0), name
        assert np.array_equal(getattr(runs[0], name), getattr(runs[1], name))


def test_in_a_wide_market_only_those_with_a_value_are_asked():
    values, asked = table(500, 6000, 4, np.random.default_rng(0)), []

    class Asked:
        def on_impression(self, status, value):
            asked.append(value)
            return 1

    run = simulate(Market(np.full(6000, 99), values), Asked, auction="second-price")
    assert asked == values.data.tolist() and run.offered.sum() == 2000
    assert run.revenue == pytest.approx(np.sort(values.data.reshape(-1, 4))[:, -2].sum())


def test_in_a_wide_market_throttled_advertisers_take_part_by_chance():
    market = Market(np.full(6000, 99), table(8000, 6000, 1, np.random.default_rng(0)))
    run = simulate(market, make_policy("throttle", initial=0.3), 1, conditions=Conditions(ticks=1))
    assert run.wins.sum() == pytest.approx(2400, rel=0.06)
