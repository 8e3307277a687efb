"""Random terms. Each function adds one to a draw, for the package and for the oracle."""

from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage

import convexgraph as cg

from ..oracle import as_piece, off
from . import grammar
from .draw import Draw, Term
from .penalties import Attractive, Nuclear, Quadratic
from .strengths import l1, not_linear

Generator = np.random.Generator


def random_strength(rng: Generator, draw: Draw, share_extreme: float) -> float:
    if rng.random() < share_extreme:
        return draw.slope * 10 ** rng.uniform(-8, 6)
    return draw.slope * 10 ** rng.uniform(-2.5, 0.5)


def random_weights(rng: Generator, p: int) -> np.ndarray:
    """Return symmetric weights with a zero diagonal, of which some others are zero too."""
    W = np.triu(rng.random((p, p)) * (rng.random((p, p)) < 0.7), 1)
    return W + W.T


def _term(draw: Draw, name: str, build, plain, degree: int = 1, entrywise: bool = True) -> Term:
    """Return a built-in term whose value, `plain`, is proportional to its strength."""

    def scaled(T, lam):
        cost, constraints = as_piece(plain(T))
        return lam * cost, constraints

    return Term(name, build, scaled, unit=draw.unit(degree), entrywise=entrywise)


def lasso(rng: Generator, draw: Draw) -> Term:
    if draw.has_one_unit:
        return _term(draw, "lasso", cg.Lasso, l1)
    return weighted_lasso(rng, draw, 1 - np.eye(draw.p), "lasso")


def weighted_lasso(
    rng: Generator, draw: Draw, W: np.ndarray | None = None, name: str = "weighted lasso"
) -> Term:
    if W is None:
        W = random_weights(rng, draw.p)
    if draw.has_one_unit:
        return _term(draw, name, partial(cg.Lasso, weights=draw.view.square(W)), partial(_l1, W))
    build = partial(cg.Lasso, weights=draw.view.square(W / draw.size))
    return _term(draw, name, build, partial(_l1, W), degree=0)


def _l1(weights: np.ndarray, T: cp.Expression) -> cp.Expression:
    return cp.sum(cp.abs(cp.multiply(weights, T)))


def ridge(rng: Generator, draw: Draw) -> Term:
    return _term(draw, "ridge", cg.Ridge, lambda T: cp.sum_squares(off(T)), degree=2)


def tree(rng: Generator, draw: Draw) -> Term:
    p = draw.p
    names = draw.view.names(p)
    if rng.random() < 0.5:
        given = cg.Tree.from_linkage(linkage(rng.normal(size=(p, 2)), "average"), names=names)
    else:
        given = cg.Tree.from_table(pd.DataFrame(rng.integers(0, 3, (p, 2)), index=names))

    def plain(T):
        A = given.matrix.loc[names].to_numpy()
        Gamma = cp.Variable((A.shape[1], p))
        d = cp.Variable(p, nonneg=True)
        link = [A @ Gamma + cp.diag(d) == T, Gamma[-1] == cp.Variable()]
        return cp.sum(cp.norm(Gamma[:-1], axis=1)), link

    return _term(draw, "tree", partial(cg.TreeAggregation, tree=given), plain, entrywise=False)


def clusterpath(rng: Generator, draw: Draw) -> Term:
    p = draw.p
    W = random_weights(rng, p)

    def plain(T):
        j, k = np.nonzero(np.triu(W))
        if len(j) == 0:
            return 0.0
        others = np.ones((len(j), p))  # For each pair, the columns that are not its own.
        others[np.arange(len(j)), j] = 0
        others[np.arange(len(j)), k] = 0
        step = np.eye(p)[j] - np.eye(p)[k]
        diagonal = cp.reshape(step @ cp.diag(T), (len(j), 1), order="C")
        distances = cp.norm(cp.hstack([diagonal, cp.multiply(others, step @ T)]), 2, axis=1)
        return p / np.sqrt(p - 1) / W[j, k].sum() * (W[j, k] @ distances)

    return _term(draw, "clusterpath", partial(cg.Clusterpath, weights=draw.view.square(W)), plain)


def group(rng: Generator, draw: Draw) -> Term:
    labels = rng.integers(0, 3, draw.p)
    groups = dict(zip(draw.view.names(draw.p), labels.tolist()))

    def plain(T):
        members = [labels == label for label in set(labels)]
        blocks = [np.outer(a, b) * (1 - np.eye(draw.p)) for a in members for b in members]
        masks = np.array([block.ravel() for block in blocks])
        entries = cp.reshape(T, (1, draw.p**2), order="C")
        return cp.sum(cp.norm(cp.multiply(masks, np.ones((len(masks), 1)) @ entries), 2, axis=1))

    return _term(draw, "group", partial(cg.GroupLasso, groups=groups), plain)


def hub(rng: Generator, draw: Draw, lam: float) -> Term:
    """The strength is that of the columns of V. The other two are fixed near `lam`."""
    within = lam * rng.uniform(0, 1.5)
    edge = lam * rng.uniform(0.25, 2)
    q = [2, 2, 1, np.inf][rng.integers(4)]

    def build(strength):
        return cg.Hub(edge * draw.unit(), within * draw.unit(), strength, q)

    def plain(T, strength):
        V = cp.Variable(T.shape)
        edges = edge * l1(T - V - V.T) + within * cp.sum(cp.abs(V))
        return edges + strength * cp.sum(cp.norm(V, q, axis=0))

    # The ∞-norm caps a hub's entries at one size, which is shrinkage that a refit removes.
    return Term(f"hub with q = {q}", build, plain, unit=draw.unit(), entrywise=q != np.inf)


def latent(rng: Generator, draw: Draw, lam: float) -> Term:
    """The strength is that of the trace. That of the edges is fixed near `lam`."""
    edge = lam * rng.uniform(0.25, 2)

    def plain(T, strength):
        L = cp.Variable(T.shape, PSD=True)
        return edge * l1(T + L) + strength * cp.trace(L)

    return Term("latent", partial(cg.Latent, edge * draw.unit()), plain, unit=draw.unit())


def add_built_in(rng: Generator, draw: Draw, share_extreme: float = 0.15) -> None:
    lam = random_strength(rng, draw, share_extreme)
    shares = {lasso: 4, weighted_lasso: 2}
    if draw.has_one_unit:
        shares |= {tree: 2, clusterpath: 3, hub: 3, group: 1, ridge: 2, latent: 1.5}
    kind = rng.choice(list(shares), p=np.array(list(shares.values())) / sum(shares.values()))
    term = kind(rng, draw, lam) if kind in (hub, latent) else kind(rng, draw)
    draw.terms.append(replace(term, strength=lam))
    prices_every_edge = kind in (lasso, hub, group, ridge, latent)
    if prices_every_edge and not draw.is_users_loss and draw.loss.n_samples:
        draw.has_minimum = True


def add_zeros(draw: Draw, forbidden: np.ndarray) -> None:
    names = draw.view.names(draw.p)
    term = cg.KnownZeros([(names[j], names[k]) for j, k in np.argwhere(np.triu(forbidden))])

    def plain(T, _):
        return 0.0, [T[np.nonzero(np.triu(forbidden))] == 0] if forbidden.any() else []

    draw.terms.append(Term("known zeros", lambda _: term, plain, must_hold=True, entrywise=True))


def add_custom(rng: Generator, draw: Draw, cost: grammar.Cost, lam: float) -> None:
    """A homogeneous cost may see Θ in the package's units. Others must divide them out."""
    raw = rng.random() < 0.7 and cost.degree is not None and draw.has_one_unit
    factor = 1.0
    if rng.random() < 0.1:
        factor = cp.Parameter(nonneg=True, value=1.0)
        draw.parameters.append(factor)

    def written(T, half):
        value, constraints = cost.fn(draw.unshuffled(T) if raw else draw.standard(T))
        return 2 * half * factor * value, constraints

    def plain(T, strength):
        value, constraints = cost.fn(T)
        return strength * value, constraints

    name = f"Custom {cost.name}" + (", in the data's units" if raw else "")
    build = partial(cg.Custom, fn=written, half=0.5)
    unit = draw.unit(cost.degree if raw else 0)
    draw.terms.append(Term(name, build, plain, lam, unit, may_be_refused=cost.may_be_refused))
    if cost.signed and draw.kind != "frobenius":
        draw.in_doubt = True


def add_not_linear(rng: Generator, draw: Draw) -> None:
    """Add a custom term whose own strength is tuned, and does not enter linearly."""
    family = not_linear(rng, draw.p)
    lam = draw.slope * 10 ** rng.uniform(-1.3, -0.3)

    def written(T, s):
        return family.fn(draw.standard(T), s)

    def plain(T, s):
        cost, constraints = as_piece(family.fn(T, s))
        return lam * cost, constraints

    def build(s):
        return cg.Custom(lam * draw.weight, written, s=s)

    draw.terms.append(Term(f"Custom {lam:.3g} × {family.name}", build, plain, family.values[0]))
    draw.values = family.values


def add_constraint(rng: Generator, draw: Draw, rule: grammar.Rule) -> None:
    """The constraint's constants are in the package's units, or else it divides those out."""
    raw = rng.random() < 0.7 and draw.has_one_unit

    def written(T):
        return rule.fn(draw.unshuffled(T), draw.size) if raw else rule.fn(draw.standard(T), 1.0)

    def plain(T, _):
        return 0.0, rule.fn(T, 1.0)

    name = f"Constraint {rule.name}" + (", in the data's units" if raw else "")
    term = Term(name, lambda _: cg.Constraint(written), plain, must_hold=True)
    draw.terms.append(replace(term, may_be_refused=rule.may_be_refused))
    if not rule.holds_at_identity:
        draw.in_doubt = True


def add_quadratic(draw: Draw, name: str, lam: float, C: np.ndarray, curvature: float) -> None:
    order = draw.view.order(draw.p)
    build = partial(Quadratic, C=C[np.ix_(order, order)] * draw.size, curvature=curvature)

    def plain(T):
        squares = curvature * cp.sum_squares(T) / 2 if curvature else 0.0
        return squares - cp.sum(cp.multiply(C, T))

    term = _term(draw, f"Penalty {name}", build, plain, degree=2, entrywise=False)
    draw.terms.append(replace(term, strength=lam))


def add_penalty(rng: Generator, draw: Draw) -> None:
    """Add a user's subclass of `Penalty`."""
    lam = draw.slope * 10 ** rng.uniform(-2, 2)
    if rng.random() < 0.5:
        C = rng.normal(size=(draw.p, draw.p))
        add_quadratic(draw, "Quadratic", lam, (C + C.T) / 2, curvature=1.0)
        return
    kind = Nuclear if rng.random() < 0.5 else Attractive
    term = _term(draw, f"Penalty {kind.__name__}", kind, kind(1.0).cvxpy, entrywise=False)
    draw.terms.append(replace(term, strength=lam))


def add_coupling(rng: Generator, draw: Draw, share_extreme: float = 0.1) -> None:
    lam = random_strength(rng, draw, share_extreme)
    classes = range(len(draw.classes))
    graph = nx.gnp_random_graph(len(classes), 0.6, int(rng.integers(2**31)))
    _, atom = grammar.pick(rng, {"fro": partial(cp.norm, p="fro"), "nuclear": cp.normNuc})

    def fusion(pairs):
        return lambda Ts: sum(cp.sum(cp.abs(Ts[a] - Ts[b])) for a, b in pairs)

    def shared(Ts):
        return cp.sum(cp.norm(cp.vstack([cp.vec(off(T), order="C") for T in Ts]), 2, axis=0))

    def written(Ts):
        return sum(atom(a - b) + cp.max(cp.abs(a - b)) for a, b in pairwise(Ts))

    name, (build, plain) = grammar.pick(
        rng,
        {
            "fused": (cg.Fused, fusion(list(combinations(classes, 2)))),
            "fused in order": (lambda s: cg.Fused(s, "order"), fusion(list(pairwise(classes)))),
            "fused along a graph": (lambda s: cg.Fused(s, graph), fusion(graph.edges)),
            "shared": (cg.Shared, shared),
            "Coupling": (partial(cg.Coupling, fn=written), written),
        },
    )
    term = _term(draw, name, build, plain, entrywise=name != "Coupling")
    draw.terms.append(replace(term, strength=lam, joins=True))


def add_shared_variable(rng: Generator, draw: Draw) -> None:
    """Make one cvxpy variable outside the terms, and use it in every class or in two terms."""
    common = cp.Variable((draw.p, draw.p), symmetric=True)
    price = rng.uniform(0.2, 0.9)
    lam = draw.slope * 10 ** rng.uniform(-1.5, 0)

    def add(name, fn):
        cost = grammar.Cost(lambda T: (fn(T), []), name, may_be_refused=True)
        add_custom(rng, draw, cost, lam)

    if len(draw.classes) > 1 and rng.random() < 0.7:
        add("l1(T − common) + l1(common)", lambda T: l1(T - common) + price * l1(common))
        return
    add("l1(T − common)", lambda T: l1(T - common))
    if rng.random() < 0.5:
        add("squares of common", lambda T: price * cp.sum_squares(common) + 0.1 * l1(T))
    else:
        rule = grammar.Rule(lambda T, u: [cp.abs(common) <= price * T[0, 0] / u], "on common")
        add_constraint(rng, draw, rule._replace(may_be_refused=True))
