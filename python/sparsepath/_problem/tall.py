"""Least squares with far more rows than columns, as an equivalent problem of p + 2 rows.

The path depends on the data only through the weighted inner products of 1, X and y, and the
triangular factor of [1, X, y] has the same ones.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsepath._core.tall_qr import factor
from sparsepath._support.arguments import Floats

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_ROWS_PER_COLUMN = 8
_FEWEST_ENTRIES = 50_000
_BLOCK = 2**16  # entries of float32 that are widened at a time
_ROUNDING = 2 * np.finfo(float).eps  # a spread below this share of the mean is a constant's
_SPREADS = 1e-90, 1e90  # beyond these the core has to judge the column itself
_FAINTEST_RESPONSE = 1e-8  # its spread over its size; the same holds for a fainter one


class Reduction(NamedTuple):
    """Centred rows of equal weight, and the means that were taken out."""

    X: Floats
    y: Floats
    weights: Floats
    x_mean: Floats
    y_mean: float

    def restore(self, solution: Solution) -> Solution:
        """The solution of the original problem, from this one's."""
        shares = solution["values"] * self.x_mean[solution["indices"]].astype(np.longdouble)
        ends = solution["indptr"]
        shifts = np.add.reduceat(np.append(shares, 0), ends[:-1]) * (np.diff(ends) > 0)
        solution["intercept"] = (solution["intercept"] + (self.y_mean - shifts)).astype(float)
        solution["center"] = solution["center"] + self.x_mean[solution["features"]]
        solution["stats"]["passes"] = 2
        return solution


def is_worth_reducing(X: NDArray[Any], max_active: int, *, resumed: bool) -> bool:
    """Factoring costs about as much as a whole path to a quarter of the columns."""
    n, p = X.shape
    is_long = not resumed and (max_active < 0 or 4 * max_active >= p)
    return is_long and n >= _ROWS_PER_COLUMN * (p + 2) and n * p >= _FEWEST_ENTRIES


@np.errstate(all="ignore")
def reduce_rows(
    X: NDArray[Any], y: Floats, weights: Floats, offset: Floats, fit_intercept: bool
) -> Reduction | None:
    """The small problem, or None if the data are at the limits of arithmetic, or beyond."""
    n, p = X.shape
    shares, target, origin = weights / weights.sum(), y - offset, np.zeros(p + 1)
    if fit_intercept:
        height = _BLOCK // p + 1
        origin[:-1] = sum(shares[i : i + height] @ X[i : i + height] for i in range(0, n, height))
        origin[-1] = shares @ target
    triangle = factor(X, target, np.sqrt(shares), origin)
    rows, mean = triangle[:, 1:], origin
    if fit_intercept:
        mean = origin + triangle[0, 1:] / triangle[0, 0]
        # Without its first row, and reflected so that e_0 becomes the constant, R is centred.
        rows[0] = 0
        mirror = np.full(p + 2, (p + 2) ** -0.5)
        mirror[0] += 1
        rows = rows - np.outer(mirror / mirror[0], mirror @ rows)

    size = np.abs(rows).max(axis=0)
    spread = size * np.linalg.norm(rows / np.where(size > 0, size, 1), axis=0)
    constant = spread <= _ROUNDING * np.abs(mean)
    in_range = constant | ((_SPREADS[0] < spread) & (spread < _SPREADS[1]))
    y_norm = np.sqrt(shares @ y**2)
    # The tolerance is relative to |y|, which an offset must therefore not dwarf.
    if not (in_range.all() and _FAINTEST_RESPONSE * y_norm < spread[-1] <= 2 * y_norm):
        return None
    rows = np.asfortranarray(rows * np.where(constant, 0, np.sqrt(p + 2)))
    equal = np.full(p + 2, weights.sum() / (p + 2))
    return Reduction(rows[:, :-1], rows[:, -1], equal, mean[:-1], float(mean[-1]))
