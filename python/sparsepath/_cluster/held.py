"""Columns of X that have come to the client, or that a question takes to the workers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sparsepath._support.arguments import Indices
from sparsepath._support.matrix import Matrix, join_columns, read_matrix, take_columns


class Held(NamedTuple):
    columns: Indices  # sorted
    X: Matrix

    def take(self, columns: Indices) -> Matrix:
        return take_columns(self.X, np.searchsorted(self.columns, columns))

    def including(self, columns: Indices, X: Any) -> Held:
        """These may be in any order, and some may be held already."""
        both, places = np.unique(np.append(self.columns, columns), return_index=True)
        if len(both) == len(self.columns):
            return self
        if sparse.issparse(X):
            parts = [self.X] * bool(len(self.columns)) + [read_matrix(X)[0]]
            return Held(both, take_columns(join_columns(*parts), places))
        values: Any = read_matrix(X)[0]
        result = np.empty((len(values), len(both)), np.result_type(values, self.X.dtype), order="F")
        result[:, np.searchsorted(both, self.columns)] = self.X
        result[:, np.searchsorted(both, columns)] = values
        return Held(both, result)


def nothing_held(rows: int) -> Held:
    return Held(np.empty(0, np.intp), np.empty((rows, 0), np.float32))
