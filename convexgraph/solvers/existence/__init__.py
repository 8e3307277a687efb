"""Tests that show why a problem has no minimum.

`directions` covers the Gaussian loss with a singular S, and `separation` the Ising loss.
`diagnosis` covers users' terms and constraints, with the help of a conic solver.
"""
