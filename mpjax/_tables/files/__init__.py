"""Tables from files and data frames. This layer never imports JAX."""
