"""The package's one kind of warning."""

import sys
import warnings


class PathWarning(UserWarning):
    """A result may not be what was wanted, as when a path ended early. What it holds is valid."""


def warn(message: str) -> None:
    """Issue a `PathWarning` from the nearest caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sparsepath."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PathWarning, stacklevel=level)
