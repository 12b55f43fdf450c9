"""Regressions from a formula and a table, separated or not."""
