"""Unpickled arrays can be views at any byte offset, as on a Dask worker. The core needs better."""

from typing import Any

import numpy as np
from scipy import sparse


def _aligned(value: Any) -> Any:
    """The value, with a copy in place of each misaligned array."""
    if isinstance(value, np.ndarray):
        return value if value.flags.aligned else value.copy(order="K")
    if isinstance(value, dict):
        return {key: _aligned(item) for key, item in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_aligned, value))
    if sparse.issparse(value):
        vars(value).update(_aligned(vars(value)))
    return value


class Realigned:
    """A base for objects that hand their arrays to the core, whether built or unpickled."""

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_aligned(state))
