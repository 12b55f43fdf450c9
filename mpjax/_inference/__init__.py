"""Fits, tail formulas, tests and intervals."""
