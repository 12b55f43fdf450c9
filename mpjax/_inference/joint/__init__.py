"""Tests of several interests at once."""
