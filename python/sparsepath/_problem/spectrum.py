"""Ridge for least squares in closed form, from one eigendecomposition."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from sparsepath._problem.problem import Problem
from sparsepath._problem.solution import dense_rows
from sparsepath._support.arguments import Floats

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_PER_DECADE = 3  # stored points
# As in the core: the share of the null deviance that the first point explains, and that a
# saturated one leaves.
_PRACTICALLY_NULL, _SATURATED = 1e-3, 1e-6
_UNSHRUNK = 1e-4  # of the least eigenvalue: from this rho the path goes straight to 0
_DEPENDENT = 1e-6  # share of a column's norm that the earlier ones leave
_FAINTEST = 1e-8  # of the response: a residual that only the core can judge
_STATS = (
    "steps hops rejections derivatives factorizations updates blocks block_events corrections "
    "descents passes products multiplications"
)


class Spectrum:
    """For a dense problem whose factors are 0 or 1, and whose columns are not to be scaled."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._penalized = problem, problem.factors > 0
        X, root = np.asarray(problem.X), np.sqrt(problem.weights / problem.normalizer)[:, None]
        free = root * np.c_[np.ones((len(X), problem.is_centred * 1)), X[:, ~self._penalized]]
        rest = root * np.c_[X[:, self._penalized], problem.y - problem.offset]
        basis, triangle = np.linalg.qr(free)
        self.is_regular = free.shape[1] < len(X) and bool(
            (np.abs(triangle.diagonal()) > _DEPENDENT * np.linalg.norm(free, axis=0)).all()
        )
        if not self.is_regular:
            return
        inside = basis.T @ rest
        self._regressions = np.linalg.solve(triangle, inside)
        rest -= basis @ inside
        columns, target = rest[:, :-1], rest[:, -1]
        values, vectors = np.linalg.eigh(columns.T @ columns)
        kept = values > len(values) * np.finfo(float).eps * values[-1]
        self._curvature = float(problem.penalty.second_derivative(1, 1))
        self._values, self._vectors = values[kept], vectors[:, kept]
        self._pulls = target @ columns @ self._vectors
        self._null = float(target @ target)
        unshrunk = columns @ (self._vectors @ (self._pulls / self._values))
        self._least = float(np.square(target - unshrunk).sum())
        faintest = _FAINTEST * np.linalg.norm(root[:, 0] * problem.y)
        self.is_regular = bool(np.linalg.norm(self._pulls / np.sqrt(self._values)) > faintest)

    def _deviances(self, rho: Floats) -> Floats:
        ridge = self._curvature * rho[:, None]
        left = self._pulls * ridge / (self._values + ridge)
        return np.asarray(self._least + (left**2 / self._values).sum(axis=1))

    def _grid(self, end: float, *, saturate: bool) -> Floats:
        top = 2 * float(self._pulls @ self._pulls) / (_PRACTICALLY_NULL * self._null)
        top /= self._curvature
        low = max(end, min(top, _UNSHRUNK * self._values[0] / self._curvature))
        count = math.ceil(_PER_DECADE * math.log10(top / low)) if top > low else 0
        rho = np.append(top * 10 ** (-np.arange(count) / _PER_DECADE), end)
        saturated = self._deviances(rho) < _SATURATED * self._null
        return rho[: saturated.argmax() + 1] if saturate and end == 0 and saturated.any() else rho

    def solve(self, end: float, stops: Floats | None, *, saturate: bool) -> Solution:
        """The points at `stops`, as far as the path goes, or else on a grid of its own."""
        rho = self._grid(end, saturate=saturate)
        if stops is not None:
            rho = np.append(stops[stops > rho[-1]], rho[-1])
        shrunk = self._pulls / (self._values + self._curvature * rho[:, None]) @ self._vectors.T
        free = self._regressions[:, -1] - shrunk @ self._regressions[:, :-1].T
        m, p, first = len(rho), len(self._penalized), int(self._problem.is_centred)
        coef = np.empty((m, p))
        coef[:, self._penalized], coef[:, ~self._penalized] = shrunk, free[:, first:]
        return {
            "rho": rho,
            "eta": np.full(m, self._problem.penalty.eta, dtype=np.float64),
            "intercept": free[:, 0].copy() if first else np.zeros(m),
            "deviance": self._deviances(rho),
            **dense_rows(coef, np.arange(p)),
            "leap": np.zeros(m, np.uint8),
            "linear": False,
            "smooth": True,
            "events": np.empty((0, 3), np.int64),
            "status": "complete" if rho[-1] == end else "saturated",
            "cause": "",
            "runaway": {},
            "runners_up": np.empty(0, np.intp),
            "stats": dict.fromkeys(_STATS.split(), 0) | {"factorizations": 1},
            "center": np.zeros(p),
            "scale": np.ones(p),
            "n_penalized": int(self._penalized.sum()),
            "null_deviance": self._null,
        }
