"""Optional dependencies, which are imported only when a feature needs them."""

import shlex
from importlib import import_module
from typing import Any


def import_extra(module: str, feature: str, package: str | None = None) -> Any:
    """The module, or an ImportError that says which package `feature` needs."""
    try:
        return import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}: pip install {shlex.quote(package)}"
        ) from error
