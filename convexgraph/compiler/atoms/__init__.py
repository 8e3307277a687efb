"""The atoms that have a prox of their own, one to a file.

A file lists, by the name of cvxpy's class, the functions that read an atom (`READERS`) or a
constraint (`CONSTRAINTS`). A reader may return None, and the atom then goes through its cone form.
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
