"""Choose an initial condition by gradient descent on simulated calibration."""
