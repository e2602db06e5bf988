"""What the estimators read for themselves, before or beside scikit-learn's validation."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from sparsepath._problem.reading import read_weights
from sparsepath._support.arguments import REAL_KINDS, Floats, as_array, as_reals, read_nonnegative
from sparsepath._support.categories import read_design
from sparsepath._support.dask_arrays import check_dask_array, is_dask_array
from sparsepath._support.labels import column_labels
from sparsepath._support.matrix import read_matrix, refuse_lazy, require_finite


def _has_text(values: Any) -> bool:
    """Whether scikit-learn would fail on text in them, without saying where."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if sparse.issparse(values) or kind not in "OUST":
        return False
    try:
        np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        return "could not convert string" in str(error)
    return False


def read_first(X: Any) -> Any:
    """`read_numbers`, for an X to fit, which may have category columns."""
    if is_dask_array(X):  # scikit-learn would gather it, and needs only its rows to check y
        return np.zeros(check_dask_array(X)[:, :1].shape)
    if column_labels(X) is None:
        return read_numbers(X)
    with _as_value_error():
        matrix, _, categories = read_design(X)
    if categories is not None:
        require_finite(matrix, categories.columns, categories.sources)
    return matrix


def read_numbers(X: Any) -> Any:
    """X for scikit-learn, which trusts sparse indices, densifies frames and names no cell."""
    is_sparse: bool = sparse.issparse(X)
    if is_sparse and X.ndim == 2 and X.dtype.kind in REAL_KINDS:
        return read_matrix(X)[0]
    refuse_lazy(X)
    if column_labels(X) is None and not _has_text(X):
        return X
    with _as_value_error():
        return read_matrix(X)[0]


@contextmanager
def _as_value_error() -> Iterator[None]:
    """Text among numbers is a ValueError in scikit-learn."""
    try:
        yield
    except TypeError as error:
        raise ValueError(str(error)) from None


def has_several_columns(y: Any) -> bool:
    shape = y.shape if hasattr(y, "shape") else as_array("y", y).shape
    return len(shape) == 2 and shape[1] > 1


def require_numbers(y: Any) -> None:
    if _has_text(y):
        with _as_value_error():
            as_reals("y", y)


def weigh_classes(class_weight: object, y: Any, sample_weight: object) -> Floats:
    """The weight of each row, times that of its class."""
    weights = read_weights(sample_weight, len(y))
    classes, which = np.unique(y, return_inverse=True)
    if not isinstance(class_weight, Mapping):
        if not (isinstance(class_weight, str) and class_weight == "balanced"):
            raise ValueError(
                f"class_weight must be a dict, 'balanced' or None, not {class_weight!r}"
            )
        totals = np.bincount(which, weights)
        count = np.count_nonzero(totals)
        return np.asarray(
            weights * (weights.sum() / count / np.where(totals > 0, totals, 1))[which]
        )
    labels = classes.tolist()
    for label in class_weight:
        if label not in labels:
            raise ValueError(f"class_weight has the label {label!r}, but y has only {labels}")
    factors = [read_nonnegative(f"class_weight[{x!r}]", class_weight.get(x, 1)) for x in labels]
    return np.asarray(weights * np.array(factors)[which])
