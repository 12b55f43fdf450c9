"""Tables and plots of one data set's results."""
