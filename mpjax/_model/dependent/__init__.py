"""Likelihoods of dependent responses."""
