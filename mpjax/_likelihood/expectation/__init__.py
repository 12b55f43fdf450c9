"""Expectations and draws under a likelihood."""
