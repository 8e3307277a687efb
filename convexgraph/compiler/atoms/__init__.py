"""The atoms that have a prox of their own.

Each file defines an `Atom`, a function that reads it from cvxpy, or both. It lists those functions
by the name of cvxpy's class: in `READERS` for an expression, and in `CONSTRAINTS` for a constraint.
A reader may return None, and the atom is then read through cvxpy's cone form.
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

READERS: dict[str, Callable[..., Any]] = {}
CONSTRAINTS: dict[str, Callable[..., None]] = {}

for _file in pkgutil.iter_modules(__path__):
    _module = importlib.import_module(f"{__name__}.{_file.name}")
    READERS |= getattr(_module, "READERS", {})
    CONSTRAINTS |= getattr(_module, "CONSTRAINTS", {})
