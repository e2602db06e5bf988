"""Cholesky's factor with pivoting, on NumPy's BLAS.

SciPy has one, but on a BLAS of its own. Calls that alternate between the two take twice as long,
since the threads of each keep spinning while the other works.
"""

import numpy as np

from sparsepath._support.arguments import Floats, Indices

_PANEL = 64


def pivoted_cholesky(matrix: Floats) -> tuple[Floats, Indices]:
    """L with as many columns as the rank, and the pivots: their rows of L are a lower triangle."""
    n = len(matrix)
    columns, left, rest = np.zeros((n, n)), matrix.diagonal().copy(), matrix
    least, pivots = n * np.finfo(float).eps * left.max(initial=0), np.empty(n, np.intp)
    for j in range(n):
        if j and j % _PANEL == 0:
            rest = rest - columns[j - _PANEL : j].T @ columns[j - _PANEL : j]
        i = pivots[j] = left.argmax()
        if not left[i] > least:
            return columns[:j].T, pivots[:j]
        panel, column = columns[j - j % _PANEL : j], columns[j]
        column[:] = (rest[i] - panel[:, i] @ panel) / np.sqrt(left[i])
        column[pivots[:j]] = 0
        left -= column * column
        left[i] = 0
    return columns.T, pivots
