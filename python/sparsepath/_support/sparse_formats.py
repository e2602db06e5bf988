"""The one place that validates a sparse matrix. SciPy's conversions trust its indices."""

from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from sparsepath._support.arguments import REAL_KINDS


def to_csc(name: str, matrix: Any) -> Any:
    """A CSC array with sorted, distinct rows, over the same buffers if the matrix is one."""
    if matrix.dtype.kind not in REAL_KINDS:
        raise TypeError(f"{name} must hold real numbers, not values of type {matrix.dtype}")
    try:
        _CHECKS[matrix.format](matrix)
    except ValueError as error:
        raise ValueError(f"{name} is not a well-formed sparse matrix: {error}") from None
    # A new object: cached flags may be stale, and the caller's must not move.
    result = sparse.csc_array(matrix.tocsc())
    result.prune()
    if not _rows_increase(result):
        result = result.copy()
        result.sum_duplicates()
    return result


def _rows_increase(matrix: Any) -> bool:
    """Within each column. SciPy's own test loops over columns, and is slow where they are short."""
    rises = np.ones(len(matrix.indices) + 1, dtype=bool)
    np.greater(matrix.indices[1:], matrix.indices[:-1], out=rises[1:-1])
    rises[matrix.indptr] = True
    return bool(rises.all())


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(what)


def _integers(what: str, values: Any) -> Any:
    array = np.asarray(values)
    is_whole = array.dtype.kind in "iu" or array.size == 0
    _require(array.ndim == 1 and is_whole, f"its {what} must be a vector of integers")
    return array


def _check_indices(axis: str, values: Any, size: int) -> None:
    indices = _integers(f"{axis} indices", values)
    low, high = indices.min(initial=0), indices.max(initial=0)
    if indices.size and (low < 0 or high >= size):
        hint = "; if they count from 1, subtract 1" if indices.min() > 0 and high == size else ""
        found = low if low < 0 else high
        raise ValueError(
            f"its {axis} indices must lie in 0 to {size - 1}, but one is {found}{hint}"
        )


def _check_compressed(matrix: Any) -> None:
    shape, axis, data = matrix.shape, "column", np.asarray(matrix.data)
    _require(data.ndim == (3 if matrix.format == "bsr" else 1), f"data has shape {data.shape}")
    if matrix.format == "bsr":
        block = data.shape[1:]
        _require(all(block) and not np.remainder(shape, block).any(), "its blocks do not tile it")
        shape = np.floor_divide(shape, block)
    elif matrix.format == "csc":
        shape, axis = shape[::-1], "row"
    starts, indices = _integers("indptr", matrix.indptr), _integers("indices", matrix.indices)
    _require(len(starts) == shape[0] + 1, f"indptr must have length {shape[0] + 1}")
    _require(starts[0] == 0, "indptr must start with 0")
    _require((starts[1:] >= starts[:-1]).all(), "indptr must be a non-decreasing sequence")
    _require(len(indices) == len(data), "indices and data must have the same length")
    _require(starts[-1] <= len(data), "indptr must not end beyond the data")
    _check_indices(axis, indices[: starts[-1]], shape[1])


def _check_coordinates(rows: Any, columns: Any, count: int, shape: tuple[int, int]) -> None:
    _check_indices("row", rows, shape[0])
    _check_indices("column", columns, shape[1])
    _require(len(rows) == len(columns) == count, "indices and data must have the same length")


def _check_coo(matrix: Any) -> None:
    _require(np.ndim(matrix.data) == 1, "data must be a vector")
    _check_coordinates(matrix.row, matrix.col, len(matrix.data), matrix.shape)


def _check_dok(matrix: Any) -> None:
    rows, columns = np.reshape(list(matrix.keys()), (-1, 2)).T
    _check_coordinates(rows, columns, len(rows), matrix.shape)


def _check_lil(matrix: Any) -> None:
    lengths = [list(map(len, part)) for part in (matrix.rows, matrix.data)]
    _require(lengths[0] == lengths[1], "rows and data must have the same lengths")
    _require(len(matrix.rows) == matrix.shape[0], f"rows must have length {matrix.shape[0]}")
    _check_indices("column", list(chain.from_iterable(matrix.rows)), matrix.shape[1])


def _check_dia(matrix: Any) -> None:
    offsets = _integers("offsets", matrix.offsets)
    is_table = np.ndim(matrix.data) == 2 and len(matrix.data) == len(offsets)
    _require(is_table, "data must have a row for each offset")
    _require(len(np.unique(offsets)) == len(offsets), "its offsets must be distinct")


_CHECKS = {
    "csr": _check_compressed,
    "csc": _check_compressed,
    "bsr": _check_compressed,
    "coo": _check_coo,
    "dok": _check_dok,
    "lil": _check_lil,
    "dia": _check_dia,
}
