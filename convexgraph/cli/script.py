"""Make library calls and write them down, so that a report's code is what really ran."""

import inspect
from typing import Any, NamedTuple

from convexgraph import preprocess
from convexgraph.errors import warn
from convexgraph.model import Model


class Value(NamedTuple):
    """A result, and the expression that gives it."""

    value: Any
    code: str


class Script:
    """The lines so far."""

    def __init__(self) -> None:
        self.lines = ["import convexgraph as cg", ""]
        self.notes: list[str] = []  # What was done to the data.

    def tell(self, note: str) -> None:
        self.notes.append(note)
        warn(note)

    def call(self, function: Any, *args: Any, **options: Any) -> Value:
        """Call a public function, leaving out the options that are None."""
        if not isinstance(function, Value):
            module = "preprocess." if inspect.getmodule(function) is preprocess else ""
            function = Value(function, f"cg.{module}{function.__name__}")
        given = [arg if isinstance(arg, Value) else Value(arg, repr(arg)) for arg in args]
        named = {
            k: v if isinstance(v, Value) else Value(v, repr(v))
            for k, v in options.items()
            if v is not None
        }
        text = ", ".join(
            [*(arg.code for arg in given), *(f"{k}={v.code}" for k, v in named.items())]
        )
        result = function.value(
            *(arg.value for arg in given), **{k: v.value for k, v in named.items()}
        )
        return Value(result, f"{function.code}({text})")

    def let(self, name: str, result: Value) -> Value:
        self.lines.append(f"{name} = {result.code}")
        return Value(result.value, name)

    @property
    def code(self) -> str:
        return "\n".join([*self.lines, "print(fit)"])


def member(owner: Value, name: str) -> Value:
    return Value(getattr(owner.value, name), f"{owner.code}.{name}")


def summed(terms: list[Value]) -> Value:
    return Value(Model(*(term.value for term in terms)), " + ".join(term.code for term in terms))
