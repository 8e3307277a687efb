"""Recognise separation, under which an Ising model has no minimum.

As in logistic regression, there is none if some unpenalised direction moves no logit away from its
observed value, and moves at least one towards it. The loss then falls along it for ever.
"""

import numpy as np
from scipy import sparse

from convexgraph.errors import Runaway
from convexgraph.loss_functions.pseudo_likelihood import PseudoLikelihood
from convexgraph.numerics.linalg import Array
from convexgraph.solvers.existence.directions import only_diagonal, unpenalised
from convexgraph.solvers.problem import Problem

LARGE_LOGIT = 6  # The logit of a probability of 0.998, which separation soon brings about.
LEAST_GAIN = 1e-6  # A total margin below this is the linear program's own error.
MOST_ENTRIES = 1e6  # The most entries, n·p², for which the linear program is quick.


def check_separation(problem: Problem, theta: Array) -> None:
    """Raise Runaway if the data are separated. The test runs only once some logit is large.

    A value's margin is the change of its logit, with the sign that favours the value observed. A
    linear program maximises the sum of the margins, with none negative, over the directions in the
    unpenalised pattern.
    """
    loss = problem.loss
    if not isinstance(loss, PseudoLikelihood) or loss.size * problem.p > MOST_ENTRIES:
        return
    free = unpenalised(problem)
    if free is None or only_diagonal(free) or np.abs(loss.logits(theta)).max() < LARGE_LOGIT:
        return
    classes = free.classes(problem.p)
    X = np.unique(loss.rows, axis=0)
    if problem.memo.get("inseparable") == classes.tobytes():
        return
    from scipy.optimize import linprog

    # The logit of value (i, j) holds θ_jk where x_ik is 1, and always holds θ_jj.
    i, j, k = np.nonzero((X[:, None, :] + np.eye(problem.p) > 0) & (classes >= 0))
    shape = (X.size, classes.max() + 1)
    margins = sparse.csr_array((2 * X[i, j] - 1, (i * problem.p + j, classes[j, k])), shape)
    rows = [-margins]
    if free.floors is not None:
        pick = sparse.eye_array(shape[1] + 1, shape[1], format="csr")  # The last row is for zeros.
        j, k = free.floors.T
        rows.append(pick[classes[j, k]] - pick[classes[j, j]])
    A = sparse.vstack(rows)
    result = linprog(-margins.sum(axis=0), A, np.zeros(A.shape[0]), bounds=(-1, 1))
    if result.success and result.fun < -LEAST_GAIN:
        perfect = (margins @ result.x > LEAST_GAIN / 10).reshape(X.shape).any(axis=0)
        raise Runaway(
            "The objective has no minimum: unpenalised edges predict some values of "
            "{variables} perfectly, so Θ grows without bound. Add a Lasso or Ridge.",
            np.flatnonzero(perfect),
        )
    problem.memo["inseparable"] = classes.tobytes()
