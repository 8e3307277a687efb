"""Print a user's cvxpy term in LaTeX, if it is short and made of atoms that have a notation."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from convexgraph.compiler.calling import Written
from convexgraph.compiler.evaluation import evaluate
from convexgraph.compiler.expressions import is_fixed, kinds, nodes
from convexgraph.notation import number, symbol
from convexgraph.numerics.linalg import Array

MOST_NODES = 120  # A larger expression was written by a loop, and would not be read.
MOST_LENGTH = 400  # Characters of LaTeX, which fill about a line and a half.
SYMBOLS = "WCBM"  # For the arrays that have no name.
SUM, PRODUCT, WHOLE = range(3)  # How tightly a printed expression holds together.

FUNCTIONS = {
    "Trace": "tr",
    "trace": "tr",
    "diag_mat": "diag",
    "diag_vec": "diag",
    "upper_tri": "triu",
    "exp": "exp",
    "log": "log",
    "log_det": "logdet",
    "logistic": "softplus",
    "maximum": "max",
    "minimum": "min",
    "kl_div": "kl",
}
NORMS = {"norm1": "1", "norm_inf": r"\infty", "normNuc": "*", "sigma_max": r"\mathrm{op}"}
RELATIONS = {"Inequality": r"\leq", "Equality": "="}


class Unprintable(Exception):
    """The expression has a part that we have no good notation for."""


class Printed(NamedTuple):
    """An expression in LaTeX."""

    text: str
    binding: int = WHOLE
    entry: str = ""  # For a vector of the rows' or columns' norms: entry j.

    def within(self, binding: int) -> str:
        """Return the text, in brackets if it would not hold together in such a place."""
        return self.text if self.binding >= binding else rf"\left({self.text}\right)"


def of(
    write: Callable[[Any], Written], shape: tuple[int, ...], known: Mapping[str, Array]
) -> tuple[Printed | None, str] | None:
    """Return the cost and the constraints in LaTeX, or None. `known` has arrays by symbol."""
    import cvxpy as cp

    count = shape[0] if len(shape) > 2 else 1
    matrices = [cp.Variable(shape[-2:], symmetric=True) for _ in range(count)]
    titles = [rf"{{\Theta^{{({k + 1})}}}}" for k in range(count)] if len(shape) > 2 else [r"\Theta"]
    printer = Printer({matrix.id: title for matrix, title in zip(matrices, titles)}, known)
    try:
        cost, constraints = write(matrices if len(shape) > 2 else matrices[0])
        pieces = constraints if cost is None else [cost, *constraints]
        if len(list(islice(nodes(pieces), MOST_NODES + 1))) > MOST_NODES:
            return None
        printed = None if cost is None else printer.printed(cost)
        conditions = r",\ ".join([*map(printer.condition, constraints), *printer.domains])
    except (Unprintable, ValueError):  # A solve will say what is wrong with the user's function.
        return None
    length = len(conditions) + (0 if printed is None else len(printed.text))
    return (printed, conditions) if length <= MOST_LENGTH else None


def stand_ins(strengths: Mapping[str, object]) -> dict[str, Any]:
    """Return a parameter without a value for each strength that is still free, to print by name."""
    import cvxpy as cp

    free = [name for name, value in strengths.items() if not isinstance(value, float)]
    return {name: cp.Parameter(nonneg=True, name=name) for name in free}


class Printer:
    """Prints the expressions of one term, and remembers the symbols that it has given."""

    def __init__(self, variables: dict[int, str], known: Mapping[str, Array]) -> None:
        self.variables = variables
        self.arrays = dict(known)
        self.domains: list[str] = []  # Of the term's own variables.

    def condition(self, constraint: Any) -> str:
        kind = kinds(constraint)[0]
        if kind == "PSD":
            return rf"{self.printed(constraint.args[0]).text} \succeq 0"
        if kind not in RELATIONS:
            raise Unprintable
        left, right = (self.printed(side).text for side in constraint.args)
        return f"{left} {RELATIONS[kind]} {right}"

    def printed(self, e: Any) -> Printed:
        kind = kinds(e)[0].removesuffix("Approx")
        if kind == "Variable":
            return Printed(self._variable(e))
        if kind == "Parameter" and e.value is None:  # It stands for a strength that is still free.
            return Printed(symbol(e.name()))
        if is_fixed(e) and all(own.value is not None for own in e.parameters()):
            return self._constant(np.asarray(evaluate(e)))
        if kind in FUNCTIONS and not any(e.get_data() or ()):
            return _call(FUNCTIONS[kind], *(self.printed(arg).text for arg in e.args))
        if kind in NORMS:
            return self._norm(e, NORMS[kind])
        if (method := getattr(self, f"_of_{kind.lower()}", None)) is None:
            raise Unprintable
        return method(e)

    def _variable(self, variable: Any) -> str:
        if variable.id not in self.variables:
            name = variable.name()
            default = f"{'V' if variable.ndim == 2 else 'v'}_{{{len(self.variables)}}}"
            title = default if re.fullmatch(r"var\d+", name) else symbol(name)
            self.variables[variable.id] = title
            given = {key for key, value in variable.attributes.items() if value}
            signs = {"nonneg": r"\geq 0", "nonpos": r"\leq 0", "PSD": r"\succeq 0"}
            signs["symmetric"] = rf"= {title}^\top"
            if not given <= signs.keys():
                raise Unprintable
            self.domains += [f"{title} {signs[key]}" for key in given]
        return self.variables[variable.id]

    def _constant(self, value: Array) -> Printed:
        if np.iscomplexobj(value):
            raise Unprintable
        first = float(value.flat[0])
        if (value == first).all():
            if value.size > 1 and first == 1:
                return Printed(r"\mathbf{1}")
            return Printed(number(first), SUM if first < 0 else PRODUCT)
        if value.ndim == 2 and np.array_equal(value, first * np.eye(*value.shape)):
            factor = {1.0: "", -1.0: "-"}.get(first, number(first))
            return Printed(f"{factor}I", SUM if first < 0 else PRODUCT)
        for title, array in self.arrays.items():
            if np.array_equal(array, value):
                return Printed(title)
            if np.array_equal(array.T, value):
                return Printed(rf"{title}^\top", PRODUCT)
        free = [title for title in SYMBOLS if title not in self.arrays]
        if not free:
            raise Unprintable
        self.arrays[free[0]] = value
        return Printed(free[0])

    # Linear atoms.

    def _of_addexpression(self, e: Any) -> Printed:
        if len(e.args) == 2 and _is_less_diagonal_of(*e.args):
            return _call("off", self.printed(e.args[0]).text)
        text = " + ".join(self.printed(arg).text for arg in e.args)
        return Printed(text.replace("+ -", "- "), SUM)

    def _of_negexpression(self, e: Any) -> Printed:
        return Printed(f"-{self.printed(e.args[0]).within(PRODUCT)}", SUM)

    def _of_multiply(self, e: Any) -> Printed:
        factor, other = sorted(e.args, key=lambda arg: not is_fixed(arg))
        is_number = kinds(factor)[0] == "Promote" or factor.size == 1
        is_mask = not (is_number or factor.parameters()) and e.ndim == 2
        if is_mask and np.array_equal(evaluate(factor), 1 - np.eye(*e.shape)):
            return _call("off", self.printed(other).text)
        left = self._unpromoted(factor).within(PRODUCT)
        right = self.printed(other).within(PRODUCT if is_number else WHOLE)
        return Printed(product(left, right) if is_number else rf"{left} \circ {right}", PRODUCT)

    def _of_mulexpression(self, e: Any) -> Printed:
        left, right = (self.printed(arg) for arg in e.args)
        is_plain = not any(r"\circ" in side.text for side in (left, right))
        texts = [side.within(PRODUCT if is_plain else WHOLE) for side in (left, right)]
        return Printed(product(*texts), PRODUCT)

    def _of_divexpression(self, e: Any) -> Printed:
        top, bottom = e.args
        if kinds(bottom)[0] != "Promote" and bottom.size > 1:
            raise Unprintable
        fraction = rf"\frac{{1}}{{{self._unpromoted(bottom).text}}}"
        return Printed(product(fraction, self.printed(top).within(PRODUCT)), PRODUCT)

    def _unpromoted(self, e: Any) -> Printed:
        return self.printed(e.args[0] if kinds(e)[0] == "Promote" else e)

    _of_promote = _unpromoted

    def _of_transpose(self, e: Any) -> Printed:
        inner = self.printed(e.args[0])
        return Printed(rf"{inner.within(WHOLE)}^\top", PRODUCT) if e.ndim == 2 else inner

    def _of_reshape(self, e: Any) -> Printed:
        (inner,) = e.args
        printed = self.printed(inner)
        if e.shape in (inner.shape, (inner.size, 1)) and inner.size == max(inner.shape, default=1):
            return printed
        if e.shape == (1, inner.size) and inner.ndim == 1:
            return Printed(rf"{printed.within(WHOLE)}^\top", PRODUCT)
        if e.ndim > 1:
            raise Unprintable
        return printed if inner.size == max(inner.shape) else _call("vec", printed.text)

    def _of_index(self, e: Any) -> Printed:
        """Positions count from 1, as they do in a paper."""
        (inner,) = e.args
        places = []
        for key, size in zip(e.key, inner.shape):
            chosen = range(size)[key]
            if chosen.step != 1 or not chosen:
                raise Unprintable
            span = f"{chosen[0] + 1}" if len(chosen) == 1 else f"{chosen[0] + 1}:{chosen[-1] + 1}"
            places.append(r"\cdot" if len(chosen) == size > 1 else span)
        return Printed(_subscripted(self.printed(inner), ",".join(places)))

    # Sums, norms and other atoms.

    def _of_sum(self, e: Any) -> Printed:
        (inner,) = e.args
        kind = kinds(inner)[0]
        if e.size > 1:
            raise Unprintable
        if kind == "abs":
            return Printed(rf"\|{self.printed(inner.args[0]).text}\|_1")
        printed = self.printed(inner)
        if inner.size == 1:
            return printed
        if printed.entry:
            return Printed(rf"\sum_j {printed.entry}", PRODUCT)
        places = "jk" if inner.ndim == 2 else "j"
        return Printed(rf"\sum_{{{','.join(places)}}} {_subscripted(printed, places)}", PRODUCT)

    def _norm(self, e: Any, order: str) -> Printed:
        inner = self.printed(e.args[0])
        axis = getattr(e, "axis", None)
        if axis is None or e.size == 1:
            return Printed(rf"\|{inner.text}\|_{{{order}}}")
        line = _subscripted(inner, r"\cdot j" if axis == 0 else r"j \cdot")
        entry = rf"\|{line}\|_{{{order}}}"
        return Printed(rf"\left({entry}\right)_j", WHOLE, entry)

    def _of_pnorm(self, e: Any) -> Printed:
        (inner,) = e.args
        if e.p == 2 and kinds(inner)[0] == "reshape" and inner.args[0].ndim == 2 and e.size == 1:
            return Printed(rf"\|{self.printed(inner.args[0]).text}\|_F")
        return self._norm(e, number(float(e.p)))

    def _of_quad_over_lin(self, e: Any) -> Printed:
        inner, below = e.args
        if e.size > 1 or not is_fixed(below) or below.parameters() or evaluate(below) != 1:
            raise Unprintable
        printed = self.printed(inner)
        if printed.entry:
            return Printed(rf"\sum_j {printed.entry}^2", PRODUCT)
        return Printed(rf"\|{printed.text}\|_{'F' if inner.ndim == 2 else '2'}^2", PRODUCT)

    def _of_abs(self, e: Any) -> Printed:
        return Printed(f"|{self.printed(e.args[0]).text}|")

    def _of_power(self, e: Any) -> Printed:
        exponent = number(float(getattr(e.p, "value", e.p)))
        base = self.printed(e.args[0])
        if base.entry:
            entry = f"{base.entry}^{{{exponent}}}"
            return Printed(rf"\left({entry}\right)_j", WHOLE, f"{{{entry}}}")
        entrywise = r"\circ " if e.size > 1 else ""
        return Printed(f"{base.within(WHOLE)}^{{{entrywise}{exponent}}}", PRODUCT)

    def _of_max(self, e: Any) -> Printed:
        inner = self.printed(e.args[0])
        if e.size > 1:
            raise Unprintable
        return (
            Printed(rf"\max_j {inner.entry}", PRODUCT) if inner.entry else _call("max", inner.text)
        )

    def _of_lambda_max(self, e: Any) -> Printed:
        return Printed(rf"\lambda_{{\max}}({self.printed(e.args[0]).text})")

    def _of_huber(self, e: Any) -> Printed:
        return _call("huber", self.printed(e.args[0]).text, self.printed(e.M).text)


def _call(name: str, *arguments: str) -> Printed:
    return Printed(rf"\operatorname{{{name}}}({', '.join(arguments)})")


def product(left: str, right: str) -> str:
    return rf"{left} \cdot {right}" if right[0].isdigit() else rf"{left}\,{right}"


def _subscripted(printed: Printed, places: str) -> str:
    text = printed.within(WHOLE)
    has_script = re.search(r"[_^](\w|\{.*\})$", text)
    return rf"\left[{text}\right]_{{{places}}}" if has_script else f"{text}_{{{places}}}"


def _is_less_diagonal_of(matrix: Any, term: Any) -> bool:
    """Tell whether `term` is −diag(diag(matrix))."""
    chain = []
    while len(term.args) == 1 and term is not matrix:
        chain.append(kinds(term)[0])
        if chain[-1].startswith("diag") and any(term.get_data() or ()):  # Not the main diagonal.
            return False
        term = term.args[0]
    steps = [kind for kind in chain if kind != "reshape"]
    return term is matrix and steps == ["NegExpression", "diag_vec", "diag_mat"]
