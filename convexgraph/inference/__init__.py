"""Estimates that take many small fits."""
