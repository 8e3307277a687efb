"""Losses as solvers see them, in positions and arrays."""
