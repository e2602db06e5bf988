"""Survival data: how they are read and checked, and how well a risk score orders them.

A problem's y has the columns stop and event. With late entries or strata it has two more: the
start, and the number of the stratum.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsepath._core.concordance import concordant
from sparsepath._core.cox import locate
from sparsepath._objective.responses import Classes, among, number_labels, read_labels
from sparsepath._support.arguments import Flags, Floats, as_array, flatten, read_floats, require

STOP, EVENT, START, STRATUM = range(4)
_FROM_THE_OUTSET = -1.0  # a start, where no time is negative


def _from_records(y: NDArray[Any]) -> Floats:
    """scikit-survival's array has a field of flags, and one of times; ours may have two."""
    names = y.dtype.names or ()
    flags = [name for name in names if y.dtype[name].kind == "b"]
    if len(flags) != 1 or len(names) not in (2, 3):
        raise ValueError(
            "a structured y must have one field of booleans for the event, and one for the time "
            f"or two for start and stop, but has the type {y.dtype}"
        )
    ordered = [*(name for name in names if name not in flags), *flags]
    return np.column_stack([read_floats(f"y[{name!r}]", y[name]) for name in ordered])


def read_times(y: object, size: int) -> Floats:
    """From rows of (time, event) or (start, stop, event), or from a structured array."""
    given = as_array("y", y)
    values = _from_records(given) if given.dtype.names else read_floats("y", y)
    if values.shape not in ((size, 2), (size, 3)):
        raise ValueError(
            "y must have the columns time and event for the Cox loss, or start, stop and event, so "
            f"shape {(size, 2)} or {(size, 3)}, but has shape {values.shape}"
        )
    is_valid = np.ones(values.shape, np.bool_)
    is_valid[:, -1] = np.isin(values[:, -1], (0, 1))
    require(
        "y", values, is_valid, "have in its last column 1 for an event and 0 for a censored time"
    )
    if values.shape[1] == 2:
        require("y", values, values >= 0, "have no negative time")
        return values
    start, stop, event = values.T
    if not (start < stop).all():
        row = int(np.argmin(start < stop))
        raise ValueError(
            f"each stop in y must come after its start, but row {row} starts at {start[row]:g} and "
            f"stops at {stop[row]:g}; the columns are start, stop and event"
        )
    return np.column_stack([stop, event, start, np.zeros(size)])


def read_survival(y: object, used: Flags) -> tuple[Floats, Classes]:
    return read_times(y, len(used)), None


def read_strata(strata: object, size: int) -> NDArray[Any]:
    labels = read_labels(flatten("strata", as_array("strata", strata), size, "row"), "strata")
    require("strata", labels, labels == labels, "have no missing values")
    return labels


def stratify(y: Floats, strata: object, used: Flags) -> tuple[Floats, NDArray[Any]]:
    """y with its strata, and their labels."""
    labels, numbers = number_labels(read_strata(strata, len(y)), used)
    start = y[:, START] if y.shape[1] > START else np.full(len(y), _FROM_THE_OUTSET)
    return np.column_stack([y[:, :START], start, numbers]), labels


def check_survival(y: Floats, used: Flags) -> None:
    """Of a problem's y."""
    read_times(y if y.shape[1] == 2 else y[:, [START, STOP, EVENT]], len(used))
    if not y[used, EVENT].any():
        raise ValueError(f"there is nothing to fit: y has no events{among(used)}")
    if locate(y[used])[2] == 1:
        where = " in its stratum" if y.shape[1] > STRATUM and y[:, STRATUM].any() else ""
        raise ValueError(f"there is nothing to fit: no other case{where} is at risk at any event")


def count_subjects(y: Floats, weights: Floats) -> float:
    """The fewest that the rows can stand for: the events, or as many as are followed at once."""
    if y.shape[1] <= START:
        return float(weights.sum())
    order = np.argsort(np.append(y[:, STOP], y[:, START]), kind="stable")
    followed = np.cumsum(np.append(-weights, weights)[order]).max()
    return float(max(followed, weights @ y[:, EVENT]))


def count_concordant(y: Floats, weights: Floats, scores: Floats) -> Floats:
    """For each row of `scores`, the weight of the pairs in which the higher score dies first.

    A pair is a death, and a row of its stratum that is at risk then and outlives it. Ties in the
    score count half.
    """
    first, last, _ = locate(y)
    # A death comes before a censoring at its time. A row's copy of negative weight takes back the
    # deaths before it enters, which include those of all earlier strata.
    late = np.flatnonzero(first)
    keys = np.append(2.0 * last + 1 - y[:, EVENT], 2.0 * first[late] + 1)
    leading = np.append(weights * y[:, EVENT], np.zeros(len(late)))
    trailing = np.append(weights, -weights[late])
    if not (last - y[:, EVENT] > first).any():  # no pair; the sum would only leave its rounding
        return np.zeros(len(scores))
    return concordant(keys, leading, trailing, np.hstack([scores, scores[:, late]]))
