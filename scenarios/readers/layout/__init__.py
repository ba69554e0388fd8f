"""Decide what the columns and rows of a sheet are. Where a doubt would change the result, ask."""
