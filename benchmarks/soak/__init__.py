"""Use the package on seeded random models, and judge each by plain cvxpy and by how it was built.

It needs only the released interface and the command line's JSON record, so it also runs on another
checkout of the package. `python -m benchmarks.soak --help` gives the commands.

`models` draws a model from `losses` and `terms`, with the expressions in `grammar` and `strengths`.
`uses` gives each seed one use from `solving`, `tuning`, `refitting` or `saving`. `judge` compares
the outcome with `benchmarks.oracle`. `running` spreads seeds over processes, and `counts` sums up.
"""

from .uses import USES, check, replay, use_of

__all__ = ["USES", "check", "replay", "use_of"]
