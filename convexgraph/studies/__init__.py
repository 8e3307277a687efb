"""Simulation studies: run methods on draws from known designs, and sum up how they did."""
