"""Walk, rebuild and print cvxpy expressions.

Most of cvxpy's classes of atoms are not in its public interface. So a node is recognised by the
names of its classes, which cannot fail when cvxpy moves one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import cvxpy as cp

BRIEF_LENGTH = 80  # The most characters of an expression that a message shows.


@cache
def _class_names(cls: type) -> tuple[str, ...]:
    return tuple(base.__name__ for base in cls.__mro__)


def kinds(node: Any) -> tuple[str, ...]:
    """Return the names of a node's class and of its base classes, the most specific first."""
    return _class_names(node.__class__)


def nodes(roots: list[Any]) -> Iterator[Any]:
    """Yield each node of these expressions and constraints once."""
    stack = roots[::-1]
    seen = set()
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack += node.args[::-1]


def is_fixed(expression: cp.Expression) -> bool:
    """Tell whether an expression has no variables, faster than `is_constant`."""
    if not expression.args:
        return bool(expression.is_constant())
    return all(map(is_fixed, expression.args))


def rebuilt(root: Any, rule: Callable[[Any], Any]) -> Any:
    """Return an expression or constraint with `rule` applied to each node, arguments first."""
    done: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if id(node) not in done:
            args = [visit(arg) for arg in node.args]
            changed = any(new is not old for new, old in zip(args, node.args))
            done[id(node)] = rule(_with_arguments(node, args) if changed else node)
        return done[id(node)]

    return visit(root)


def _with_arguments(node: Any, args: list[Any]) -> Any:
    if "indicator" in kinds(node):  # It takes its constraints as one list.
        return type(node)(args)
    return node.copy(args)


def brief(expression: Any) -> str:
    """Return an expression's text, cut to a line."""
    text = " ".join(str(expression).split())
    return text if len(text) <= BRIEF_LENGTH else text[: BRIEF_LENGTH - 3] + "…"
