"""Predict full wafer and die maps from a small share of measured points."""
