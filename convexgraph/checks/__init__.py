"""Second opinions on a solver, a matrix or a prox."""
