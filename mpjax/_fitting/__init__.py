"""The maximum likelihood fit, and the fit under a null."""
