"""What users call: `fit`, `regress`, their reports and plots, `load` and the command line."""
