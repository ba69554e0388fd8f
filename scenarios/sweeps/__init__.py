"""Sweeps: every combination in a scenario's [sweep] table, on local processes or a Dask cluster."""
