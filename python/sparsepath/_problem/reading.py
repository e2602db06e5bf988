"""Validate the arguments that every way of fitting shares."""

import numpy as np

from sparsepath._objective.losses import RESPONSE_LIMIT, family_of, read_loss
from sparsepath._objective.penalties import read_penalty
from sparsepath._problem.model import Model
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import (
    Flags,
    Floats,
    read_choice,
    read_flag,
    read_number,
    read_vector,
    require,
)
from sparsepath._support.labels import check_columns, check_rows
from sparsepath._support.matrix import read_matrix


def read_problem(
    X: object,
    y: object,
    *,
    loss: object,
    penalty: object,
    sample_weight: object,
    offset: object,
    penalty_factor: object,
    positive: object,
    fit_intercept: object,
    standardize: object,
    scale: object,
    tol: object,
) -> Problem:
    """Only X stays the caller's."""
    loss = read_loss(loss)
    penalty = read_penalty(penalty)
    fit_intercept = read_flag("fit_intercept", fit_intercept) and not family_of(loss).relative
    standardize = read_flag("standardize", standardize)
    scale = read_choice("scale", scale, ("mean", "sum"))
    tol = read_tol(tol)

    matrix, names = read_matrix(X)
    n, p = matrix.shape
    if n == 0 or p == 0:
        raise ValueError(f"X has no {'rows' if n == 0 else 'columns'}: its shape is {(n, p)}")
    check_columns(X, penalty_factor=penalty_factor, positive=positive)
    check_rows(X, y=y, sample_weight=sample_weight, offset=offset)
    weights = read_weights(sample_weight, n)
    response, classes = family_of(loss).read_response(y, weights > 0)
    return Problem(
        model=Model(loss, p, names, classes, fit_intercept, has_offset=offset is not None),
        penalty=penalty,
        standardize=standardize,
        tol=tol,
        y=response,
        weights=weights,
        normalizer=float(weights.sum()) if scale == "mean" else 1.0,
        offset=_read_offset(offset, n),
        X=matrix,
        features=np.arange(p, dtype=np.int32),
        factors=read_factors(penalty_factor, p),
        positive=read_positive(positive, p),
    )


def read_tol(value: object) -> float:
    tol = read_number("tol", value)
    if not 0 < tol < 1:
        raise ValueError(f"tol must lie strictly between 0 and 1, but is {tol:g}")
    return tol


def read_weights(value: object, n: int) -> Floats:
    if value is None:
        return np.ones(n)
    weights = read_vector("sample_weight", value, n, "row")
    require("sample_weight", weights, weights >= 0, "not be negative")
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not 0 < total < np.inf:
        found = "every weight is zero" if total == 0 else f"it is {total:g}"
        raise ValueError(f"sample_weight must have a positive, finite sum, but {found}")
    return weights


def _read_offset(value: object, n: int) -> Floats:
    if value is None:
        return np.zeros(n)
    offset = read_vector("offset", value, n, "row")
    require("offset", offset, np.abs(offset) <= RESPONSE_LIMIT, f"be within +-{RESPONSE_LIMIT:g}")
    return offset


def read_factors(value: object, p: int) -> Floats:
    if value is None:
        return np.ones(p)
    factors = read_vector("penalty_factor", value, p, "column", finite=False)
    require("penalty_factor", factors, factors >= 0, "be 0, positive or inf")
    return factors


def read_positive(value: object, p: int) -> Flags:
    if isinstance(value, bool):
        return np.full(p, value)
    flags = read_vector("positive", value, p, "column")
    require("positive", flags, (flags == 0) | (flags == 1), "hold only True and False")
    return flags.astype(np.bool_)
