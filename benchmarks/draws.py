"""Seeded random models for the soak, each stated twice: for the package, and for the oracle.

A problem is drawn in units near 1, where the oracle is reliable. The package gets it in other
units, which changes the optimum in a known way.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, pairwise

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage

import convexgraph as cg

from . import grammar, literature
from .oracle import off

BUILT_IN = ["lasso", "tree", "clusterpath", "hub", "group", "ridge", "latent", "zeros"]


@dataclass
class Draw:
    """Θ is `size` times the oracle's, and the objective `weight` times the oracle's + `shift`."""

    kind: str
    data: np.ndarray  # S, or the Ising rows, for the oracle.
    loss: object
    size: float = 1.0
    weight: float = 1.0
    shift: float = 0.0
    slope: float = 1.0  # A natural strength, for the oracle.
    strongest: float = 0.0  # The largest strength, which magnifies the oracle's error.
    loss_size: float = 0.0  # The scale of the tolerance, for a custom loss.
    has_minimum: bool | None = None  # None where the construction does not tell.
    terms: list = field(default_factory=list)
    plain: list[Callable] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    parameters: list[tuple[cp.Parameter, float]] = field(default_factory=list)  # To set later.
    classes: list[tuple[float, np.ndarray]] = field(default_factory=list)  # Weights and data.
    couplings: list[Callable] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.classes = self.classes or [(1.0, self.data)]

    @property
    def p(self) -> int:
        return self.data.shape[1]

    def add(self, name: str, term, plain: Callable) -> None:
        self.names.append(name)
        self.terms.append(term)
        self.plain.append(plain)

    def strength(self, lam: float, degree: int = 1) -> float:
        """Convert the strength of a homogeneous penalty to the package's units."""
        self.strongest = max(self.strongest, lam)
        return lam * self.weight / self.size**degree


def rows(rng: np.random.Generator, n: int, p: int, orders: float) -> np.ndarray:
    basis = np.linalg.qr(rng.normal(size=(p, p)))[0]
    X = rng.normal(size=(n, p)) * np.sqrt(10 ** (-orders * rng.random(p))) @ basis
    return X / np.sqrt(X.var(axis=0).mean())


def gaussian(rng: np.random.Generator, X: np.ndarray | None, S: np.ndarray | None = None) -> Draw:
    variance = 10 ** rng.uniform(-12, 12) if rng.random() < 0.5 else 1.0
    if S is None:
        S, loss = np.atleast_2d(np.cov(X.T, bias=True)), cg.Gaussian(X * variance**0.5)
    else:
        loss = cg.Gaussian(covariance=S * variance)
    regular = np.linalg.eigvalsh(S)[0] > 1e-10
    shift = len(S) * np.log(variance)
    return Draw("gaussian", S, loss, 1 / variance, shift=shift, has_minimum=regular or None)


def indefinite(rng: np.random.Generator, p: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.corrcoef(rows(rng, 3 * p, p, 1).T))
    values[0] = -rng.uniform(0.01, 0.2) * values[1]
    S = vectors * values @ vectors.T
    S += np.diag(np.maximum(0.05 - S.diagonal(), 0))
    return (S + S.T) / 2


def custom_loss(rng: np.random.Generator, p: int) -> Draw:
    X = rows(rng, int(rng.integers(p + 3, 6 * p + 20)), p, rng.uniform(0, 2))
    S, variance = np.cov(X.T, bias=True), 10 ** rng.uniform(-6, 6) if rng.random() < 0.5 else 1.0
    name, (fn, _) = grammar.pick(rng, literature.LOSSES)
    draw = Draw("custom", S, cg.CustomLoss(fn, X * variance**0.5), 1 / variance, 1 / variance)
    if name == "CONCORD":
        draw.size, draw.weight, draw.shift = variance**-0.5, 1.0, p / 2 * np.log(variance)

    def plain(T):
        written = fn(T, S)
        return written if isinstance(written, tuple) else (written, [])

    D = np.diag(1 / S.diagonal()) / variance / draw.size
    draw.loss_size = abs(plain(cp.Constant(2 * D))[0].value - plain(cp.Constant(D))[0].value)
    draw.names.append(name)
    draw.plain.append(plain)
    return draw


def random_loss(rng: np.random.Generator, p: int) -> Draw:
    few = rng.random() < 0.3
    n = int(rng.integers(max(3, p // 2), p + 3) if few else rng.integers(p + 3, 6 * p + 20))
    X = rows(rng, n, p, rng.uniform(0, 8 if rng.random() < 0.3 else 2))
    kind = rng.choice(["rows", "indefinite", "frobenius", "ising"], p=[0.5, 0.1, 0.2, 0.2])
    if kind == "ising":
        B = rng.normal(scale=0.3, size=p) * X.std(axis=0) < X
        B[0] = ~B[1]
        return Draw("ising", B * 1.0, cg.Ising(B), slope=n / 8)
    if kind == "frobenius":
        variance = 10 ** rng.uniform(-3, 8) if rng.random() < 0.5 else 1.0
        S, loss = np.atleast_2d(np.cov(X.T, bias=True)), cg.Frobenius(X * variance**0.5)
        return Draw("frobenius", S, loss, variance, variance**2, has_minimum=True)
    return gaussian(rng, X, indefinite(rng, p) if kind == "indefinite" and p > 2 else None)


def joint_loss(rng: np.random.Generator, p: int) -> Draw:
    """Two to four classes of unequal size, some with fewer rows than variables."""
    sizes = rng.integers(3, 6 * p + 20, size=rng.integers(2, 5))
    tables, weights = [rows(rng, n, p, rng.uniform(0, 2)) for n in sizes], sizes / sizes.mean()
    kind = rng.choice(["gaussian", "frobenius", "ising"], p=[0.6, 0.2, 0.2])
    if kind == "ising":
        binary = [np.vstack([X[:1] <= 0, X[:1] > 0, X[2:] > 0]) * 1.0 for X in tables]
        loss, classes = cg.Ising(dict(enumerate(binary))), [(1.0, B) for B in binary]
        return Draw(kind, binary[0], loss, slope=sizes.mean() / 8, classes=classes)
    variance = 10 ** rng.uniform(-3, 8) if rng.random() < 0.5 else 1.0
    given = {k: X * variance**0.5 for k, X in enumerate(tables)}
    classes = [(w, np.cov(X.T, bias=True)) for w, X in zip(weights, tables)]
    if kind == "frobenius":
        draw = Draw(
            kind, classes[0][1], cg.Frobenius(given), variance, variance**2, classes=classes
        )
    else:
        draw = Draw(kind, classes[0][1], cg.Gaussian(given), 1 / variance, classes=classes)
        draw.shift = weights.sum() * p * np.log(variance)
    draw.has_minimum = True if kind == "frobenius" or sizes.min() > p + 1 else None
    return draw


def add_coupling(rng: np.random.Generator, draw: Draw) -> None:
    lam, count = random_strength(rng, draw, 0.15), len(draw.classes)
    ours, graph = draw.strength(lam), nx.gnp_random_graph(count, 0.6, int(rng.integers(2**31)))

    def fusion(pairs):
        return lambda Ts: sum(cp.sum(cp.abs(Ts[a] - Ts[b])) for a, b in pairs)

    def shared(Ts):
        return cp.sum(cp.norm(cp.vstack([cp.vec(off(T), order="C") for T in Ts]), 2, axis=0))

    atom = grammar.pick(rng, {"fro": partial(cp.norm, p="fro"), "nuclear": cp.normNuc})[1]

    def written(Ts):
        return sum(atom(a - b) + cp.max(cp.abs(a - b)) for a, b in pairwise(Ts))

    name, (term, plain) = grammar.pick(
        rng,
        {
            "fused": (cg.Fused(ours), fusion(list(combinations(range(count), 2)))),
            "ordered": (cg.Fused(ours, "order"), fusion(list(pairwise(range(count))))),
            "along a graph": (cg.Fused(ours, graph), fusion(graph.edges)),
            "shared": (cg.Shared(ours), shared),
            "coupling": (cg.Coupling(ours, written), written),
        },
    )
    draw.names.append(name)
    draw.terms.append(term)
    draw.couplings.append(lambda Ts: lam * plain(Ts))


def random_strength(rng: np.random.Generator, draw: Draw, extreme: float) -> float:
    exponent = rng.uniform(-8, 6) if rng.random() < extreme else rng.uniform(-2.5, 0.5)
    return draw.slope * 10**exponent


def add_built_in(rng: np.random.Generator, draw: Draw, kind: str) -> None:
    p, lam = draw.p, random_strength(rng, draw, 0.2)
    a, b = lam * rng.uniform(0, 1.5), lam * rng.uniform(0.5, 4)
    ours, W = draw.strength, np.triu(rng.random((p, p)) * (rng.random((p, p)) < 0.7), 1)
    W, labels, q = W + W.T, rng.integers(0, 3, p), [2, 2, 1, np.inf][rng.integers(4)]
    if rng.random() < 0.5:
        tree = cg.Tree.from_linkage(linkage(rng.normal(size=(p, 2)), "average"))
    else:
        tree = cg.Tree.from_table(pd.DataFrame(rng.integers(0, 3, (p, 2))))

    def aggregation(T):
        A = tree.matrix.loc[range(p)].to_numpy()
        Gamma, d = cp.Variable((A.shape[1], p)), cp.Variable(p, nonneg=True)
        link = [A @ Gamma + cp.diag(d) == T, Gamma[-1] == cp.Variable()]
        return b * cp.sum(cp.norm(Gamma[:-1], axis=1)), link

    def clusterpath(T):
        total = 0
        for j, k in np.argwhere(np.triu(W)):
            others = [T[j, m] - T[k, m] for m in range(p) if m not in (j, k)]
            total += W[j, k] * cp.norm(cp.hstack([T[j, j] - T[k, k], *others]))
        return 5 * lam * p / np.sqrt(p - 1) / (W.sum() / 2 or 1) * total, []

    def hub(T):
        V = cp.Variable((p, p))
        edges = lam * cp.sum(cp.abs(off(T - V - V.T))) + a * cp.sum(cp.abs(V))
        return edges + b * cp.sum(cp.norm(V, q, axis=0)), []

    def group(T):
        members = [np.flatnonzero(labels == label) for label in set(labels)]
        return lam * sum(cp.norm(off(T)[i][:, j], "fro") for i in members for j in members), []

    def latent(T):
        L = cp.Variable((p, p), PSD=True)
        return lam * cp.sum(cp.abs(off(T + L))) + b * cp.trace(L), []

    weighted = rng.random() < 0.3
    term, plain = {
        "lasso": (
            cg.Lasso(ours(lam), W if weighted else None),
            lambda T: (lam * cp.sum(cp.abs(cp.multiply(W, T) if weighted else off(T))), []),
        ),
        "tree": (cg.TreeAggregation(ours(b), tree), aggregation),
        "clusterpath": (cg.Clusterpath(ours(5 * lam), weights=W), clusterpath),
        "hub": (cg.Hub(ours(lam), ours(a), ours(b), q), hub),
        "group": (cg.GroupLasso(ours(lam), labels), group),
        "ridge": (cg.Ridge(ours(lam, 2)), lambda T: (lam * cp.sum_squares(off(T)), [])),
        "latent": (cg.Latent(ours(lam), ours(b)), latent),
        "zeros": (
            cg.KnownZeros(np.argwhere(np.triu(W > 0.5))),
            lambda T: (0, [cp.multiply(W > 0.5, T) == 0]),
        ),
    }[kind]
    draw.add(kind, term, plain)
    prices_every_edge = (
        kind in ("hub", "group", "ridge", "latent") or kind == "lasso" and not weighted
    )
    if (
        prices_every_edge
        and draw.has_minimum is None
        and draw.kind != "custom"
        and draw.loss.n_samples
    ):
        draw.has_minimum = True


def add_custom(rng: np.random.Generator, draw: Draw, cost: grammar.Cost, lam: float) -> None:
    """A homogeneous cost may see Θ in the package's units. Others must divide them out."""
    raw = cost.degree is not None and rng.random() < 0.7
    factor = cp.Parameter(nonneg=True, value=5.0) if rng.random() < 0.1 else 1.0
    if isinstance(factor, cp.Parameter):
        draw.parameters.append((factor, 1.0))

    def written(T, further):
        value, constraints = cost.fn(T if raw else T / draw.size)
        return further * factor * value, constraints

    def plain(T):
        value, constraints = cost.fn(T)
        return lam * value, constraints

    strength = draw.strength(lam, cost.degree if raw else 0)
    draw.add(cost.name, cg.Custom(strength / 2, written, further=2.0), plain)


def add_constraint(draw: Draw, name: str, rule: Callable) -> None:
    draw.add(name, cg.Constraint(lambda T: rule(T / draw.size)), lambda T: (0, rule(T)))


class Quadratic(cg.Penalty):
    """½·curvature·‖Θ‖² − ⟨C, Θ⟩, which can be negative."""

    def __init__(self, lam, C, curvature):
        super().__init__(lam)
        self.C, self.curvature = C, curvature

    def cvxpy(self, theta):
        squares = self.curvature * cp.sum_squares(theta) / 2 if self.curvature else 0
        return squares - cp.sum(cp.multiply(self.C, theta))

    def prox(self, matrix, step):
        return (matrix + step * self.C) / (1 + step * self.curvature)


class Nuclear(cg.Penalty):
    def cvxpy(self, theta):
        return cp.normNuc(theta)

    def prox(self, matrix, step):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * (values - np.clip(values, -step, step)) @ vectors.T


class Attractive(cg.Penalty):
    """The lasso, with no positive entry off the diagonal."""

    def cvxpy(self, theta):
        return cp.sum(cp.abs(off(theta))), [off(theta) <= 0]

    def prox(self, matrix, step):
        return np.where(np.eye(len(matrix)), matrix, np.minimum(matrix + step, 0))


def add_penalty(rng: np.random.Generator, draw: Draw) -> None:
    lam, C = draw.slope * 10 ** rng.uniform(-2, 2), rng.normal(size=(draw.p, draw.p))
    kind = [Quadratic, Quadratic, Nuclear, Attractive][rng.integers(4)]
    if kind is Quadratic:
        unit = Quadratic(lam, (C + C.T) / 2, 1.0)
        term = Quadratic(draw.strength(lam, 2), unit.C * draw.size, 1.0)
    else:
        unit, term = kind(lam), kind(draw.strength(lam))

    def plain(T):
        written = unit.cvxpy(T)
        value, constraints = written if isinstance(written, tuple) else (written, [])
        return lam * value, constraints

    draw.add(kind.__name__, term, plain)


def without_minimum(rng: np.random.Generator, p: int) -> Draw:
    """Draw a problem that is unbounded, or that no matrix meets, by construction."""
    p = max(p, 4)
    why = rng.choice(["clique", "indefinite", "falling", "impossible"], p=[0.4, 0.2, 0.15, 0.25])
    if why == "clique":  # With n rows, S is singular on any n variables. Leave such a set free.
        n = int(rng.integers(3, p))
        draw, inside = gaussian(rng, rows(rng, n, p, 1)), rng.permutation(p) < n
        priced = np.triu(~np.outer(inside, inside) & (rng.random((p, p)) < 0.8), 1)
        _price(rng, draw, priced | priced.T)
    elif why == "indefinite":  # Along vvᵀ, the lasso takes back at most p·λ.
        draw = gaussian(rng, None, indefinite(rng, p))
        lam = max(-np.linalg.eigvalsh(draw.data)[0], 0) / p * rng.uniform(0, 0.9)
        if lam == 0:
            return without_minimum(rng, p)
        l1 = grammar.Cost(lambda T: (cp.sum(cp.pos(off(T)) + cp.neg(off(T))), []), "pos + neg", 1)
        if rng.random() < 0.5:
            draw.add("lasso", cg.Lasso(draw.strength(lam)), l1.fn)
        else:
            add_custom(rng, draw, l1, lam)
    elif why == "falling":  # Along I, the loss rises by tr S = p.
        draw, lam = gaussian(rng, rows(rng, 4 * p, p, 1)), rng.uniform(1.1, 10)
        falling = grammar.Cost(lambda T: (cp.abs(T[0, 1]) - cp.trace(T), []), "−trace", 1)
        if rng.random() < 0.5:
            draw.add("−trace", Quadratic(draw.strength(lam), np.eye(p), 0.0), falling.fn)
        else:
            add_custom(rng, draw, falling, lam)
    else:
        while (draw := random_loss(rng, p)).kind == "ising":
            pass
        add_constraint(draw, *grammar.impossible(rng, p))
        if rng.random() < 0.5:
            add_built_in(rng, draw, "lasso")
    draw.has_minimum = False
    return draw


def _price(rng: np.random.Generator, draw: Draw, priced: np.ndarray) -> None:
    """Forbid or penalise these entries, in one of several ways."""
    how = rng.choice(["zeros", "zeros", "weights", "abs", "huber", "constraint"])
    atom = cp.huber if how == "huber" else cp.abs
    cost = grammar.Cost(lambda T: (cp.sum(atom(cp.multiply(priced, T))), []), f"{how} outside")
    if how == "zeros":
        pairs = [pair for pair in combinations(range(draw.p), 2) if priced[pair]]
        draw.add("zeros outside", cg.KnownZeros(pairs), cost.fn)
    elif how == "weights":
        draw.add("lasso outside", cg.Lasso(draw.strength(0.2), priced * 1.0), cost.fn)
    elif how == "constraint":
        add_constraint(draw, "signs outside", lambda T: [cp.multiply(priced, T) <= 0])
    else:
        add_custom(rng, draw, cost, 0.2)


def random_draw(seed: int, largest: int) -> Draw:
    rng = np.random.default_rng(seed)
    p = int(rng.integers(2, largest + 1))
    if rng.random() < 0.15:
        return without_minimum(rng, p)
    chance, signed = rng.random(), False
    if chance > 0.85:
        draw = joint_loss(rng, p := min(p, 6))
        for _ in range(rng.choice([0, 1, 2], p=[0.1, 0.7, 0.2])):
            add_coupling(rng, draw)
    else:
        draw = (custom_loss if chance < 0.12 else random_loss)(rng, p)
    for _ in range(rng.choice([1, 2, 3], p=[0.45, 0.4, 0.15])):
        kind = rng.choice(["built in", "custom", "rule", "penalty"], p=[0.45, 0.33, 0.1, 0.12])
        if kind == "custom":
            cost = grammar.cost(rng, p)
            add_custom(rng, draw, cost, random_strength(rng, draw, 0.1))
            signed |= cost.signed
        elif kind == "rule":
            add_constraint(draw, *grammar.constraint(rng, p))
        elif kind == "penalty":
            add_penalty(rng, draw)
        else:
            add_built_in(rng, draw, rng.choice(BUILT_IN, p=np.array([5, 3, 3, 3, 1, 2, 1, 2]) / 20))
    if signed and draw.kind != "frobenius":
        draw.has_minimum = None
    return draw
