"""Read the response that each loss takes. `used` marks the rows that have weight."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparsepath._support.arguments import (
    Flags,
    Floats,
    as_array,
    flatten,
    is_missing,
    read_floats,
    require,
)

Classes: TypeAlias = NDArray[Any] | None

_MISSING_TEXTS = ("nan", "NaN", "<NA>")
RESPONSE_LIMIT = 1e120  # sums of squares of y, and their tolerances, must stay in range


def _read_numbers(y: object, size: int) -> Floats:
    values = flatten("y", read_floats("y", y), size, "row")
    require("y", values, np.abs(values) <= RESPONSE_LIMIT, f"be within +-{RESPONSE_LIMIT:g}")
    return values


def read_measurements(y: object, used: Flags) -> tuple[Floats, Classes]:
    values = _read_numbers(y, len(used))
    size = np.abs(values[used]).max()
    if 0 < size < 1 / RESPONSE_LIMIT:
        raise ValueError(f"y is too small to square: its largest value is {size:.3g}; rescale it")
    return values, None


def read_counts(y: object, used: Flags, name: str) -> tuple[Floats, Classes]:
    values = _read_numbers(y, len(used))
    require("y", values, values >= 0, f"not be negative for the {name} loss")
    if not values[used].any():
        raise ValueError(f"there is nothing to fit: all counts in y are 0{_among(used)}")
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


def read_survival(y: object, used: Flags) -> tuple[Floats, Classes]:
    values = read_floats("y", y)
    if values.shape != (len(used), 2):
        raise ValueError(
            f"y must have the columns time and event for the Cox loss, so shape {(len(used), 2)}, "
            f"but has shape {values.shape}"
        )
    time, event = values.T
    is_flag = (event == 0) | (event == 1)
    require(
        "y",
        values,
        np.column_stack([np.ones_like(is_flag), is_flag]),
        "have in its second column 1 for an event and 0 for a censored time",
    )
    require("y", values, values >= 0, "have no negative time")
    if not event[used].any():
        raise ValueError(f"there is nothing to fit: y has no events{_among(used)}")
    if np.count_nonzero(time[used] >= time[used & (event == 1)].min()) == 1:
        raise ValueError("there is nothing to fit: no other case is at risk at the only event")
    return values, None


def read_labels(y: object) -> NDArray[Any]:
    """An array of numbers or of text, in which nothing is missing."""
    labels = as_array("y", y)
    if labels.dtype.kind == "O" and labels.size:
        present = np.reshape([not is_missing(label) for label in labels.flat], labels.shape)
        require("y", labels, present, "have no missing values")
        is_text = np.reshape([isinstance(x, str | bytes) for x in labels.flat], labels.shape)
        require("y", labels, is_text == is_text.flat[0], "not mix text and numbers")
        labels = np.array(labels.tolist())
    if labels.dtype.kind in "UT":  # beside text, NumPy turns a missing value into text too
        present = np.all([labels != text for text in _MISSING_TEXTS], axis=0)
        require("y", labels, present, "have no missing values")
    return labels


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
                f"the rarest is {labels[row : row + 1].tolist()[0]!r}, first at y[{row}]"
            )
    else:
        values, classes = read_floats("y", labels), np.unique(labels)
        in_range = (values >= 0) & (values <= 1)
        if in_range.all() and ((values > 0) & (values < 1)).any():
            _require_two_classes(values, labels, used)
            return values, None
        if len(classes) > 2:
            require("y", values, in_range, f"have two classes or lie in [0, 1] for the {name} loss")

    values = (labels == classes[-1]).astype(np.float64)
    _require_two_classes(values, labels, used)
    return values, classes


def _require_two_classes(values: Floats, labels: NDArray[Any], used: Flags) -> None:
    if values[used].max() == 0 or values[used].min() == 1:
        label = labels[used][:1].tolist()[0]
        raise ValueError(f"there is nothing to fit: y has only one class, {label!r}{_among(used)}")


def _among(used: Flags) -> str:
    return "" if used.all() else ", among the rows with positive weight"
