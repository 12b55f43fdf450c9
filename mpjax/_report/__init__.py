"""Tables of one data set's results."""
