"""The types and small helpers that cross layers."""
