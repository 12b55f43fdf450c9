"""Formulas, designs, responses and interests written as text. This layer never imports JAX."""
