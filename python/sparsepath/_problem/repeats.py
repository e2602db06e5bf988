"""Find the rows that belong together: copies of one case, or trials of one cluster."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.matrix import Matrix

Digests = NDArray[np.uint64]

_FEWEST_CLUSTERS = 20  # fewer are the cells of a table, and could not tell their own variance
_REPEATED = 1.05  # the mean size of the cluster that an observation is in
_FEWEST_CASES = 10
_HEAVY = 5  # a typical weight; from there on it may be a survey's
_TELLING = 0.9  # of the distinct rows: what y, or half of the columns, must tell apart
_FIRST_COLUMNS, _BLOCK = 4, 2**20  # the fewest columns, and the most entries, hashed at a time
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(bits: Digests) -> Digests:
    """Spread each bit over the word. 0 stays 0, so sparse and dense columns agree."""
    mixed = (bits ^ (bits >> np.uint64(32))) * _GOLDEN
    return mixed ^ (mixed >> np.uint64(29))


def _bits(values: NDArray[np.floating]) -> Digests:
    return _mix(np.add(values, 0.0, dtype=np.float64).view(np.uint64))  # -0.0 becomes 0.0


def digest_columns(X: Matrix, columns: Indices) -> Digests:
    """What X, which has these columns of a larger one, adds to the `digest_halves` of that."""
    factors = np.zeros((len(columns), 2), np.uint64)
    odd = _mix(columns.astype(np.uint64) + _GOLDEN) | np.uint64(1)
    factors[np.arange(len(columns)), columns % 2] = odd
    if not isinstance(X, np.ndarray):
        return np.asarray(sparse.csc_array((_bits(X.data), X.indices, X.indptr), X.shape) @ factors)
    return _bits(X) @ factors


def are_distinct(halves: Digests) -> bool:
    """Once all rows differ, the other columns can only confirm it."""
    return len(np.unique(halves.sum(axis=1))) == len(halves)


def digest_halves(X: Matrix) -> Digests:
    """Of shape (n, 2): a hash of each row's even columns, and one of its odd columns."""
    columns = np.arange(X.shape[1])
    if not isinstance(X, np.ndarray):
        return digest_columns(X, columns)
    halves = np.zeros((len(X), 2), np.uint64)
    first, width = 0, _FIRST_COLUMNS
    while first < len(columns) and not (first and are_distinct(halves)):
        halves += digest_columns(X[:, first : first + width], columns[first : first + width])
        first, width = first + width, min(2 * width, max(_FIRST_COLUMNS, _BLOCK // len(X)))
    return halves


def _digest(values: Floats) -> Digests:
    """Of each row of a vector or a matrix."""
    return _mix(digest_halves(values.reshape(len(values), -1)).sum(axis=1))


def are_repeated(copies: Indices, weights: Floats) -> bool:
    """Whether the copies are enough to matter."""
    return bool(np.square(np.bincount(copies, weights)).sum() > _REPEATED * weights.sum())


class Repeats(NamedTuple):
    """Numbers that agree for the rows that belong together, or None if there is no telling."""

    copies: Indices | None  # of one case, y included
    clusters: Indices | None  # of cases with the same predictors, which may share an error


def _number(digests: Digests) -> tuple[Indices, int]:
    distinct, numbers = np.unique(digests, return_inverse=True)
    return numbers, len(distinct)


def find_repeats(
    halves: Digests, y: Floats, weights: Floats, offset: Floats, *, binned: bool
) -> Repeats:
    """Unless chance may have made the rows equal.

    It does in a table of a few discrete columns, whose cells hold independent cases. Those differ
    in y, and need all of their columns to be told apart, or are `binned`.
    """
    predictors = halves.sum(axis=1) + _digest(offset)
    clusters, count = _number(predictors)
    if count == len(y):
        return Repeats(clusters if count >= _FEWEST_CASES else None, None)
    response = _digest(y)
    copies, cases = _number(predictors + _mix(response))
    is_pure = cases == count >= _FEWEST_CLUSTERS
    is_measured = cases >= _FEWEST_CASES and _number(response)[1] >= _TELLING * cases
    is_told = not binned and min(_number(half)[1] for half in halves.T) >= _TELLING * count
    # A table of frequencies would list each case once.
    is_sample = len(y) > _REPEATED * cases and weights @ weights > _HEAVY * weights.sum()
    return Repeats(
        copies if is_pure or is_measured else None,
        clusters if cases > count >= _FEWEST_CLUSTERS and (is_told or is_sample) else None,
    )
