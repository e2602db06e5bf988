"""Ridge with more columns than rows, under any loss, as an equivalent problem of at most n columns.

Its solution lies in the span of the rows. With Z Z' = L L', the columns of L stand for those of Z:
their coefficients gamma give theta = Z' L'^-1 gamma, of the same link and the same norm. Several
outputs share L.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsepath._core.design import ColumnError
from sparsepath._core.loss import row_derivatives
from sparsepath._core.row_products import row_combinations, row_kernel
from sparsepath._objective.penalties import ElasticNet, Power
from sparsepath._problem.cells import for_each_output
from sparsepath._problem.model import Intercept
from sparsepath._problem.problem import Noise, Problem, Training, core_columns
from sparsepath._problem.solution import dense_rows
from sparsepath._problem.spectrum import Spectrum
from sparsepath._support.arguments import Floats
from sparsepath._support.matrix import as_dense
from sparsepath._support.pivoting import pivoted_cholesky

if TYPE_CHECKING:
    from sparsepath._core.api import Solution
    from sparsepath._core.scorer import Scorer

_FEWEST_ENTRIES = 20_000
_CUBE_PER_ENTRY = 7e4
_ALLOWED = 0.3  # of the tolerance, at the last point
_RESPONSE_SHARE = 1e-5  # of |y|, which the tolerance adds to |r|


def _scaling(problem: Problem) -> dict[str, bool]:
    return {"fit_intercept": problem.is_centred, "standardize": problem.standardize}


def _combine_rows(problem: Problem, vectors: Floats) -> Floats:
    """From (vectors, rows, outputs) to their products with the columns: (vectors, cells)."""
    count, n, outputs = vectors.shape
    flat = np.ascontiguousarray(vectors.swapaxes(1, 2)).reshape(-1, n)
    result = row_combinations(core_columns(problem.X), problem.weights, flat, **_scaling(problem))
    return result.reshape(count, outputs, -1).swapaxes(1, 2).reshape(count, -1)


class _RowSpace:
    """It keeps nothing of X but L, so it serves any problem that has the same usable columns."""

    def __init__(self, problem: Problem) -> None:
        outputs = problem.model.outputs
        factors, used = problem.factors[::outputs], np.flatnonzero(problem.weights)
        shares = np.divide(1, factors, out=np.zeros(len(factors)), where=factors > 0)
        kernel, center, per_unit, norm = row_kernel(
            core_columns(problem.X), problem.weights, shares, **_scaling(problem)
        )
        usable = np.flatnonzero((norm > 0) & (factors < np.inf))
        own = np.repeat(usable, outputs)
        self.features = problem.features.reshape(-1, outputs)[usable].ravel()
        self.shares, self.center, self.per_unit = shares[own], center[own], per_unit[own]
        self.spread = norm[own] / np.sqrt(problem.weights.sum())

        lower, pivots = pivoted_cholesky(kernel[np.ix_(used, used)])
        rank, free = len(pivots), usable[shares[usable] == 0]
        self.rows, self.triangle = used[pivots], lower[pivots]
        X = np.zeros((len(problem.y), rank + len(free)), order="F")
        X[used, :rank] = lower
        X[used, rank:] = (as_dense(problem.X[:, free][used]) - center[free]) * per_unit[free]
        columns = np.arange(X.shape[1])
        factors = np.where(columns < rank, 1.0, 0.0)
        changes = for_each_output(outputs, factors, columns < 0, None, relative=False)
        changes |= {"X": X, "standardize": False}
        self.small = problem.recast(Problem, **changes)
        self.known: dict[float, tuple[Floats, Intercept]] = {}  # its solutions, by rho
        self.verified = math.inf  # the least rho at which they were found to hold for X

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.small)

    def solve(self, options: dict[str, Any]) -> Solution | None:
        """The small problem's. None if anything is amiss, which the core is to name for X."""
        start, end = options.get("start"), options.get("rho_min", 0.0)
        solution: Solution | None
        if len(self.rows) == 0:
            return None
        if self.small.model.loss == "gaussian" and self.small.model.outputs == 1:
            stops = options.get("stops") if start is None else np.empty(0)
            if not self._spectrum.is_regular:
                return None
            solution = self._spectrum.solve(end, stops, saturate=options.get("saturate", True))
        else:
            solution = self._follow(options)
        if solution is None or solution["status"] not in ("complete", "saturated"):
            return None
        for i, rho in enumerate(solution["rho"].tolist()):
            self.known[rho] = self.small.point(solution, i)
        return solution if solution["rho"][0] > 0 else None

    def _follow(self, options: dict[str, Any]) -> Solution | None:
        """There is one solution, so any start will do: the nearest one known."""
        options, end = dict(options), options.get("rho_min", 0.0)
        if options.pop("start", None) is not None and self.known and end > 0:
            nearest = min(list(self.known), key=lambda rho: abs(rho - end) / (rho + end))
            options["start"] = (*self.known[nearest], end)
        try:
            return self.small.solve(**options)
        except ValueError:
            return None

    def has_solved(self, levels: list[float]) -> bool:
        """At each of these falling values of rho, and with solutions that hold for X."""
        return self.verified <= levels[-1] and all(rho in self.known for rho in levels)

    def restore(self, problem: Problem, small: Solution) -> Solution:
        points = [self.small.point(small, i) for i in range(len(small["rho"]))]
        coef, outputs = np.array([coef for coef, _ in points]), problem.model.outputs
        rank, duals = len(self.rows) * outputs, np.zeros((len(coef), len(problem.y), outputs))
        gamma = coef[:, :rank].reshape(len(coef), -1, outputs).swapaxes(0, 1)
        solved = np.linalg.solve(self.triangle.T, gamma.reshape(len(gamma), -1))
        duals[:, self.rows] = solved.reshape(gamma.shape).swapaxes(0, 1)
        raw = _combine_rows(problem, duals)
        columns = np.searchsorted(problem.features, self.features)
        raw = raw if len(columns) == raw.shape[1] else raw[:, columns]
        raw *= self.shares * self.per_unit
        raw[:, self.shares == 0] = coef[:, rank:] * self.per_unit[self.shares == 0]
        center = self.center * problem.model.has_intercept
        shifts = np.array([raw[:, k::outputs] @ center[k::outputs] for k in range(outputs)])
        return {
            **small,
            **dense_rows(raw, columns),
            "intercept": small["intercept"] - shifts.T.reshape(small["intercept"].shape),
            "center": center,
            "scale": 1 / self.per_unit,
            "n_penalized": int(np.count_nonzero(self.shares)),
            "stats": small["stats"] | {"passes": 4},
        }

    def holds(self, problem: Problem, solution: Solution) -> bool:
        """Whether the last point is stationary for X itself, as Z Z' has lost digits.

        The errors grow as rho falls, so this vouches for every larger rho.
        """
        rho, (coef, intercept) = float(solution["rho"][-1]), problem.point(solution, -1)
        if rho >= self.verified:
            return True
        used, columns = problem.weights > 0, np.searchsorted(problem.features, self.features)
        y, weights, r = problem.y[used], problem.weights[used], np.zeros(problem.offset.shape)
        link = problem.link(coef, intercept, rho)[used]
        r[used] = row_derivatives(problem.model.family.kind(y), y, weights, link)[0]
        gradient = _combine_rows(problem, r.reshape(1, len(r), -1))[0]
        theta = coef[columns] / self.per_unit
        pull = problem.normalizer * rho * problem.penalty.second_derivative(1, 1)
        residuals = gradient[columns] + pull * problem.factors[columns] * theta
        size = np.linalg.norm(r[used].T / np.sqrt(weights))
        if problem.model.loss == "gaussian":
            size += _RESPONSE_SHARE * np.linalg.norm(np.sqrt(weights) * y.T)
        allowed = _ALLOWED * problem.tol * size * np.sqrt(weights.sum())
        own = np.abs(r.sum(axis=0)).max() * problem.is_centred  # the intercepts'
        worst = max(np.abs(residuals / self.spread).max(), own)
        if worst <= allowed:
            self.verified = rho
        return bool(worst <= allowed)


@dataclass(frozen=True, eq=False)
class WideRidge(Problem):
    """Wherever the small problem does not serve, this is a plain `Problem`."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.recast(Problem))

    @cached_property
    def _space(self) -> _RowSpace | None:
        try:
            return _RowSpace(self) if _is_wide_ridge(self) else None
        except ColumnError:
            return None

    def solve(self, **options: Any) -> Solution:
        is_plain = "eta_end" in options or (
            "_space" not in vars(self) and is_large_and_sparse(self)
        )
        space = None if is_plain else self._space
        if space is not None and (small := space.solve(options | {"until": None})) is not None:
            solution = space.restore(self, small)
            if space.holds(self, solution):
                return solution
        return super().solve(**options)

    def scorer(self, solution: Solution, strength: float, noise: Noise) -> Scorer:
        """The evidence and the degrees of freedom are those of the small problem."""
        space, levels = self._space, solution["rho"].tolist()
        if space is None or (solution["eta"] != self.penalty.eta).any():
            return super().scorer(solution, strength, noise)
        if not space.has_solved(levels):
            self.solve(rho_min=levels[-1], stops=np.array(levels), saturate=False)
        if not space.has_solved(levels):
            return super().scorer(solution, strength, noise)
        coef, intercept = map(np.array, zip(*(space.known[rho] for rho in levels), strict=True))
        rows: Solution = {**solution, **dense_rows(coef, space.small.features)}
        return space.small.scorer({**rows, "intercept": intercept}, strength, noise)

    def keep(self, solution: Solution, *, restricted: bool) -> Training:
        training, space = super().keep(solution, restricted=restricted), vars(self).get("_space")
        if space is not None and np.array_equal(space.features, training.problem.features):
            vars(training.problem)["_space"] = space
        return training


def _is_wide_ridge(problem: Problem) -> bool:
    penalty, rows = problem.penalty, np.count_nonzero(problem.weights)
    if not (type(penalty) in (ElasticNet, Power) and penalty.eta == 2) or problem.positive.any():
        return False
    outputs, factors = problem.model.outputs, problem.factors
    if problem.model.has_groups:
        return False
    if problem.bounds is not None or len(factors) != outputs * problem.X.shape[1]:
        return False
    if problem.model.loss == "multinomial" and not factors.all():  # its outputs then differ
        return False
    penalized = np.count_nonzero((factors > 0) & (factors < np.inf)) // outputs
    return bool(penalized >= rows and rows * penalized * outputs >= _FEWEST_ENTRIES)


def is_large_and_sparse(problem: Problem) -> bool:
    """Whether products with X are so cheap that the core follows ridge without any factor."""
    X = problem.X
    return not isinstance(X, np.ndarray) and min(X.shape) ** 3 > _CUBE_PER_ENTRY * (
        X.nnz + sum(X.shape)
    )


def with_row_space(problem: Problem) -> Problem:
    """The problem, as a `WideRidge` if it is one."""
    is_one = type(problem) is Problem and _is_wide_ridge(problem)
    return problem.recast(WideRidge) if is_one else problem
