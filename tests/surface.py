"""The public interface as lines of text: names, signatures, defaults and flags.

`python -m tests.surface` prints it. fixtures/released.txt holds that of the last release.
"""

import argparse
import dataclasses
import inspect

import numpy as np

import convexgraph as cg
from convexgraph.cli.arguments import parser

# Users receive these, and do not construct them.
ONLY_RECEIVED = {"Aggregate", "Bootstrap", "Crosscheck", "Evaluation", "Fit", "Path", "Selection"}
ONLY_RECEIVED |= {"DifferenceTests", "Stability"}


def _callable(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self" or parameter.name.startswith("_"):
            continue
        place = (
            position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name
        )
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({place}: {parameter.name}{default})"


def _members(name, kind):
    """What scikit-learn's base classes add is theirs to keep."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("convexgraph")]
    for member in sorted({m for base in ours for m in vars(base) if not m.startswith("_")}):
        if member.endswith("_request"):
            continue
        if inspect.isroutine(value := getattr(kind, member)) and callable(value):
            yield from _callable(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if not field.name.startswith("_"):
            yield f"{name}.{field.name}"


def _named(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from _named(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing):
        if not issubclass(thing, Exception) and name not in ONLY_RECEIVED:
            yield from _callable(name, thing)
        yield name
        yield from _members(name, thing)
    else:
        yield from _callable(name, thing) if callable(thing) else [name]


def _attributes():
    """The attributes that the terms' constructors set."""
    X = np.random.default_rng(0).normal(size=(30, 3))
    terms = [
        cg.Gaussian(X),
        cg.Frobenius(X),
        cg.Ising(X > 0),
        cg.Lasso(),
        cg.Clusterpath(),
        cg.Hub(),
    ]
    for term in [*terms, cg.Ridge(), cg.Latent(), cg.KnownZeros([]), cg.Custom(1, sum)]:
        yield from (f"{type(term).__name__}.{a}" for a in vars(term) if not a.startswith("_"))


def _flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{name} {flag} (nargs {action.nargs}) = {action.default!r}"
                yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def surface():
    names = [line for name in cg.__all__ for line in _named(name, getattr(cg, name))]
    return sorted({*names, *_attributes(), *_flags()})


if __name__ == "__main__":
    print("\n".join(surface()))
