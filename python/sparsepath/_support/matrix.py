"""Read X: dense, sparse or a data frame. Whatever the core can read in place is not copied."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsepath._support.arguments import REAL_KINDS, Indices, as_reals

if TYPE_CHECKING:
    Matrix: TypeAlias = NDArray[Any] | sparse.csc_array[Any]
else:  # older SciPy cannot subscript its arrays
    Matrix = np.ndarray | sparse.csc_array

Names: TypeAlias = tuple[str, ...] | None

MAX_LENGTH = 2**31 - 1  # BLAS and the core count rows and columns in 32 bits
_SEARCH_BLOCK = 2**20  # entries tested at once, so that a memory map is never loaded whole
_LISTED_COLUMNS = 10  # at most, in one message


def read_matrix(X: Any) -> tuple[Matrix, Names]:
    """X as a float32 or float64 array or canonical CSC array, and its column names if it has any.

    The values are not looked at: the core tests them in its first pass.
    """
    if sparse.issparse(X):
        return _read_sparse(X), None
    if all(hasattr(X, attribute) for attribute in ("to_numpy", "columns", "dtypes")):
        names = tuple(map(str, X.columns))
        return _read_dense(_frame_values(X, names)), names
    return _read_dense(X), None


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        advice = "; use X.reshape(-1, 1) for one column or X.reshape(1, -1) for one row"
        raise ValueError(
            f"X must have two dimensions, but has shape {shape}{advice if len(shape) == 1 else ''}"
        )
    if max(shape) > MAX_LENGTH:
        raise ValueError(f"X has shape {shape}, but the limit is {MAX_LENGTH:,} rows or columns")


def _float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """float32 if that holds every value exactly, else float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def _read_dense(X: object) -> NDArray[Any]:
    array = as_reals("X", X)
    _check_shape(array.shape)
    dtype = _float_type(array.dtype)
    in_place = (
        array.dtype == dtype
        and array.flags.aligned
        and dtype.itemsize in array.strides
        and all(stride % dtype.itemsize == 0 for stride in array.strides)
    )
    if in_place:
        return array
    with np.errstate(over="ignore"):  # a long double beyond the range becomes inf
        return array.astype(dtype)


def _read_sparse(X: Any) -> Matrix:
    _check_shape(X.shape)
    if X.dtype.kind not in REAL_KINDS:
        raise TypeError(f"X must hold real numbers, not values of type {X.dtype}")
    # A new object over the same buffers: cached flags may be stale, and the caller's must not move.
    matrix = sparse.csc_array(X.tocsc())
    try:
        matrix.check_format(full_check=True)
        if matrix.nnz == 0 and matrix.indptr.any():  # SciPy skips its checks without entries
            raise ValueError("indptr must be a non-decreasing sequence")
    except ValueError as error:
        raise ValueError(f"X is not a well-formed sparse matrix: {error}") from None
    if not _rows_increase(matrix):
        matrix = matrix.copy()
        matrix.sum_duplicates()
    matrix.data = np.require(matrix.data, _float_type(matrix.dtype), ["C", "A"])
    matrix.indices = np.require(matrix.indices, None, ["C", "A"])
    matrix.indptr = np.require(matrix.indptr, matrix.indices.dtype, ["C", "A"])
    return matrix


def _rows_increase(matrix: Any) -> bool:
    """Within each column. SciPy's own test loops over columns, and is slow where they are short."""
    rises = np.ones(len(matrix.indices) + 1, dtype=bool)
    np.greater(matrix.indices[1:], matrix.indices[:-1], out=rises[1:-1])
    rises[matrix.indptr] = True
    return bool(rises.all())


def _is_numeric(dtype: Any) -> bool:
    """Whether a pandas or polars column holds numbers; categories do not count."""
    if hasattr(dtype, "kind"):
        return dtype.kind in REAL_KINDS
    return bool(dtype.is_numeric()) or str(dtype) == "Boolean"


def _frame_values(frame: Any, names: tuple[str, ...]) -> Any:
    dtypes = list(frame.dtypes)
    distinct = set(dtypes)
    if not all(map(_is_numeric, distinct)):
        for j, dtype in enumerate(dtypes):
            if isinstance(dtype, np.dtype) and dtype.kind == "O":  # may be boxed numbers
                as_reals(f"X[{names[j]!r}]", frame.iloc[:, j])
            elif not _is_numeric(dtype):
                raise TypeError(
                    f"X must hold real numbers, but {name_columns([j], names)} has type {dtype}; "
                    "encode it as numbers or drop it"
                )
    elif hasattr(frame, "iloc") and not (len(distinct) == 1 and isinstance(dtypes[0], np.dtype)):
        # Left alone, pandas boxes every value of a frame with mixed or nullable types.
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    return frame.to_numpy()


def take_columns(X: Matrix, columns: Indices) -> Matrix:
    """A copy of some columns, each contiguous. Sparse columns stay sparse."""
    if isinstance(X, np.ndarray):
        return np.asfortranarray(X[:, columns])
    return X[:, columns]


def name_columns(columns: Sequence[int], names: Names) -> str:
    """Columns as a message calls them: "column 3", "columns 'age', 'dose'"."""
    labels = [repr(names[j]) if names else str(j) for j in columns[:_LISTED_COLUMNS]]
    rest = len(columns) - len(labels)
    noun = "column" if len(columns) == 1 else "columns"
    return f"{noun} {', '.join(labels)}" + (f" and {rest} more" if rest else "")


def _first_not_finite(X: Matrix) -> tuple[int, int, float] | None:
    """Row, column and value of the first NaN or infinity, reading row by row."""
    if isinstance(X, np.ndarray):
        step = max(1, _SEARCH_BLOCK // max(1, X.shape[1]))
        for top in range(0, X.shape[0], step):
            bad = ~np.isfinite(X[top : top + step])
            if bad.any():
                row, column = divmod(int(bad.argmax()), X.shape[1])
                return top + row, column, X[top + row, column]
        return None
    entries = np.flatnonzero(~np.isfinite(X.data))
    if entries.size == 0:
        return None
    entry = entries[X.indices[entries].argmin()]
    column = int(np.searchsorted(X.indptr, entry, side="right")) - 1
    return int(X.indices[entry]), column, X.data[entry]


def require_finite(X: Matrix, names: Names, columns: Indices | None = None) -> None:
    """Name the first NaN or infinity. `columns` says which of the user's columns X holds."""
    found = _first_not_finite(X)
    if found is not None:
        row, column, value = found
        column = column if columns is None else int(columns[column])
        label = f" ({name_columns([column], names)})" if names else ""
        shown = "missing (nan)" if np.isnan(value) else value
        raise ValueError(f"X must be finite, but X[{row}, {column}]{label} is {shown}") from None
