"""What a user declares: a model, a family and their data."""
