"""Penalties on linear combinations of the coefficients."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sparsepath._generalized.mapped import MOST_COEFFICIENTS, require_one_output, require_room
from sparsepath._generalized.results import GeneralizedFit, GeneralizedPath, trace
from sparsepath._generalized.transform import DependenceError, invert, reparametrize
from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.model import Model
from sparsepath._problem.reading import read_problem
from sparsepath._support.arguments import Floats, as_array, read_floats, require
from sparsepath._support.frames import frame_values
from sparsepath._support.labels import check_labels, column_labels, order_of, reordering, row_labels
from sparsepath._support.sparse_formats import to_csc

_LISTED_ROWS = 10  # at most, of one matrix in one message


def fit_generalized_path(
    X: object,
    y: ArrayLike,
    V: object = None,
    W: object = None,
    *,
    loss: LossLike = "gaussian",
    penalty: Penalty | str = "lasso",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    fit_intercept: bool | None = None,
    scale: Literal["mean", "sum"] = "mean",
    max_active: int | None = None,
    rho_min: float = 0.0,
    rho: float | None = None,
    eta_end: float | None = None,
    tol: float = 1e-8,
    progress: bool = False,
) -> GeneralizedPath[GeneralizedFit]:
    """Follow the path of a regression whose penalty is on V beta and on the positive W beta.

    At each rho it minimizes::

        sum_i w_i loss(y_i, b0 + x_i'beta + offset_i)
            + sum_j P(|v_j'beta|, f_j rho) + sum_k P(max(w_k'beta, 0), f_k rho)

    So the path starts with the fit under the constraints V beta = 0 and W beta <= 0, and relaxes
    them. Nothing is standardized. The work is dense, so p is limited to 5,000; for a long signal
    use `trend_filter`. The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    X : as for `fit_path`, or None
        None is the identity: one coefficient for each value of y.
    V, W : dense or sparse matrices with p columns
        At least one is needed. Their rows together must be linearly independent.
        ``W=-difference_matrix(p, 1)`` asks for increasing coefficients, and order 2 for convex.
    penalty_factor : array, optional
        f, for each row of V and then of W. ``inf`` makes that row a constraint at every rho.
    fit_intercept : bool, optional
        By default there is an intercept unless X is None.
    rho, eta_end : float, optional
        Give both to follow eta at a fixed rho instead, as `fit_eta_path` does.

    Returns
    -------
    GeneralizedPath
        Its coefficients are beta. `active`, `max_active` and events count rows of V and then W.
    """
    if V is None and W is None:
        raise ValueError("give V, W or both; to penalize the coefficients themselves use fit_path")
    identity = X is None
    problem = read_problem(
        identity_for(y) if identity else X,
        y,
        loss=loss,
        penalty=penalty,
        sample_weight=sample_weight,
        offset=offset,
        penalty_factor=None,
        positive=False,
        fit_intercept=not identity if fit_intercept is None else fit_intercept,
        standardize=False,
        scale=scale,
        tol=tol,
        takes_categories=False,
    )
    require_one_output(problem)
    advice = "for differences of a signal use trend_filter, and without V and W fit_path"
    require_room(problem, problem.model.n_features, "coefficients", advice)
    two_sided = _read_rows("V", V, X, problem.model)
    A = np.vstack([two_sided, _read_rows("W", W, X, problem.model)])
    labels = [row_labels(rows) for rows in (V, W) if rows is not None]
    if None not in labels:
        rows = tuple(label for each in labels for label in each or ())
        check_labels("penalty_factor", row_labels(penalty_factor), rows, "the rows of V and W")
    factors = _read_factors(penalty_factor, len(A))
    inverse, free = invert(A, partial(_name_rows, len(two_sided)))
    one_sided = np.arange(len(A)) >= len(two_sided)
    try:
        transformed = reparametrize(problem, inverse, free, factors, one_sided, identity=identity)
    except DependenceError:
        if problem.model.has_intercept:
            effect = "only shifts X beta; pass fit_intercept=False, or"
        else:
            effect = "only shifts X beta;" if problem.is_centred else "X beta too;"
        raise ValueError(
            "the fit is not unique: some change of the coefficients leaves V and W at 0 and "
            f"{effect} add rows that penalize it"
        ) from None
    return trace(
        transformed,
        max_active=max_active,
        rho_min=rho_min,
        rho=rho,
        eta_end=eta_end,
        progress=progress,
        saturate=not (identity and loss == "gaussian"),  # y itself is the end of that path
    )


def identity_for(y: object) -> Any:
    """The sparse identity with a row for each value of y."""
    shape = as_array("y", y).shape
    if len(shape) == 0 or shape[0] == 0 or shape[1:] not in ((), (1,)):
        raise ValueError(f"y must be a non-empty vector, but has shape {shape}")
    return sparse.identity(shape[0], format="csc")


def _read_rows(name: str, value: Any, X: object, model: Model) -> Floats:
    size, labels = model.n_features, column_labels(value)
    if value is None:
        return np.zeros((0, size))
    remedy = reordering(name, value, order_of(X))
    check_labels(name, labels, model.feature_names, "the columns of X", remedy)
    matrix = value if labels is None else frame_values(name, value, labels)
    if not sparse.issparse(matrix):
        matrix = read_floats(name, matrix.toarray() if hasattr(matrix, "toarray") else matrix)
    if matrix.ndim != 2 or matrix.shape[1] != size:
        raise ValueError(
            f"{name} must be a matrix with one column per coefficient ({size}), "
            f"but has shape {matrix.shape}"
        )
    if matrix.shape[0] > max(size, MOST_COEFFICIENTS):
        raise ValueError(
            f"the rows of V and W must be linearly independent, but {name} has {matrix.shape[0]:,} "
            f"for {size:,} coefficients"
        )
    return read_floats(name, to_csc(name, matrix).toarray()) if sparse.issparse(matrix) else matrix


def _read_factors(value: object, count: int) -> Floats:
    factors = read_floats("penalty_factor", 1 if value is None else value, finite=False)
    if factors.shape not in ((), (count,)):
        raise ValueError(
            f"penalty_factor must have one value per row of V and W ({count}), "
            f"but has shape {factors.shape}"
        )
    require("penalty_factor", factors, factors >= 0, "be 0, positive or inf")
    return np.full(count, factors)


def _name_rows(two_sided: int, rows: list[int]) -> str:
    """Rows of the stacked matrix as a message calls them: "rows 0, 1 of V and row 4 of W"."""
    groups = {
        "V": [j for j in rows if j < two_sided],
        "W": [j - two_sided for j in rows if j >= two_sided],
    }
    return " and ".join(
        f"row{'s' * (len(group) > 1)} {', '.join(map(str, group[:_LISTED_ROWS]))}"
        + (f" and {len(group) - _LISTED_ROWS} more" if len(group) > _LISTED_ROWS else "")
        + f" of {name}"
        for name, group in groups.items()
        if group
    )
