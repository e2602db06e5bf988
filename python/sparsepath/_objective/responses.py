"""Read the response that each loss takes. `used` marks the rows that have weight."""

from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparsepath._support.arguments import (
    Flags,
    Floats,
    Indices,
    as_array,
    flatten,
    is_missing,
    read_floats,
    require,
)
from sparsepath._support.labels import column_labels

Classes: TypeAlias = NDArray[Any] | None

_MISSING_TEXTS = ("nan", "NaN", "<NA>")
_LISTED = 10  # labels in a message
_MOSTLY_DISTINCT = 0.5  # of the rows
_SHARE_ROUNDING = 1e-9
RESPONSE_LIMIT = 1e120  # sums of squares of y, and their tolerances, must stay in range


def _in_range(values: Floats) -> Floats:
    require("y", values, np.abs(values) <= RESPONSE_LIMIT, f"be within +-{RESPONSE_LIMIT:g}")
    return values


def _read_numbers(y: object, size: int) -> Floats:
    return _in_range(flatten("y", read_floats("y", y), size, "row"))


def read_measurements(y: object, used: Flags) -> tuple[Floats, Classes]:
    values = _in_range(read_table(y, len(used)))
    for size in np.atleast_1d(np.abs(values[used]).max(axis=0)):
        if 0 < size < 1 / RESPONSE_LIMIT:
            raise ValueError(
                f"y is too small to square: its largest value is {size:.3g}; rescale it"
            )
    return values, None


def read_counts(y: object, used: Flags, name: str, noun: str = "counts") -> tuple[Floats, Classes]:
    values = _read_numbers(y, len(used))
    require("y", values, values >= 0, f"not be negative for the {name} loss")
    if not values[used].any():
        raise ValueError(f"there is nothing to fit: all {noun} in y are 0{among(used)}")
    return values, None


def read_amounts(y: object, used: Flags) -> tuple[Floats, Classes]:
    values = _read_numbers(y, len(used))
    require("y", values, values > 0, "be positive for the gamma loss")
    return values, None


def read_table(y: object, size: int) -> Floats:
    """A vector, or a matrix with a row for each case."""
    values = read_floats("y", y)
    if values.ndim == 2 and len(values) == size and values.shape[1] > 1:
        return values
    return flatten("y", values, size, "row")


def read_labels(y: object, name: str = "y") -> NDArray[Any]:
    """An array of numbers or of text, in which nothing is missing."""
    labels = as_array(name, y)
    if labels.dtype.kind == "O" and labels.size:
        present = np.reshape([not is_missing(label) for label in labels.flat], labels.shape)
        require(name, labels, present, "have no missing values")
        is_text = np.reshape([isinstance(x, str | bytes) for x in labels.flat], labels.shape)
        require(name, labels, is_text == is_text.flat[0], "not mix text and numbers")
        labels = np.array(labels.tolist())
    if labels.dtype.kind in "UT":  # beside text, NumPy turns a missing value into text too
        present = np.all([labels != text for text in _MISSING_TEXTS], axis=0)
        require(name, labels, present, "have no missing values")
    return labels


def number_labels(labels: NDArray[Any], used: Flags) -> tuple[NDArray[Any], Indices]:
    """The distinct ones of the rows that have weight, and each row's place among them."""
    distinct, places = np.unique(labels[used], return_inverse=True)
    numbers = np.zeros(len(labels), np.intp)
    numbers[used] = places
    return distinct, numbers


def find_labels(name: str, labels: NDArray[Any], known: NDArray[Any], what: str) -> Indices:
    """The place of each label among those that a model was fitted with."""
    places = {label: i for i, label in enumerate(known.tolist())}
    is_saved = labels.dtype.kind == "O" and known.dtype.kind == "U"  # a file holds them as text
    found = np.array([places.get(str(x) if is_saved else x, -1) for x in labels.tolist()], np.intp)
    listed = ", ".join(map(repr, known[:_LISTED].tolist())) + ", ..." * (len(known) > _LISTED)
    require(name, labels, found >= 0, f"hold only the fitted {what} [{listed}]")
    return found


def read_classes(y: object, used: Flags) -> tuple[Floats, Classes]:
    """A column of counts for each class, from those or from labels of any type."""
    labels, size = read_labels(y), len(used)
    if labels.ndim == 2 and len(labels) == size and labels.shape[1] > 1:
        counts = _in_range(read_floats("y", labels))
        require("y", counts, counts >= 0, "not be negative, as it counts each class in each row")
        names = column_labels(y)
        return counts, np.arange(counts.shape[1]) if names is None else np.array(names)
    labels = flatten("y", labels, size, "row")
    if labels.dtype.kind in "fc":
        whole = read_floats("y", labels) % 1 == 0
        if not whole.all() and len(np.unique(labels)) > _MOSTLY_DISTINCT * max(size, _LISTED):
            require("y", labels, whole, "hold classes for the multinomial loss, not measurements")
    classes, numbers = number_labels(labels, used)
    if len(classes) == 1:
        _refuse_one_class(classes.tolist()[0], used)
    return (numbers[:, None] == np.arange(len(classes))).astype(np.float64), classes


def check_shares(y: Floats, used: Flags) -> None:
    """Of a multinomial problem's y."""
    is_valid = (y >= 0).all(axis=1) & (np.abs(y.sum(axis=1) - 1) < _SHARE_ROUNDING)
    if not is_valid[used].all():
        raise ValueError("each row of y must hold shares that sum to 1")
    present = y[used].any(axis=0)
    if present.sum() == 1:
        raise ValueError(f"there is nothing to fit: y has only one class{among(used)}")
    if not present.all():
        raise ValueError(
            f"column {present.argmin()} of y counts no case{among(used)}, so its class has no "
            "finite intercept; drop that column"
        )


def read_outcomes(y: object, used: Flags, name: str) -> tuple[Floats, Classes]:
    """Proportions in [0, 1], or two labels of any type, of which the later in order is 1."""
    labels = flatten("y", read_labels(y), len(used), "row")
    if labels.dtype.kind in "UST":
        classes, first, counts = np.unique(labels, return_index=True, return_counts=True)
        if len(classes) > 2:
            row = first[counts.argmin()]
            raise ValueError(
                f"y must have two classes for the {name} loss, but has {len(classes)}: "
                f"{', '.join(map(repr, classes[:3].tolist()))}{', ...' * (len(classes) > 3)}; "
                f"the rarest is {labels[row : row + 1].tolist()[0]!r}, first at y[{row}]; "
                "for more classes use loss='multinomial'"
            )
    else:
        values, classes = read_floats("y", labels), np.unique(labels)
        in_range = (values >= 0) & (values <= 1)
        if in_range.all() and ((values > 0) & (values < 1)).any():
            _require_two_classes(values, labels, used)
            return values, None
        if len(classes) > 2:
            rule = f"have two classes or lie in [0, 1] for the {name} loss"
            require("y", values, in_range, rule, "; for more classes use loss='multinomial'")

    values = (labels == classes[-1]).astype(np.float64)
    _require_two_classes(values, labels, used)
    return values, classes


def _require_two_classes(values: Floats, labels: NDArray[Any], used: Flags) -> None:
    if values[used].max() == 0 or values[used].min() == 1:
        _refuse_one_class(labels[used][:1].tolist()[0], used)


def _refuse_one_class(label: object, used: Flags) -> NoReturn:
    raise ValueError(f"there is nothing to fit: y has only one class, {label!r}{among(used)}")


def among(used: Flags) -> str:
    return "" if used.all() else ", among the rows with positive weight"
