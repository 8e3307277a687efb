"""The general split: a sum of atoms on linear maps of Θ and of variables of its own."""
