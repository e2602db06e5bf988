"""Public classes and functions belong to the package itself, wherever they are written."""

import inspect
from typing import TypeVar

T = TypeVar("T")


def publish(value: T) -> T:
    """Have it pickled, and shown, as ``sparsepath.<name>``, which no later move can change."""
    if isinstance(value, type):  # `typing.get_type_hints` would look names up in the package
        value.__annotations__ = inspect.get_annotations(value, eval_str=True)
    value.__module__ = "sparsepath"
    return value
