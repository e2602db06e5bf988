"""Turn the `cv` argument into rows to fit and rows to hold out."""

from collections.abc import Iterable, Sized
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sparsepath._problem.problem import Problem
from sparsepath._problem.repeats import are_repeated
from sparsepath._support.arguments import Indices, flatten, read_count, read_floats, require
from sparsepath._support.labels import check_rows

DEFAULT_FOLDS = 10


class Fold(NamedTuple):
    train: Indices  # a row that is listed twice counts twice
    test: Indices


def read_folds(
    cv: Any, problem: Problem, X: object, y: object, groups: object, random_state: object
) -> list[Fold]:
    generator = _read_generator(random_state)
    cv = DEFAULT_FOLDS if cv is None else cv
    is_splitter = hasattr(cv, "split") and not isinstance(cv, str | bytes)
    if groups is not None and not is_splitter:
        raise ValueError("groups needs a splitter that uses them, such as cv=GroupKFold(10)")
    if isinstance(cv, Integral):
        return _deal(read_count("cv", cv), problem, generator)
    if not is_splitter and _is_vector(cv):
        check_rows(X, cv=cv)
        return _group(cv, problem)
    if is_splitter:
        cv = cv.split(X, y) if groups is None else cv.split(X, y, groups)
    if isinstance(cv, str | bytes) or not isinstance(cv, Iterable):
        raise TypeError(
            "cv must be a number of folds, a splitter, each row's fold number, or pairs of "
            f"(train, test) rows, not {cv!r}"
        )
    folds = [_read_pair(i, pair, problem) for i, pair in enumerate(cv)]
    if not folds:
        raise ValueError("cv gives no folds")
    return folds


def _is_vector(cv: Any) -> bool:
    if isinstance(cv, str | bytes) or not (isinstance(cv, Sized) and isinstance(cv, Iterable)):
        return False
    shape = getattr(cv, "shape", (0,))
    if shape == ():
        return False
    return shape[1:] == (1,) or (len(cv) > 0 and np.isscalar(next(iter(cv))))


def _group(cv: object, problem: Problem) -> list[Fold]:
    """As in scikit-learn's PredefinedSplit, a row numbered -1 is never held out."""
    numbers = flatten("cv", read_floats("cv", cv), len(problem.y), "row")
    require("cv", numbers, (numbers % 1 == 0) & (numbers >= -1), "hold fold numbers: -1, 0, 1, ...")
    rows = np.flatnonzero(problem.weights > 0)
    found = np.unique(numbers[rows])
    if len(found) < 2:
        raise ValueError(
            f"cv gives every row that has weight the number {found[0]:g}, so there is nothing to "
            "fit or nothing to hold out"
        )
    return [Fold(rows[numbers[rows] != i], rows[numbers[rows] == i]) for i in found[found >= 0]]


def _read_generator(value: object) -> np.random.Generator | np.random.RandomState:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return value
    return np.random.default_rng(None if value is None else read_count("random_state", value))


def _deal(
    count: int, problem: Problem, generator: np.random.Generator | np.random.RandomState
) -> list[Fold]:
    """Shuffle the rows that have weight, and deal them out class by class.

    Copies of one case stay together, or the training rows would give the test rows away.
    """
    rows = np.flatnonzero(problem.weights > 0)
    if not 2 <= count <= len(rows):
        raise ValueError(
            f"cv must lie between 2 and the number of rows with weight, {len(rows)}, but is {count}"
        )
    units = problem.repeats().copies
    if units is None or units.max() + 1 < count or not are_repeated(units, np.ones(len(rows))):
        units = np.arange(len(rows))
    first = np.sort(np.unique(units, return_index=True)[1])
    order = generator.permutation(first)
    if (classes := problem.class_numbers) is not None:
        order = order[np.argsort(classes[rows[order]], kind="stable")]
    tests = [rows[np.isin(units, units[order[i::count]])] for i in range(count)]
    return [Fold(np.setdiff1d(rows, test, assume_unique=True), test) for test in tests]


def _read_pair(i: int, pair: Any, problem: Problem) -> Fold:
    try:
        train, test = pair
    except (TypeError, ValueError):
        raise TypeError(f"fold {i} of cv must be a pair of (train, test) rows") from None
    return Fold(
        _read_rows(f"cv[{i}].train", train, problem), _read_rows(f"cv[{i}].test", test, problem)
    )


def _read_rows(name: str, value: object, problem: Problem) -> Indices:
    """Positions of rows with weight, from positions or a mask."""
    rows, n = np.asarray(value), len(problem.y)
    if rows.dtype.kind == "b" and rows.shape == (n,):
        rows = np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a flat list of row numbers, or a mask of {n} flags")
    require(name, rows, (rows >= 0) & (rows < n), f"lie between 0 and {n - 1}")
    rows = rows.astype(np.intp)
    used: Indices = rows[problem.weights[rows] > 0]
    if len(used) == 0:
        raise ValueError(f"{name} has no rows with positive weight")
    return used
