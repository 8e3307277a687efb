"""Pickle objects that hold cvxpy variables, so that each variable keeps its identity.

cvxpy tells variables apart by a counter of the process that made them. In a worker, a variable
that arrives with its old number could pass for one that is made there. So it gets a new number,
and gets the same one each time that it arrives, since two terms may share it.
"""

import copy
import io
import pickle
import uuid
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle

from convexgraph.compiler.expressions import kinds

TOKEN = "_convexgraph_token"  # The attribute that names a variable in every process.
CACHED_FORM = "_lazy_canonical_form"  # It holds the old numbers, and cvxpy crashes on those.

_variables: WeakValueDictionary[str, Any] = WeakValueDictionary()


class _Pickler(cloudpickle.Pickler):
    """A pickler that writes each cvxpy variable with a token that identifies it everywhere."""

    def persistent_id(self, obj: Any) -> tuple[str, bytes] | None:
        if not type(obj).__module__.startswith("cvxpy") or "Variable" not in kinds(obj):
            return None
        token = vars(obj).get(TOKEN)
        if _variables.get(token or "") is not obj:  # It is new, or a copy of another variable.
            token = vars(obj)[TOKEN] = uuid.uuid4().hex
            _variables[token] = obj
        return token, cloudpickle.dumps(obj)


class _Unpickler(pickle.Unpickler):
    """An unpickler that returns the same variable each time it reads the same token."""

    def persistent_load(self, reference: tuple[str, bytes]) -> Any:
        token, pickled = reference
        variable = _variables.get(token)
        if variable is None:
            variable = copy.deepcopy(pickle.loads(pickled))  # A deep copy draws a new number.
            vars(variable).pop(CACHED_FORM, None)
            _variables[token] = variable
        return variable


def dumps(obj: Any) -> bytes:
    """Return an object's bytes. It may hold lambdas and cvxpy variables."""
    file = io.BytesIO()
    _Pickler(file).dump(obj)
    return file.getvalue()


def loads(pickled: bytes) -> Any:
    """Undo `dumps`."""
    return _Unpickler(io.BytesIO(pickled)).load()
