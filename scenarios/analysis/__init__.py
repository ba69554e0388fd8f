"""Measure runs against their reference, and rank the policies. What-ifs and tuning are here too."""
