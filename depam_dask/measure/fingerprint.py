"""A digest of a user's feature, by which a resumed run notices that it has changed."""

import hashlib
import inspect
import json
from collections.abc import Callable
from typing import Any

from depam_dask.measure.method import Method
from depam_dask.measure.registry import Entry


def fingerprint(entry: Entry, method: Method) -> str:
    """Covers units and labels, the code, and the plain values and own functions that it uses."""
    axes = {name: axis.values for name, axis in (entry.axis(method) if entry.axis else {}).items()}
    module = getattr(getattr(entry.function, "func", entry.function), "__module__", None)
    seen: set[Callable[..., Any]] = set()

    def plain(value: Any) -> Any:
        if inspect.isfunction(value) and value.__module__ == module and value not in seen:
            seen.add(value)
            return _parts(value)
        return value.tolist() if hasattr(value, "tolist") and not callable(value) else None

    parts = [entry.units, entry.aggregate, axes, _parts(entry.function)]
    text = json.dumps(parts, skipkeys=True, default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _parts(function: Callable[..., Any]) -> list[Any]:
    parts: list[Any] = [getattr(function, "args", None), getattr(function, "keywords", None)]
    function = getattr(function, "func", function)
    if not inspect.isroutine(function):  # an object that is called
        parts.append(getattr(function, "__dict__", None))
        function = type(function).__call__
    if inspect.isfunction(function):
        used = inspect.getclosurevars(function)
        parts += [function.__defaults__, function.__kwdefaults__]
        # Sorted, since some Pythons find the names in the order of a set.
        parts += [sorted(scope.items()) for scope in (used.nonlocals, used.globals)]
        try:
            parts.append(inspect.getsource(function).strip())
        except OSError:
            parts += [function.__code__.co_code.hex(), function.__code__.co_consts]
    return parts
