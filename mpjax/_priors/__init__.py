"""The matching field, its characteristics, and the priors that they carry."""
