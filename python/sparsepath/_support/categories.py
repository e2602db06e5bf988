"""The category columns of a data frame, as an indicator for each level."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sparsepath._support.arguments import Flags, Indices, is_missing
from sparsepath._support.dask_arrays import check_dask_array, is_dask_array
from sparsepath._support.frames import TextError, column_types, frame_values, is_category
from sparsepath._support.labels import Names, column_labels, row_labels
from sparsepath._support.matrix import Matrix, read_matrix

# The result is dense if no factor has more levels than this, and it is only so much wider.
_MOST_DENSE_LEVELS, _WIDENING, _SPARE_COLUMNS = 100, 4, 32
_LISTED = 8  # levels, in a message


def _level_name(value: Any) -> str:
    """A whole number has one name, even where missing values have turned it into a float."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _column(frame: Any, j: int) -> Any:
    if hasattr(frame, "iloc"):
        return frame.iloc[:, j]
    return frame.column(j) if hasattr(frame, "column_names") else frame.to_series(j)


def _columns(frame: Any, places: list[int]) -> Any:
    if hasattr(frame, "iloc"):
        return frame.iloc[:, places]
    return frame.select(places) if hasattr(frame, "column_names") else frame[:, places]


def _distinct(column: Any) -> tuple[list[Any], Indices]:
    """Values, and each row's place among them. The last is None, for pandas's code of -1."""
    if hasattr(column, "iloc") and hasattr(column.dtype, "categories"):
        return [*column.dtype.categories.tolist(), None], column.cat.codes.to_numpy()
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(cell, len(places)) for cell in cells], np.intp)
    return [*places, None], codes


def _levels(label: str, column: Any) -> tuple[str, ...]:
    """Those that its type declares; otherwise those that it holds, in order."""
    declared = getattr(getattr(column, "dtype", None), "categories", None)
    if hasattr(declared, "to_list"):
        values = declared.to_list()  # type: ignore[union-attr]
    else:
        values = sorted(value for value in _distinct(column)[0] if not is_missing(value))
    levels = tuple(map(_level_name, values))
    if len(set(levels)) < len(levels):
        raise ValueError(
            f"column {label!r} of X has two levels that both read "
            f"{Counter(levels).most_common(1)[0][0]!r}; rename one, as levels are matched by name"
        )
    return levels


@dataclass(frozen=True, eq=False)
class Categories:
    columns: tuple[str, ...]  # of the frame
    levels: tuple[tuple[str, ...] | None, ...]  # of each; None for numbers

    @cached_property
    def sources(self) -> Indices:
        """For each column of the matrix, that of the frame."""
        widths = [1 if levels is None else len(levels) for levels in self.levels]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def is_level(self) -> Flags:
        return np.array([levels is not None for levels in self.levels])[self.sources]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            name
            for column, levels in zip(self.columns, self.levels, strict=True)
            for name in ([column] if levels is None else [f"{column}={x}" for x in levels])
        )

    def encode(self, frame: Any) -> Matrix:
        """Of a frame with these columns. A factor's may have any type."""
        numeric = [j for j, levels in enumerate(self.levels) if levels is None]
        starts = np.searchsorted(self.sources, np.arange(len(self.columns)))
        ones = [
            starts[j] + self._codes(frame, j) for j, x in enumerate(self.levels) if x is not None
        ]
        shape = len(frame), len(self.sources)
        numbers: Any = np.empty((shape[0], 0))
        if numeric:
            numbers = frame_values("X", _columns(frame, numeric), self._labels(numeric))
        rows = np.tile(np.arange(shape[0]), len(ones))
        if sparse.issparse(numbers) or not self._is_narrow():
            own = sparse.coo_array(numbers, dtype=np.float64)
            columns = np.concatenate([starts[numeric][own.col], *ones])
            places: Any = np.append(own.row, rows), columns
            return sparse.csc_array((np.append(own.data, np.ones(len(rows))), places), shape)
        matrix = np.zeros(shape, order="F")
        matrix[:, starts[numeric]], matrix[rows, np.concatenate(ones)] = numbers, 1
        return matrix

    def _labels(self, places: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.columns[j] for j in places)

    def _is_narrow(self) -> bool:
        most = max(len(levels or ()) for levels in self.levels)
        room = _WIDENING * len(self.columns) + _SPARE_COLUMNS
        return most <= _MOST_DENSE_LEVELS and len(self.sources) <= room

    def _codes(self, frame: Any, j: int) -> Indices:
        """The number of each row's level."""
        levels, (values, places) = self.levels[j] or (), _distinct(_column(frame, j))
        numbers = {level: i for i, level in enumerate(levels)}
        found = [-1 if is_missing(x) else numbers.get(_level_name(x), -1) for x in values]
        codes: Indices = np.array(found, np.intp)[places]
        if (codes >= 0).all():
            return codes
        row = int(codes.argmin())
        value, index = values[places[row]], row_labels(frame)
        where = f"row {row}" + (
            f" (index {index[row]})" if index and index[row] != str(row) else ""
        )
        if is_missing(value):
            shown = "nan" if value is None and index else value
            raise ValueError(
                f"column {self.columns[j]!r} of X has a missing value ({shown}) in {where}; drop "
                "such rows, or give them a level of their own"
            )
        listed = ", ".join(map(repr, levels[:_LISTED])) + ", ..." * (len(levels) > _LISTED)
        raise ValueError(
            f"column {self.columns[j]!r} of X has the unseen level {value!r} in {where}; the model "
            f"knows [{listed}]"
        )


def _conversion(frame: Any, names: tuple[str, ...], first: str) -> str:
    """One line of code that makes categories of this column, and of all that hold words."""
    places = []
    for j, dtype in enumerate(column_types(frame)):
        try:
            if not is_category(dtype):
                frame_values("X", _columns(frame, [j]), names[j : j + 1])
        except TypeError as error:
            places += [j] * (isinstance(error, TextError) and (error.is_words or names[j] == first))
    if hasattr(frame, "column_names"):
        calls = (f".set_column({j}, {names[j]!r}, X[{j}].dictionary_encode())" for j in places)
        return f"X = X{''.join(calls)}"
    labels = [list(frame.columns)[j] for j in places]
    if hasattr(frame, "iloc"):
        key = labels[0] if len(labels) == 1 else labels
        return f'X[{key!r}] = X[{key!r}].astype("category")'
    return f"X = X.with_columns(pl.col({', '.join(map(repr, labels))}).cast(pl.Categorical))"


def read_design(X: Any) -> tuple[Matrix, Names, Categories | None]:
    """As `read_matrix`, for an X that may have category columns, or stay a Dask array."""
    if is_dask_array(X):
        return check_dask_array(X), None, None
    names = column_labels(X)
    try:
        if names is None or not any(map(is_category, set(column_types(X)))):
            return *read_matrix(X), None
        levels = tuple(
            _levels(names[j], _column(X, j)) if is_category(dtype) else None
            for j, dtype in enumerate(column_types(X))
        )
        categories = Categories(names, levels)
        return read_matrix(categories.encode(X))[0], categories.names, categories
    except TextError as error:
        line = _conversion(X, names or (), error.column)
        raise TypeError(f"{error.finding}; if that is a factor, convert it with {line}") from None
