"""The coefficients of the core's `Solution`, which are compressed rows, to and from matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsepath._support.arguments import Floats, Indices

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_MOST_DIRECTIONS = 32


def as_matrix(solution: Solution, width: int) -> sparse.csr_array[np.float64, tuple[int, int]]:
    """A point to a row. It may share the solution's arrays."""
    parts = solution["values"], solution["indices"], solution["indptr"]
    return sparse.csr_array(parts, (len(solution["rho"]), width))


def sample_points(solution: Solution, width: int) -> Floats:
    """A few rows of that, evenly spread, over the solution's features."""
    chosen = np.unique(np.linspace(0, len(solution["rho"]) - 1, _MOST_DIRECTIONS).round())
    return as_matrix(solution, width)[chosen.astype(np.intp)][:, solution["features"]].toarray()


class _Rows(TypedDict):
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    values: Floats
    features: NDArray[np.int32]


def dense_rows(coef: Floats, columns: Indices) -> _Rows:
    """The part of a solution that holds these coefficients of these columns, a point to a row."""
    features = columns.astype(np.int32)
    return {
        "indptr": np.arange(len(coef) + 1, dtype=np.int64) * len(features),
        "indices": np.tile(features, len(coef)),
        "values": coef.ravel(),
        "features": features,
    }
