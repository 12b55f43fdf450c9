"""The marginal posterior of the interest, by integration."""
