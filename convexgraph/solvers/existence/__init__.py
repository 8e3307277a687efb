"""Tests that show why a problem has no minimum.

`directions` covers the Gaussian loss with a singular S, `separation` the Ising loss, and
`recession` a user's own loss. `diagnosis` covers users' terms and constraints, with the help of
a conic solver.
"""
