"""From a user's cvxpy expression to splits."""
