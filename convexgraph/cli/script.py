"""Make library calls and write them down, so that a report's code is what really ran."""

import inspect
import re
from typing import Any, NamedTuple

import numpy as np

import convexgraph
from convexgraph import preprocess
from convexgraph.errors import warn
from convexgraph.model import Model

NUMPY = "import numpy as np"


class Value(NamedTuple):
    """A result, and the expression that gives it."""

    value: Any
    code: str


class Script:
    """The Python code that repeats a command, and the notes on what was done to the data."""

    def __init__(self) -> None:
        self.lines = ["import convexgraph as cg", ""]
        self.notes: list[str] = []  # What was done to the data, with advice.
        self.steps: list[str] = []  # The same without it.
        self.doubts: list[str] = []  # What could overturn the result.

    def tell(self, done: str, advice: str = "") -> None:
        """Warn the user of what was done, and keep the note for the report."""
        self.steps.append(done)
        self.notes.append(f"{done} {advice}".strip())
        warn(self.notes[-1])

    def call(self, function: Any, *args: Any, known: Any = None, **options: Any) -> Value:
        """Call a public function, leaving out the options that are None.

        If that very call has been made already, its result is passed as `known`.
        """
        if not isinstance(function, Value):
            module = "preprocess." if inspect.getmodule(function) is preprocess else ""
            function = Value(function, f"cg.{module}{function.__name__}")
        given = [_as_value(arg) for arg in args]
        named = {name: _as_value(arg) for name, arg in options.items() if arg is not None}
        keywords = {name: arg.value for name, arg in named.items()}
        result = known
        if known is None:
            result = function.value(*(arg.value for arg in given), **keywords)
        codes = [arg.code for arg in given] + [f"{name}={arg.code}" for name, arg in named.items()]
        return Value(result, f"{function.code}({', '.join(codes)})")

    def evaluated(self, code: str, **values: Value) -> Value:
        """Evaluate an expression of ours. The user's names may enter it only through `repr`."""
        scope = {"cg": convexgraph, "np": np, **{name: own.value for name, own in values.items()}}
        if re.search(r"\bnp\.", code) and NUMPY not in self.lines:
            self.lines.insert(0, NUMPY)
        return Value(eval(code, scope), code)

    def let(self, name: str, result: Value) -> Value:
        """Add a line that assigns a result to a name, and return the result under that name."""
        self.lines.append(f"{name} = {result.code}")
        return Value(result.value, name)

    @property
    def code(self) -> str:
        return "\n".join([*self.lines, "print(fit)"])


def _as_value(argument: Any) -> Value:
    return argument if isinstance(argument, Value) else Value(argument, repr(argument))


def member(owner: Value, name: str) -> Value:
    """Return an attribute or a method of a value."""
    return Value(getattr(owner.value, name), f"{owner.code}.{name}")


def summed(terms: list[Value]) -> Value:
    """Return the model that is the sum of these terms."""
    return Value(Model(*(term.value for term in terms)), " + ".join(term.code for term in terms))
