"""The coefficients of several outputs, such as classes. That of column j for output k is j K + k.

A problem has an entry for each such cell where it would have one for each column, and its X holds
each column only once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsepath._support.arguments import Flags, Floats, Indices
from sparsepath._support.matrix import MAX_LENGTH, Matrix, name_columns

RANKING_COLUMNS, _RANKING_DIGITS = 8, 6


class Cells(NamedTuple):
    """The design of several outputs, as the core takes it."""

    columns: Any
    cells: Indices  # numbered by those columns
    outputs: int


def sources(features: Indices, outputs: int) -> Indices:
    """For sorted cells, the place of each one's column among those that any of them has."""
    return np.cumsum(np.diff(features // outputs, prepend=-1) > 0) - 1


def cells_of_columns(columns: Indices, outputs: int) -> NDArray[np.int32]:
    return (columns[:, None] * outputs + np.arange(outputs)).ravel().astype(np.int32)


def products(X: Matrix, features: Indices, coef: Floats, outputs: int) -> Floats:
    """Of shape (rows, fits, outputs), from `coef` of shape (fits, cells). X has their columns."""
    table = np.zeros((X.shape[1], len(coef), outputs))
    table[sources(features, outputs), :, features % outputs] = coef.T
    product = X @ table.reshape(X.shape[1], len(coef) * outputs)
    return np.asarray(product).reshape(X.shape[0], len(coef), outputs)


def for_each_output(
    outputs: int, factors: Floats, positive: Flags, bounds: Floats | None, *, relative: bool
) -> dict[str, Any]:
    """A problem's entries by cell, from those by column.

    If only the outputs' differences count, an unpenalized column has no coefficient for the last.
    """
    if len(factors) * outputs > MAX_LENGTH:
        raise ValueError(
            f"{len(factors):,} columns with {outputs:,} coefficients each are more than the limit "
            f"of {MAX_LENGTH:,}"
        )
    table = np.repeat(factors[:, None], outputs, axis=1)
    if relative:
        is_free = (factors == 0) & ~positive
        if bounds is not None:
            limited = (factors == 0) & (np.isfinite(bounds) & (bounds != 0)).any(axis=0)
            if limited.any():
                raise ValueError(
                    "only differences between the classes are determined for the unpenalized "
                    f"{name_columns(np.flatnonzero(limited).tolist(), None)}, so bounds have no "
                    "meaning there; give it a positive penalty_factor, or no bounds"
                )
            is_free &= bounds[1] > 0
        table[is_free, -1] = np.inf
    return {
        "features": np.arange(table.size, dtype=np.int32),
        "factors": table.ravel(),
        "positive": np.repeat(positive, outputs),
        "bounds": None if bounds is None else np.repeat(bounds, outputs, axis=1),
    }


def rank_classes(X: Matrix, shares: Floats) -> Indices:
    """An order for ties among classes that depends on neither their labels nor that of the rows.

    With an even number of classes the lasso has such ties at most columns.
    """
    with np.errstate(all="ignore"):  # bad values in X are named later
        sums = np.asarray(X[:, :RANKING_COLUMNS].T @ shares)
        keys = np.round(sums / np.abs(sums).max(axis=1, keepdims=True), _RANKING_DIGITS)
    return np.argsort(np.lexsort([*np.nan_to_num(keys[::-1]), np.count_nonzero(shares, axis=0)]))


class Symmetry:
    """The solver holds an unpenalized column's last class at 0. For users its classes sum to 0."""

    def __init__(self, free_cells: Indices, n_features: int, outputs: int) -> None:
        columns, counts = np.unique(free_cells // outputs, return_counts=True)
        self.columns: Indices = columns[counts < outputs]
        self._n_features, self._outputs = n_features, outputs

    def centre(self, coef: Any) -> Any:
        """Rows of all cells, sparse or not, from the solver's form to the user's."""
        if not len(self.columns):
            return coef
        places, outputs = (self.columns, self.columns), self._outputs
        chosen = sparse.csr_array((np.ones(len(self.columns)), places), (self._n_features,) * 2)
        return coef - coef @ sparse.kron(chosen, np.full((outputs, outputs), 1 / outputs), "csr")

    def centre_some(self, cells: Indices, coef: Floats) -> tuple[Indices, Floats]:
        """The same for rows of these cells, with those that they then have."""
        if not len(self.columns):
            return cells, coef
        (rows, places), shape = np.nonzero(coef), (len(coef), self._n_features * self._outputs)
        full = self.centre(sparse.csr_array((coef[rows, places], (rows, cells[places])), shape))
        cells = np.unique(full.indices)
        return cells, full[:, cells].toarray()

    def against_last(self, coef: Floats) -> Floats:
        """One fit, from the user's form to the solver's."""
        if not len(self.columns) or len(coef) != self._n_features * self._outputs:
            return coef
        table = coef.reshape(-1, self._outputs).copy()
        table[self.columns] -= table[self.columns, -1:]
        return table.ravel()
