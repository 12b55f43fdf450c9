"""Freezing, rewriting and compiling programs. It alone touches the internals of JAX."""
