"""The analysis of one data set, as users call it."""
