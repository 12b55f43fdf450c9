"""Matching priors: the field, its characteristics and initial conditions."""
