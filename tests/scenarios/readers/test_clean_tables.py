"""A table with nothing but data in it loses no row and no column, and is hardly ever refused."""

import re

import numpy as np
import pytest

from equilibrium import InputError
from equilibrium.markets.table import dense
from tests.clean_tables import draw_table

TABLES = 1000


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_clean_tables_are_read_whole(seed, load):
    refused = 0
    for k in range(TABLES):
        files, settings, names, values = draw_table(np.random.default_rng([seed, k]))
        try:
            market = load(files["log"], files.get("budgets"), files.get("bids"), **settings).market
        except InputError as error:
            assert re.search("--[a-z]", str(error)), files
            refused += 1
        else:
            assert (list(market.names), dense(market.valuations.values).tolist()) == (names, values.tolist()), files
    assert refused < TABLES / 100
