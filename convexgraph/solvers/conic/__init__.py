"""The conic solvers: a model is written in cvxpy, and solved by SCS or Clarabel."""
