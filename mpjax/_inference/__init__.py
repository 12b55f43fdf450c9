"""Tests and limits from any method's statistic."""
