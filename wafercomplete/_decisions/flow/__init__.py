"""Reduced flows: which tests run on every die, which on a sample, and which readings are followed up."""
