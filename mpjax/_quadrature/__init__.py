"""Nodes and weights that follow a density."""
