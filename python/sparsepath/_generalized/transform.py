"""The change of variables beta = T (gamma, alpha), where gamma = A beta and alpha is free."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import linalg

from sparsepath._generalized.blocks import by_blocks, multiply, qr
from sparsepath._generalized.mapped import MappedProblem
from sparsepath._generalized.results import GeneralizedFit
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import Flags, Floats, Indices
from sparsepath._support.matrix import require_finite
from sparsepath._support.warning import warn

# A unit vector this close to the span of others lies in it. Rounding leaves about 1e-15.
DEPENDENT = 1e-11
_INVOLVED = 1e-6  # a vector's share in a linear dependence
# Past this condition number of A, the default tolerance admits errors of 1% in a dual variable.
_ILL_CONDITIONED = 1e6
_UNBALANCED = 1e-9  # one column of X over another: their mixtures may then seem to be dependent


class DependenceError(ValueError):
    """Its argument lists the vectors of one dependence; the last is a combination of the rest."""


def _factor(vectors: Floats, sizes: Floats, *, full: bool) -> tuple[Floats, Floats]:
    """Q and the square R of the columns vectors / sizes, or a `DependenceError`."""
    length, count = vectors.shape
    scaled = vectors / np.where(sizes > 0, sizes, 1)
    Q, R = qr(scaled, full=full)
    small = np.flatnonzero(np.abs(np.diag(R)) <= DEPENDENT)
    if small.size or count > length:
        j = int(small[0]) if small.size else length
        shares = np.abs(linalg.solve_triangular(R[:j, :j], R[:j, j])) if j else np.zeros(0)
        least = max(_INVOLVED * shares.max(initial=0), DEPENDENT)
        raise DependenceError([*np.flatnonzero(shares > least).tolist(), j])
    return np.asarray(Q, np.float64), np.asarray(R[:count], np.float64)


def invert(A: Floats, name_rows: Callable[[list[int]], str]) -> tuple[Floats, Floats]:
    """The pseudo-inverse of A and an orthonormal basis of its null space."""
    count, size = A.shape
    if count == 0:
        return np.zeros((size, 0)), np.eye(size)
    sizes = np.hypot.reduce(A, axis=1, initial=0)
    try:
        Q, R = _factor(A.T, sizes, full=True)
    except DependenceError as error:
        *others, last = error.args[0]
        how = f"a linear combination of {name_rows(others)}" if others else "zero"
        raise ValueError(
            f"the rows of V and W must be linearly independent, but {name_rows([last])} is {how}"
        ) from None
    inverse = by_blocks(partial(linalg.solve_triangular, R, check_finite=False), Q[:, :count].T).T
    condition = np.hypot.reduce(inverse, axis=0).max()
    if condition > _ILL_CONDITIONED:
        warn(
            f"the rows of V and W are nearly dependent (one is within {1 / condition:.1g} of the "
            "span of the others), so the path may hold the wrong rows active; for differences "
            "of a signal, trend_filter has no such limit"
        )
    return inverse / sizes, Q[:, count:]


@dataclass(frozen=True, eq=False)
class Transformed(MappedProblem):
    """The problem in (gamma, alpha), with the dense design X T."""

    transform: Floats  # the columns of T for this problem's features
    one_sided: Flags  # likewise
    identity: bool  # X is

    kind = "generalized"

    def file_entries(self) -> dict[str, Any]:
        own = {"transform": self.transform, "one_sided": self.one_sided, "identity": self.identity}
        return super().file_entries() | own

    def restrict(self, columns: Indices) -> Self:
        restricted = super().restrict(columns)
        return replace(
            restricted, transform=self.transform[:, columns], one_sided=self.one_sided[columns]
        )

    @property
    def is_series(self) -> bool:
        return self.identity

    def negative_factors(self) -> Floats:
        return np.where(self.one_sided, 0.0, self.factors)

    def make_fit(self, coef: Floats, intercept: float, rho: float) -> GeneralizedFit:
        return GeneralizedFit(
            coef=self.transform @ coef,
            intercept=float(intercept),
            _identity=self.identity,
            **self.fit_fields(coef, rho),
        )

    def explain(self, kind: str, columns: list[int]) -> ValueError:
        if kind == "collinear":
            return ValueError(
                "the fit is not unique: X does not determine the rows with a penalty_factor of 0; "
                "give them a positive one"
            )
        return ValueError("X over V and W is too large or too small to work with; rescale them")


def reparametrize(
    problem: Problem,
    inverse: Floats,
    free: Floats,
    factors: Floats,
    one_sided: Flags,
    *,
    identity: bool = False,
) -> Transformed:
    """The problem for beta = inverse @ gamma + free @ alpha, with factors and sides for gamma.

    Any completion of A gives the same objective, but a non-convex path depends on it through its
    single-coordinate moves, and empirical Bayes through its flat prior. So one is singled out: the
    free columns of the design are orthogonal, of mean square 1, and orthogonal to the others.
    A `DependenceError` lists columns of `free` that X does not determine.
    """
    X, model = problem.X, problem.model
    require_finite(X, model.feature_names)
    share = problem.weights / problem.weights.sum()
    transform = np.hstack([inverse, free])
    design = multiply(X, transform)
    rows, root = inverse.shape[1], np.sqrt(share)[:, None]
    centred = root * (design - problem.is_centred * (share @ design))
    # What a column's norm would be without cancellation, and so the scale of its rounding.
    sizes = np.hypot.reduce(root * multiply(abs(X), np.abs(transform)), axis=0, initial=0)

    if free.shape[1]:
        Q, R = _factor(centred[:, rows:], sizes[rows:], full=False)
        whiten = by_blocks(partial(linalg.solve_triangular, R), np.eye(len(R))) / sizes[rows:, None]
        overlap = multiply(Q.T, centred[:, :rows])
        centred[:, :rows] -= multiply(Q, overlap)
        for matrix in (transform, design):
            matrix[:, rows:] = multiply(matrix[:, rows:], whiten)
            matrix[:, :rows] -= multiply(matrix[:, rows:], overlap)
    redundant = np.hypot.reduce(centred[:, :rows], axis=0, initial=0) <= DEPENDENT * sizes[:rows]
    design[:, np.flatnonzero(redundant)] = 0
    if redundant.any():
        magnitudes = np.asarray(share @ abs(X))
        magnitudes = magnitudes[magnitudes > 0]
        if magnitudes.min(initial=np.inf) < _UNBALANCED * magnitudes.max(initial=0):
            warn(
                "the sizes of the columns of X differ so much that rounding hides some rows of V "
                "and W, which stay at 0; rescale X"
            )

    size = transform.shape[1]
    return problem.recast(
        Transformed,
        model=replace(model, n_features=size, feature_names=None),
        X=np.asfortranarray(design),
        features=np.arange(size, dtype=np.int32),
        factors=np.pad(factors, (0, size - rows)),
        positive=np.zeros(size, np.bool_),
        outer=model,
        rows=rows,
        transform=transform,
        one_sided=np.pad(one_sided, (0, size - rows)),
        identity=identity,
    )
