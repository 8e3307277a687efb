"""The compiler, which turns a user's cvxpy expression into splits for the fast solvers.

Its target is the form

    g(Θ) = min over the own variables of cᵀx + Σ_k h_k(L_k·x + b_k),

where the vector x holds Θ and then the term's own variables. Each h_k is an *atom*: a function with
a cheap prox, or the indicator of a set. We call an entry of x a *column*, and an entry of Lx + b a
*row*. An atom acts on *groups* of consecutive rows, and has one value for each group.

`compile.py` is the entry point. The files act in this order:

1. `calling` calls the user's function, and `statement` keeps the cost and the constraints.
2. `reader` walks the expression. It writes affine nodes as sparse `rows` with the help of `affine`,
   and looks up the other nodes in `atoms/`. `products` keeps dense matrix products as products.
3. `families` collects the atoms of one kind on one sparse matrix.
4. `nesting` replaces each atom that lies inside another by its epigraph.
5. `plain` hands the simple parts, such as a weighted lasso, to the built-in terms' splits.
6. `stacking` puts the rest into one general split, which `splits/composite/` implements.
7. `check` compares the result with the expression at random matrices.

If a step fails, `as_written` passes the statement to a conic solver, in the form that `conic_form`
and `rescaling` give it.

The other files serve several steps. `evaluation`, `conditions` and `violation` define what an
expression means to cvxpy's solvers. `expressions` walks and prints expressions, `refitting` marks
the constraints that a refit keeps, and `pickling` sends variables to other processes.
"""
