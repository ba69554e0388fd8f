import pytest

from equilibrium.markets.table import dense
from scenarios import load_scenario


@pytest.fixture
def small_chunks(monkeypatch):
    """Make a table of a few hundred rows arrive in many chunks, as a large one does."""
    monkeypatch.setattr("scenarios.readers.sources.text.FIRST_BLOCK", 1500)
    monkeypatch.setattr("scenarios.readers.sources.text.LATER_BLOCKS", 700)
    monkeypatch.setattr("scenarios.readers.sources.columnar.CHUNK_CELLS", 400)
    monkeypatch.setattr("scenarios.readers.sources.opening.HEAD_CELLS", 100)


@pytest.fixture
def load(write):
    """Load a log, and its budgets and bids, from their text, in which a slash between spaces ends a row."""

    def load(log, budgets=None, bids=None, **settings):
        def saved(name, text):
            return write(name, text.replace(" / ", "\n") + "\n") if isinstance(text, str) else text

        return load_scenario(
            saved("log.csv", log), saved("budgets.csv", budgets), bids=saved("bids.csv", bids), **settings
        )

    return load


@pytest.fixture
def values(load):
    """Each advertiser's values, row by row."""

    def values(*files, **settings):
        market = load(*files, **settings).market
        return dict(zip(market.names, dense(market.valuations.values).T.round(9).tolist()))

    return values
