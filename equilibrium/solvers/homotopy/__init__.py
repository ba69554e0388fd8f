"""The solver for a `TimedMarket`: a smoothing homotopy for a complementarity problem.

The unknowns are the duals (shadow prices) of the limits, which set the multipliers. The auction is smoothed at a
temperature τ, so that spend is differentiable in them. The solution is then followed as τ falls ("cools") to nearly 0.
`solver.py` is the entry, and docs/equilibria.md says which file does each step.
"""
