"""`maximum` and `minimum`, and so `pos` and `neg`. Of two arguments, max = (a + b + |a − b|)/2."""

from __future__ import annotations

from typing import TYPE_CHECKING

from convexgraph.compiler.atoms.absolute import absolute
from convexgraph.compiler.atoms.sorted_sum import largest
from convexgraph.compiler.rows import Rows, added, joined

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


def read(e: cp.Expression, reader: Reader) -> Rows:
    sign = 1.0 if type(e).__name__ == "maximum" else -1.0
    args = [reader.read(arg).broadcast(e.shape) for arg in e.args]
    # On convex arguments `max` is monotone, and the absolute value by itself is not.
    if len(args) == 2 and not any(arg.depth for arg in args):
        apart = absolute(added([args[0], args[1].scaled(-1.0)], e.shape), reader)
        return added([*args, apart.scaled(sign)], e.shape).scaled(0.5)
    rows, lengths = joined(args).shaped((len(args), e.size)).scaled(sign).along(0)
    return reader.add(largest(lengths, 1), rows, e.shape).scaled(sign)


READERS = {"maximum": read, "minimum": read}
