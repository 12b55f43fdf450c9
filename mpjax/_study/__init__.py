"""Simulation studies and tuning."""
