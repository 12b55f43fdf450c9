"""Learn an initial condition under which a test holds its level over a whole region."""
