"""Find the rows that belong together: copies of one case, or trials of one cluster."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.matrix import Matrix

Digests = NDArray[np.uint64]

_FEWEST_CLUSTERS = 20  # fewer are the cells of a table, and could not tell their own variance
_REPEATED = 1.05  # the mean size of the cluster that an observation is in
_TELLING = 0.9  # of the distinct rows: what half of the columns must tell apart
_FIRST_COLUMNS, _BLOCK = 4, 2**20  # the fewest columns, and the most entries, hashed at a time
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(bits: Digests) -> Digests:
    """Spread each bit over the word. 0 stays 0, so sparse and dense columns agree."""
    mixed = (bits ^ (bits >> np.uint64(32))) * _GOLDEN
    return mixed ^ (mixed >> np.uint64(29))


def _bits(values: NDArray[np.floating]) -> Digests:
    return _mix(np.add(values, 0.0, dtype=np.float64).view(np.uint64))  # -0.0 becomes 0.0


def digest_halves(X: Matrix) -> Digests:
    """Of shape (n, 2): a hash of each row's even columns, and one of its odd columns."""
    column = np.arange(X.shape[1])
    factors = np.zeros((len(column), 2), np.uint64)
    factors[column, column % 2] = _mix(column.astype(np.uint64) + _GOLDEN) | np.uint64(1)
    if not isinstance(X, np.ndarray):
        return np.asarray(sparse.csc_array((_bits(X.data), X.indices, X.indptr), X.shape) @ factors)
    halves = np.zeros((len(X), 2), np.uint64)
    first, width = 0, _FIRST_COLUMNS
    # Once all rows differ, the other columns can only confirm it.
    while first < len(column) and (first == 0 or len(np.unique(halves.sum(axis=1))) < len(X)):
        halves += _bits(X[:, first : first + width]) @ factors[first : first + width]
        first, width = first + width, min(2 * width, max(_FIRST_COLUMNS, _BLOCK // len(X)))
    return halves


def are_repeated(clusters: Indices, weights: Floats) -> bool:
    """Whether the clusters hold enough observations to matter."""
    return bool(np.square(np.bincount(clusters, weights)).sum() > _REPEATED * weights.sum())


def find_clusters(halves: Digests, y: Floats, offset: Floats, *, binned: bool) -> Indices | None:
    """Number the rows so that those with the same predictors agree, unless chance may repeat them.

    It does in a table of a few discrete columns, where the rows of one cell are independent cases.
    Such rows differ in y, and need all of their columns to be told apart, or are `binned`.
    """
    digests = halves.sum(axis=1) + _bits(offset)
    _, first, clusters = np.unique(digests, return_index=True, return_inverse=True)
    if len(first) < _FEWEST_CLUSTERS:
        return None
    if np.array_equal(y, y[first][clusters]):
        return clusters
    told = min(len(np.unique(half)) for half in halves.T)
    return clusters if not binned and told >= _TELLING * len(first) else None
