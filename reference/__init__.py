"""Each estimator as its paper writes it, in plain cvxpy. Nothing here imports convexgraph.

Each estimator returns a `cvxpy.Problem`. Solve it, and read its variables from `var_dict`:

    problem = graphical_lasso(S, 0.1)
    problem.solve("CLARABEL")
    problem.var_dict["Theta"].value

`certificates` and `any_certificate` check the proof that comes with a fit.

S is the covariance with divisor n, and ‖·‖₁ sums over both triangles.
"""
