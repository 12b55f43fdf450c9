"""What a model is: parameters, supports, expectations and information."""
