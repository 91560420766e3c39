"""What follows from a prediction: yield, plans, sweeps and comparisons with a baseline."""
