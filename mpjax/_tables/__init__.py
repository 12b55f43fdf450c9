"""Tables: reading files, and turning a formula into a design. Nothing here imports JAX."""
