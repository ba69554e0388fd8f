import pickle

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from equilibrium import Market
from simulator import Auction, Conditions, make_policy, simulate
from simulator.observers import envy
from simulator.setting import impressions


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("auction", [Auction(), Auction("gsp", [1, 0.5])], ids=["first-price", "gsp"])
@pytest.mark.parametrize("seed", range(3))
def test_envy_at_every_checkpoint_is_the_definitions(form, auction, seed, tmp_path, monkeypatch):
    monkeypatch.setattr(envy, "_LEAST_WAITING", 0)
    monkeypatch.setattr(envy, "_WAITING_PER_TOTAL", 0.5)
    for name, value in {"_LOT_VALUES": 30, "_SMALLEST_LOT": 3, "_BLOCK_ROWS": 1}.items():
        monkeypatch.setattr(impressions, name, value)
    rng, n = np.random.default_rng(seed), 30
    values, budgets = rng.random((500, n)) * (rng.random((500, n)) < 0.3), rng.uniform(1, 40, n) * (np.arange(n) != 3)
    market = Market(budgets, form(values), utility=["linear", "quasilinear"] * 15, names=range(n))
    # Multipliers above 1 make quasilinear advertisers lose money, so that they envy even an empty bundle.
    policies = [make_policy("fixed", multiplier=own) for own in rng.uniform(0.3, 1.3, n)]
    run = simulate(market, policies, seed, auction=auction, trace=tmp_path / "trace")
    sales = pq.read_table(tmp_path / "trace").to_pandas().dropna()
    row, winner = sales["impression"].to_numpy(), sales["advertiser"].to_numpy(int)
    weight = np.take(auction.positions, sales["slot"])
    gains = values[row] * weight[:, None] - np.outer(sales["price"], market.quasilinear)
    for count, found in zip(run.trajectory.impressions, run.trajectory.envy):
        gain = gains[row < count].T @ np.eye(n)[winner[row < count]]
        scaled = gain * budgets[:, None] / np.where(budgets > 0, budgets, 1) - gain.diagonal()[:, None]
        expected = np.maximum(scaled, 0) * (budgets > 0) * (1 - np.eye(n))
        assert found == pytest.approx(expected.max(1), abs=1e-9)
    assert pickle.loads(pickle.dumps(run)).envy_matrix == pytest.approx(expected, abs=1e-9)


def test_beyond_the_dense_limit_the_envy_matrix_is_sparse_and_checkpoints_are_fewer():
    values = sparse.random_array((4000, 6000), density=0.001, rng=0)
    run = simulate(Market(np.full(6000, 0.3), values), rng=1, regret=True)
    assert sparse.issparse(run.envy_matrix) and run.envy_matrix.nnz < values.nnz + 6000
    assert run.envy.any() and run.envy_matrix.max(axis=1).toarray().ravel() == pytest.approx(run.envy)
    assert len(run.trajectory.time) < 30 and run.price_regret.min() > -1e-9


def test_outcomes_are_in_the_trajectory_and_the_trace(tmp_path):
    market, clicks = Market([9], [[1.0], [0.0], [1.0], [1.0]]), [1, 1, 0, 2]
    run = simulate(market, "unpaced", conditions=Conditions(outcomes=clicks), trace=tmp_path / "trace")
    assert run.trajectory.outcomes[:, 0].tolist() == [1, 1, 1, 3]
    assert pq.read_table(tmp_path / "trace")["outcomes"].to_pylist() == [1, None, 0, 2]
    assert simulate(market, trace=tmp_path / "trace").trajectory.outcomes is None
    assert "outcomes" not in pq.read_schema(tmp_path / "trace").names
