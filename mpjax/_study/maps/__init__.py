"""The size of a test over a whole region of the parameter space, and its worst case."""
