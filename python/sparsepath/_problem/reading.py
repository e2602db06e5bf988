"""Validate the arguments that every way of fitting shares."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._objective.losses import family_of, read_loss
from sparsepath._objective.penalties import read_penalty
from sparsepath._objective.responses import RESPONSE_LIMIT, find_labels, read_labels
from sparsepath._objective.survival import read_times, stratify
from sparsepath._problem.cells import for_each_output
from sparsepath._problem.groups import check_options, read_groups
from sparsepath._problem.model import Model
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import (
    Flags,
    Floats,
    flatten,
    read_choice,
    read_flag,
    read_floats,
    read_number,
    read_vector,
    require,
)
from sparsepath._support.categories import Categories, read_design
from sparsepath._support.labels import check_columns, check_labels, check_rows, column_labels
from sparsepath._support.matrix import read_matrix
from sparsepath._support.warning import warn

Bounds: TypeAlias = tuple[ArrayLike | None, ArrayLike | None] | None

_MOST_SCALE_RATIO = 1e5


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
    bounds: object = None,
    strata: object = None,
    feature_groups: object = None,
    joint: object = False,
    takes_categories: bool = True,
) -> Problem:
    """Only X stays the caller's."""
    loss = read_loss(loss)
    penalty = read_penalty(penalty)
    fit_intercept = read_flag("fit_intercept", fit_intercept) and not family_of(loss).relative
    standardize = read_flag("standardize", standardize)
    scale = read_choice("scale", scale, ("mean", "sum"))
    tol = read_tol(tol)

    matrix, names, categories = read_design(X) if takes_categories else (*read_matrix(X), None)
    n, p = matrix.shape
    if n == 0 or p == 0:
        raise ValueError(f"X has no {'rows' if n == 0 else 'columns'}: its shape is {(n, p)}")
    check_columns(
        X, penalty_factor=penalty_factor, positive=positive, feature_groups=feature_groups
    )
    check_rows(X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)
    model = Model(loss, p, names, None, fit_intercept, has_offset=offset is not None)
    model, response, weights = _read_response(model, y, read_weights(sample_weight, n), strata)
    model = _with_groups(model, feature_groups, joint, categories)
    factors = read_factors(_by_level(categories, "penalty_factor", penalty_factor), p)
    signed = read_positive(_by_level(categories, "positive", positive), p)
    columns = _with_bounds(X, bounds, factors, signed, categories)
    if model.has_groups and not (penalty_factor is None and positive is False and bounds is None):
        is_limited = columns[1] | (columns[2] is not None and np.isfinite(columns[2]).any(axis=0))
        check_options(model.groups, names, columns[0], is_limited, joint=model.joint)
    return Problem(
        model=model,
        penalty=penalty,
        standardize=standardize,
        tol=tol,
        y=response,
        weights=weights,
        normalizer=float(weights.sum()) if scale == "mean" else 1.0,
        offset=_read_offset(model, offset, n),
        X=matrix,
        **for_each_output(model.outputs, *columns, relative=loss == "multinomial"),
    )


def _with_groups(
    model: Model, feature_groups: object, joint: object, categories: Categories | None
) -> Model:
    joint = read_flag("joint", joint)
    if joint and model.outputs == 1:
        raise ValueError(
            "joint=True makes one group of a column's coefficients for several classes or "
            f"responses, but this y has only one linear predictor under the loss {model.loss!r}"
        )
    groups = read_groups(feature_groups, categories, model.n_features)
    return replace(model, groups=groups, joint=joint, categories=categories)


def _by_level(categories: Categories | None, name: str, value: object) -> object:
    """An argument for each column of a frame, with that of a factor repeated for its levels."""
    if categories is None or value is None:
        return value
    values = read_floats(name, value, finite=False)
    if values.shape in ((), categories.sources.shape):
        return values
    return flatten(name, values, len(categories.columns), "column")[categories.sources]


def _as_shares(counts: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A row of counts is one of shares, with its total as a weight."""
    totals = counts.sum(axis=1)
    if not weights @ totals > 0:
        raise ValueError("there is nothing to fit: all counts in y are 0")
    return counts / np.where(totals > 0, totals, 1)[:, None], weights * totals


def _warn_of_scales(model: Model, y: Floats) -> None:
    """Responses share one tolerance, which the largest sets."""
    sizes = np.ptp(y, axis=0) if model.has_intercept else np.abs(y).max(axis=0)
    small, large = int(np.where(sizes > 0, sizes, np.inf).argmin()), int(sizes.argmax())
    if sizes[large] > _MOST_SCALE_RATIO * sizes[small]:
        warn(
            f"the response {model.output_name(large)!r} is {sizes[large] / sizes[small]:.2g} times "
            f"the size of {model.output_name(small)!r}, whose fit may be lost in the tolerance; "
            "put them all on one scale, or fit each by itself"
        )


def _read_response(
    model: Model, y: object, weights: Floats, strata: object
) -> tuple[Model, Floats, Floats]:
    """With what y tells of the model, and of the weights."""
    family, changes = model.family, dict[str, Any]()
    if strata is not None and not family.relative:
        raise ValueError(
            f"strata are for the Cox loss, but the loss is {model.loss!r}; for an intercept in "
            "each stratum, add indicators to X with a penalty_factor of 0"
        )
    response, changes["classes"] = family.read_response(y, weights > 0)
    if strata is not None:
        response, changes["strata"] = stratify(response, strata, weights > 0)
    if model.loss == "multinomial":
        (response, weights), changes["outputs"] = _as_shares(response, weights), response.shape[1]
    elif model.loss == "gaussian" and response.ndim == 2:
        changes |= {"outputs": response.shape[1], "response_names": column_labels(y)}
        _warn_of_scales(replace(model, **changes), response[weights > 0])
    if family.check is not None:
        family.check(response, weights > 0)
    return replace(model, **changes), response, weights


def read_test_response(
    problem: Problem, y: object, sample_weight: object, strata: object, size: int
) -> tuple[Floats, Floats]:
    """y and the weights of other rows, in the problem's form. They may hold just one class."""
    model, trained, weights = problem.user_model, problem.y, read_weights(sample_weight, size)
    model.check_strata(strata)
    if model.family.relative:
        times = read_times(y, size)
        return times if strata is None else stratify(times, strata, weights > 0)[0], weights
    values, shape = read_labels(y), (size, *trained.shape[1:])
    if model.classes is not None and values.shape[1:] in ((), (1,)):
        numbers = find_labels("y", flatten("y", values, size, "row"), model.classes, "classes")
        shares = np.eye(len(model.classes))[numbers]
        return shares if trained.ndim > 1 else shares[:, 1], weights
    if trained.ndim == 1:
        values = flatten("y", values, size, "row")
    elif values.shape != shape:
        raise ValueError(f"y must have shape {shape}, but has shape {values.shape}")
    elif model.outputs > 1:
        names = tuple(map(model.output_name, range(model.outputs)))
        check_labels("y", column_labels(y), names, "the fitted columns")
    both = np.concatenate([read_floats("y", values), trained])  # so that there is something to fit
    response = model.family.read_response(both, np.ones(len(both), np.bool_))[0][:size]
    return _as_shares(response, weights) if model.loss == "multinomial" else (response, weights)


def _with_bounds(
    X: object, bounds: Any, factors: Floats, positive: Flags, categories: Categories | None
) -> tuple[Floats, Flags, Floats | None]:
    """The factors, `positive` and the bounds. The first two say what they can of the last."""
    if bounds is None:
        return factors, positive, None
    is_pair = isinstance(bounds, tuple | list) or np.ndim(bounds) > 0
    if not (is_pair and len(bounds) == 2):
        raise ValueError(
            "bounds must be a pair (lower, upper), each a number, one number for each column of X, "
            "or None"
        )
    limits = np.empty((2, len(factors)))
    for i, (given, sign, side) in enumerate(zip(bounds, (-1, 1), ("lower", "upper"), strict=True)):
        name = f"bounds[{i}]"
        check_columns(X, **{name: given})
        value = sign * np.inf if given is None else _by_level(categories, name, given)
        limits[i] = read_vector(name, value, len(factors), "column", finite=False)
        rule = f"be at {'least' if i else 'most'} 0, since {side} bounds may not exclude 0"
        require(name, limits[i], sign * limits[i] >= 0, rule)
    positive = positive | (limits[0] == 0)
    factors = np.where(positive & (limits[1] == 0), np.inf, factors)
    limits[0, positive] = -np.inf
    limits[:, np.isinf(factors)] = [[-np.inf], [np.inf]]
    return factors, positive, limits if np.isfinite(limits).any() else None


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


def _read_offset(model: Model, value: object, n: int) -> Floats:
    offset = model.read_offset(0.0 if value is None else value, n)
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
