"""The entrywise `maximum` and `minimum`, on which cvxpy builds `pos` and `neg`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from convexgraph.compiler.atoms.absolute import absolute
from convexgraph.compiler.atoms.sorted_sum import largest
from convexgraph.compiler.rows import Rows, added, joined

if TYPE_CHECKING:
    import cvxpy as cp

    from convexgraph.compiler.reader import Reader


def read(e: cp.Expression, reader: Reader) -> Rows:
    """Read max(a, b) as (a + b + |a − b|)/2 where both are affine, and otherwise by sorting.

    A minimum is −max(−a, −b).
    """
    sign = 1.0 if type(e).__name__ == "maximum" else -1.0
    args = [reader.read(arg).broadcast(e.shape) for arg in e.args]
    # The identity would hide that `max` increases in each argument, on which nested atoms rely.
    if len(args) == 2 and not any(arg.depth for arg in args):
        apart = absolute(added([args[0], args[1].scaled(-1.0)], e.shape), reader)
        return added([*args, apart.scaled(sign)], e.shape).scaled(0.5)
    rows, lengths = joined(args).shaped((len(args), e.size)).scaled(sign).along(0)
    return reader.add(largest(lengths, 1), rows, e.shape).scaled(sign)


READERS = {"maximum": read, "minimum": read}
