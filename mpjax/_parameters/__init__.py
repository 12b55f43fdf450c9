"""Ranges, supports, and the coordinates in which all computation happens."""
