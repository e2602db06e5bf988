"""The numbers in a pandas or polars data frame, or in an Arrow table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsepath._support.arguments import REAL_KINDS, as_reals, stray_cell


class TextError(TypeError):
    """A column holds text: words, or what are mostly numbers."""

    def __init__(self, finding: str, column: str = "", is_words: bool = False) -> None:
        super().__init__(finding + "; encode it as numbers or drop it" * is_words)
        self.finding, self.column, self.is_words = finding, column, is_words


def column_types(frame: Any) -> list[Any]:
    return list(frame.schema.types if hasattr(frame, "column_names") else frame.dtypes)


def is_category(dtype: Any) -> bool:
    return str(dtype).lower().startswith(("categor", "enum", "dictionary"))


def frame_values(name: str, frame: Any, names: tuple[str, ...]) -> Any:
    """An array, in which missing values are NaN; or, if any column is sparse, a CSC array."""
    dtypes, is_pandas = column_types(frame), hasattr(frame, "iloc")
    if hasattr(frame, "column_names"):
        columns = iter(frame.columns)
    else:
        distinct = set(dtypes)
        if all(map(_is_plain, distinct)):
            if not is_pandas or (len(distinct) == 1 and isinstance(dtypes[0], np.dtype)):
                return frame.to_numpy()
            # Left alone, pandas boxes every value of a frame with mixed or nullable types.
            return frame.to_numpy(dtype=np.float64, na_value=np.nan)
        columns = (column for _, column in frame.items()) if is_pandas else iter(frame)
    if any(map(_is_sparse, dtypes)):
        return _sparse_values(name, columns, names, len(frame))
    values = np.empty((len(frame), len(names)), order="F")
    for j, column in enumerate(columns):
        values[:, j] = _read_column(name, names[j], column)
    return values


def _is_sparse(dtype: Any) -> bool:
    return hasattr(dtype, "fill_value") and dtype.kind in REAL_KINDS


def _is_plain(dtype: Any) -> bool:
    """Whether the frame's own conversion of such a column is right, and needs no objects."""
    if hasattr(dtype, "kind"):
        return dtype.kind in REAL_KINDS and not _is_sparse(dtype)
    return bool(dtype.is_integer() or dtype.is_float()) or str(dtype) == "Boolean"


def _read_column(name: str, label: str, column: Any) -> NDArray[Any]:
    dtype = column.type if hasattr(column, "to_pylist") else column.dtype
    finding = f"{name} must hold real numbers, but column {label!r} has type {dtype}"
    if not is_category(dtype):
        values = np.asarray(column)
        cells = values.ravel()[:: max(1, len(values) // 100)].tolist()
        if (
            values.ndim == 1
            and values.dtype.kind in "OUST"
            and any(isinstance(x, str) for x in cells)
        ):
            stray = stray_cell(f"{name}[{label!r}]", values)
            raise TextError(str(stray or finding), label, is_words=stray is None)
        if values.ndim == 1 and values.dtype.kind in REAL_KINDS + "O":
            return as_reals(f"{name}[{label!r}]", values)
    raise TypeError(f"{finding}; encode it as numbers or drop it")


def _sparse_values(name: str, columns: Any, names: tuple[str, ...], n: int) -> Any:
    entries, rows = [], []
    for label, column in zip(names, columns, strict=True):
        fill = column.dtype.fill_value if _is_sparse(column.dtype) else None
        if isinstance(fill, int | float | np.generic) and fill == 0:
            entries.append(column.array.sp_values)
            rows.append(column.array.sp_index.indices)
        else:
            values = _read_column(name, label, column)
            rows.append(np.flatnonzero(values))
            entries.append(values[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    data = np.concatenate(entries, dtype=np.float64)
    return sparse.csc_array((data, np.concatenate(rows), starts), shape=(n, len(names)))
