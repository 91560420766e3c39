"""What is done around a fit: sampling, error measures, sweeps, plans and yield."""
