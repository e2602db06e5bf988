"""What the Python layer knows of each loss: which responses it takes, and its mean function."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparsepath._arguments import (
    Flags,
    Floats,
    as_array,
    flatten,
    is_missing,
    read_floats,
    require,
)

Classes: TypeAlias = NDArray[Any] | None

RESPONSE_LIMIT = 1e120  # sums of squares of y, and their tolerances, must stay in range


class Loss(NamedTuple):
    title: str
    mean: Callable[[Floats], Floats]  # of the response, from the linear predictor
    # From y and the rows that have weight, to a float64 copy of y and the labels of 0 and 1.
    read_response: Callable[[object, Flags], tuple[Floats, Classes]]


def _read_numbers(y: object, size: int) -> Floats:
    values = flatten("y", read_floats("y", y), size, "row")
    require("y", values, np.abs(values) <= RESPONSE_LIMIT, f"be within +-{RESPONSE_LIMIT:g}")
    return values


def _read_measurements(y: object, used: Flags) -> tuple[Floats, Classes]:
    values = _read_numbers(y, len(used))
    size = np.abs(values[used]).max()
    if 0 < size < 1 / RESPONSE_LIMIT:
        raise ValueError(f"y is too small to square: its largest value is {size:.3g}; rescale it")
    return values, None


def _read_counts(y: object, used: Flags) -> tuple[Floats, Classes]:
    values = _read_numbers(y, len(used))
    require("y", values, values >= 0, "not be negative for the Poisson loss")
    if not values[used].any():
        raise ValueError(f"there is nothing to fit: all counts in y are 0{_among(used)}")
    return values, None


def _read_outcomes(y: object, used: Flags) -> tuple[Floats, Classes]:
    """Proportions in [0, 1], or two labels of any type, of which the later in order is 1."""
    labels = flatten("y", as_array("y", y), len(used), "row")
    if labels.dtype.kind == "O":
        present = np.array([not is_missing(label) for label in labels])
        require("y", labels, present, "have no missing values")
        is_text = np.array([isinstance(label, str | bytes) for label in labels])
        require("y", labels, is_text == is_text[0], "not mix text and numbers")
        labels = np.array(labels.tolist())

    if labels.dtype.kind in "UST":
        classes = np.unique(labels)
        if len(classes) > 2:
            raise ValueError(
                f"y must have two classes for the logistic loss, but has {len(classes)}: "
                f"{', '.join(map(repr, classes[:3].tolist()))}{', ...' * (len(classes) > 3)}"
            )
    else:
        values, classes = read_floats("y", labels), np.unique(labels)
        in_range = (values >= 0) & (values <= 1)
        if in_range.all() and ((values > 0) & (values < 1)).any():
            _require_two_classes(values, labels, used)
            return values, None
        if len(classes) > 2:
            require(
                "y", values, in_range, "have two classes or lie in [0, 1] for the logistic loss"
            )

    values = (labels == classes[-1]).astype(np.float64)
    _require_two_classes(values, labels, used)
    return values, classes


def _require_two_classes(values: Floats, labels: NDArray[Any], used: Flags) -> None:
    if values[used].max() == 0 or values[used].min() == 1:
        label = labels[used][:1].tolist()[0]
        raise ValueError(f"there is nothing to fit: y has only one class, {label!r}{_among(used)}")


def _among(used: Flags) -> str:
    return "" if used.all() else ", among the rows with positive weight"


def _identity(link: Floats) -> Floats:
    return link


def _probability(link: Floats) -> Floats:
    small: Floats = np.exp(-np.abs(link))
    return np.where(link >= 0, 1 / (1 + small), small / (1 + small))


LOSSES = {
    "gaussian": Loss("Linear regression", _identity, _read_measurements),
    "logistic": Loss("Logistic regression", _probability, _read_outcomes),
    "poisson": Loss("Poisson regression", np.exp, _read_counts),
}
