"""Difference matrices, the usual choice of V and W."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sparsepath._generalized.dates import read_positions
from sparsepath._support.arguments import read_count, read_flag, require


def difference_matrix(
    size: int, order: int, *, x: ArrayLike | None = None, natural: bool = False
) -> sparse.csr_array[np.float64, tuple[int, int]]:
    """The sparse matrix D with ``D @ beta == np.diff(beta, order)``.

    It has ``size - order`` rows, or none, and is zero on polynomials of degree below `order`.

    Parameters
    ----------
    size : int
        The number of columns.
    order : int
        1 for the fused lasso, degree + 1 for trend filtering, and 0 for the identity.
    x : array of shape (size,), optional
        Increasing positions; dates count in days.
        Differences of order l are then divided by (x[i + l] - x[i]) / l
        before the next are taken, so that each row is the jump in a derivative of order - 1.
    natural : bool
        Add a first and a last row of second differences, (-1, 2, -1), which pull both ends
        towards straight lines as in a natural cubic spline. Orders up to 2 need no such rows,
        and with order 3 they would be linearly dependent on the others.
    """
    size, order = read_count("size", size), read_count("order", order)
    natural = read_flag("natural", natural)
    positions = np.arange(size, dtype=np.float64) if x is None else read_positions("x", x)[0]
    if positions.shape != (size,):
        raise ValueError(f"x must have shape ({size},), but has shape {positions.shape}")
    require("x", positions, np.diff(positions, prepend=-np.inf) > 0, "be strictly increasing")
    if natural and order == 3:
        raise ValueError(
            "natural=True is not possible with order 3: the third differences sum to the "
            "difference of the two end rows; use order 4"
        )

    # Row i of D has the entries band[i], from column i.
    band = np.ones((size, 1))
    for level in range(order):
        if level:
            band /= (positions[level:] - positions[:-level])[:, None] / level
        band = np.pad(band[1:], ((0, 0), (1, 0))) - np.pad(band[:-1], ((0, 0), (0, 1)))
    rows = np.repeat(np.arange(len(band)), order + 1)
    columns = rows + np.tile(np.arange(order + 1), len(band))
    matrix = sparse.csr_array((band.ravel(), (rows, columns)), shape=(len(band), size))
    if natural and order > 3 and size > 2:
        ends = -difference_matrix(size, 2, x=positions)
        last = ends[-1:] if size > 3 else ends[:0]
        matrix = sparse.csr_array(sparse.vstack([ends[:1], matrix, last]))
    return matrix
