"""The reference: the problem in cvxpy, solved by SCS or Clarabel."""
