"""The default solver for first price: a primal-dual interior-point method. Start at `search.py`, or docs/solver.md."""
