"""Tables, formulas and separation: the input layer, which never imports JAX."""
