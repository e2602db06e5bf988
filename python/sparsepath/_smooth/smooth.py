"""The path of any smooth convex function of the coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsepath._core.python_function import PythonFunction
from sparsepath._objective.custom import SmoothFunction, call
from sparsepath._objective.finite_differences import check_function
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.reading import read_factors, read_positive
from sparsepath._results.path import Path
from sparsepath._smooth.direct import DirectModel, DirectProblem, pose, read_samples, trace
from sparsepath._support.arguments import Floats, read_count, read_floats, require
from sparsepath._support.labels import check_labels, row_labels

if TYPE_CHECKING:
    from sparsepath._core.loss import LossKind

_CHECKED_COLUMNS = 8
_CHECKED_VISITS = (100, 1_000, 10_000)
# The gradient's terms are taken to be this much larger than their sum at the start.
_CANCELLATION = 100
_CANCELLED = 1e-6  # a remainder below this share of the values comes from gradients instead
_REMEMBERED = 16  # results of the function
_CONCAVE = 1e-10  # a negative curvature above this, against 1 at the start, is no rounding


class _Scaled:
    """A user's function in terms of link = scales * beta, with the methods that the core calls."""

    def __init__(self, function: SmoothFunction, scales: Floats) -> None:
        self._function, self._scales = function, scales
        self._visits = 0
        self._known: dict[tuple[object, ...], Floats] = {}

    def _recall(self, key: tuple[object, ...], compute: Callable[[], Floats]) -> Floats:
        self._known[key] = self._known.pop(key) if key in self._known else compute()
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]
        return self._known[key]

    def value(self, link: Floats) -> Floats:
        def compute() -> Floats:
            if not np.isfinite(link).all():
                return np.array(np.inf)
            value = call(self._function.value, (), link / self._scales)
            return value if np.isfinite(value) else np.array(np.inf)

        return self._recall(("value", link.tobytes()), compute)

    def gradient(self, link: Floats) -> Floats:
        """All NaN outside the domain."""

        def compute() -> Floats:
            if self.value(link) < np.inf:
                gradient = call(self._function.gradient, link.shape, link / self._scales)
                if np.isfinite(gradient).all():
                    return gradient / self._scales
            return np.full(len(link), np.nan)

        return self._recall(("gradient", link.tobytes()), compute)

    def diagonal(self, link: Floats) -> Floats:
        def compute() -> Floats:
            self._visits += 1
            if self._visits in _CHECKED_VISITS:  # under a wrong Hessian the path would only crawl
                _check(self._function, link / self._scales, np.flatnonzero(link), self._scales)
            values = call(self._function.hessian_diagonal, link.shape, link / self._scales)
            convex = ~(values < -_CONCAVE * self._scales**2)
            require("hessian_diagonal", values, convex, "not be negative in a convex function")
            return np.maximum(values, 0) / self._scales**2

        return self._recall(("diagonal", link.tobytes()), compute)

    def _block(self, link: Floats, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Floats:
        def compute() -> Floats:
            shape, beta = (len(rows), len(columns)), link / self._scales
            if 0 in shape:
                return np.zeros(shape)
            block = call(self._function.hessian, shape, beta, rows.copy(), columns.copy())
            return block / self._scales[rows, None] / self._scales[columns]

        return self._recall((link.tobytes(), rows.tobytes(), columns.tobytes()), compute)

    def weigh(self, link: Floats, x: Floats) -> Floats:
        moving = np.flatnonzero(x)
        return self._block(link, np.arange(len(x)), moving) @ x[moving]

    def apply(self, link: Floats, x: Floats, rows: NDArray[np.intp]) -> Floats:
        return self._block(link, rows, rows) @ x

    def column(self, link: Floats, column: Floats, rows: NDArray[np.intp]) -> Floats:
        return self._block(link, rows, column.astype(np.intp)).flatten()

    def row(self, link: Floats, place: Floats, rows: NDArray[np.intp]) -> Floats:
        """One row of the square block."""
        return np.array(self._block(link, rows, rows)[int(place[0])])

    def remainder(self, link: Floats, move: Floats) -> Floats:
        """f(link + move) - f(link) - gradient'move; by Simpson's rule where that cancels."""
        before, after, gradient = self.value(link), self.value(link + move), self.gradient(link)
        result = after - before - gradient @ move
        if result < _CANCELLED * (abs(before) + abs(after)):
            middle, end = self.gradient(link + move / 2), self.gradient(link + move)
            result = (4 * (middle - gradient) + (end - gradient)) @ move / 6
        return np.array(result if np.isfinite(result) else np.inf)


@dataclass(frozen=True, eq=False)
class SmoothModel(DirectModel):
    function: SmoothFunction
    scales: Floats
    unit: float

    def describe(self) -> tuple[str, LossKind, float]:
        def kind() -> PythonFunction:
            return PythonFunction(_Scaled(self.function, self.scales), self.unit)

        return f"Minimum of {self.function!r}", kind, 0.0


def fit_smooth_path(
    function: SmoothFunction,
    n_features: int,
    *,
    penalty: Penalty | str = "lasso",
    penalty_factor: ArrayLike | None = None,
    positive: ArrayLike = False,
    start: ArrayLike | None = None,
    n_samples: float | None = None,
    max_active: int | None = None,
    rho_min: float = 0.0,
    tol: float = 1e-8,
    progress: bool = False,
) -> Path:
    """Follow the minimum of ``f(beta) + sum_j P(|beta_j|, f_j rho)`` as rho falls.

    Nothing is standardized or divided by n, and there is no intercept: give a coefficient a
    `penalty_factor` of 0 instead. The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    function : SmoothFunction
        f. The path keeps it for `at` and `select`, so it must not change afterwards.
    n_features : int
        The length of beta.
    start : array of shape (n_features,), optional
        A point in the domain of f at which every penalized coefficient is 0. By default, zeros.
    n_samples : float, optional
        For `criterion` and `select`: f is minus the log-likelihood of this many observations.
    tol : float
        The largest stationarity residual, relative to the gradient's norm plus 1e-3 of that at
        `start`. Coordinates are scaled to a curvature of 1 at `start`.

    Returns
    -------
    Path
        It has no `predict`. If f levels off without a minimum its status is "saturated", or with
        a non-convex penalty "separation".
    """
    if not isinstance(function, SmoothFunction):
        raise TypeError(f"function must be an instance of a SmoothFunction, not {function!r}")
    p = read_count("n_features", n_features)
    if p == 0:
        raise ValueError("n_features must be at least 1")
    for name, value in (("penalty_factor", penalty_factor), ("positive", positive)):
        if np.shape(value) not in ((), (p,)):  # type: ignore[arg-type]
            raise ValueError(f"{name} must have one value per coefficient ({p})")
    labelled = {"start": start, "penalty_factor": penalty_factor, "positive": positive}
    for (first, a), (second, b) in combinations(labelled.items(), 2):
        check_labels(second, row_labels(b), row_labels(a), f"the labels of {first}")
    factors, signed = read_factors(penalty_factor, p), read_positive(positive, p)
    beta = np.zeros(p) if start is None else read_floats("start", start)
    if beta.shape != (p,):
        raise ValueError(f"start must have shape {(p,)}, but has shape {beta.shape}")
    require("start", beta, (beta == 0) | (factors == 0), "be 0 in every penalized coefficient")
    require("start", beta, (beta >= 0) | ~signed, "not be negative where positive is set")
    if not np.isfinite(call(function.value, (), beta.copy())):
        raise ValueError(
            "the function is not finite at the start; pass a start inside its domain, and give "
            "the coefficients that cannot be 0 a penalty_factor of 0"
        )

    curvature = call(function.hessian_diagonal, (p,), beta.copy())
    gradient = call(function.gradient, (p,), beta.copy())
    require("gradient", gradient, np.isfinite(gradient), "be finite at the start")
    convex = (curvature >= 0) & (curvature < np.inf)
    require("hessian_diagonal", curvature, convex, "be finite and not negative at the start")
    scales = np.sqrt(np.where(curvature > 0, curvature, 1))
    _check(function, beta, np.arange(p), scales)
    pull = np.abs(gradient) / scales
    samples = None if n_samples is None else read_samples(n_samples)
    unit = float(pull.max()) or 1.0
    problem = pose(
        DirectProblem,
        SmoothModel("smooth", p, None, None, False, False, samples, function, scales, unit),
        scales=scales,
        y=_CANCELLATION * pull,
        start=scales * beta,
        factors=factors,
        positive=signed,
        penalty=penalty,
        tol=tol,
    )
    path = trace(Path, problem, max_active, rho_min, progress)
    # Many a wrong formula is right at 0.
    beta = path.coef[[(len(path.rho) + 1) // 2 % len(path.rho)]].toarray()[0]
    _check(function, beta, np.flatnonzero(beta), scales)
    return path


def _check(
    function: SmoothFunction, beta: Floats, columns: NDArray[np.intp], scales: Floats
) -> None:
    if len(columns):
        check_function(function, beta, columns[:: -(-len(columns) // _CHECKED_COLUMNS)], scales)
