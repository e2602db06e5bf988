"""Read X: dense, sparse or a data frame. Whatever the core can read in place is not copied."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparsepath._support.arguments import Floats, Indices, as_reals
from sparsepath._support.frames import frame_values
from sparsepath._support.labels import Names as Names
from sparsepath._support.labels import column_labels
from sparsepath._support.sparse_formats import to_csc

if TYPE_CHECKING:
    Matrix: TypeAlias = NDArray[Any] | sparse.csc_array[Any]
else:  # older SciPy cannot subscript its arrays
    Matrix = np.ndarray | sparse.csc_array

MAX_LENGTH = 2**31 - 1  # BLAS and the core count rows and columns in 32 bits
_SEARCH_BLOCK = 2**20  # entries tested at once, so that a memory map is never loaded whole
_LISTED_COLUMNS = 10  # at most, in one message


def read_matrix(X: Any) -> tuple[Matrix, Names]:
    """X as a float32 or float64 array or canonical CSC array, and its column names if it has any.

    The values are not looked at: the core tests them in its first pass.
    """
    refuse_lazy(X)
    names = column_labels(X)
    values = X if names is None else frame_values("X", X, names)
    return _read_sparse(values) if sparse.issparse(values) else _read_dense(values), names


def refuse_lazy(X: Any) -> None:
    if getattr(type(X), "__dask_graph__", None) is None or X.__dask_graph__() is None:
        return
    if hasattr(X, "to_dask_array"):
        remedy = "pass X.to_dask_array(lengths=True), which stays where it is"
    elif hasattr(X, "dims"):
        remedy = "pass the Dask array X.data, which stays where it is"
    else:
        remedy = "only a penalty on the coefficients themselves can leave it where it is"
    raise ValueError(
        f"this would gather all of X from Dask; {remedy}. If it fits in memory, pass X.compute()"
    )


def check_shape(shape: tuple[int, ...]) -> None:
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
    check_shape(array.shape)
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


def _read_sparse(X: Any) -> Any:
    check_shape(X.shape)
    matrix: Any = to_csc("X", X)
    matrix.data = np.require(matrix.data, _float_type(matrix.dtype), ["C", "A"])
    matrix.indices = np.require(matrix.indices, None, ["C", "A"])
    matrix.indptr = np.require(matrix.indptr, matrix.indices.dtype, ["C", "A"])
    return matrix


def as_dense(X: Any) -> NDArray[Any]:
    return np.asarray(X.toarray() if hasattr(X, "toarray") else X)


def count_bytes(X: Any) -> int:
    """A sparse entry counts with its index."""
    return int(X.nbytes if isinstance(X, np.ndarray) else X.nnz * (X.dtype.itemsize + 4))


def take_columns(X: Matrix, columns: Indices) -> Matrix:
    """A copy of some columns, each contiguous. Sparse columns stay sparse."""
    if isinstance(X, np.ndarray):
        return np.asfortranarray(X[:, columns])
    return X[:, columns]


def join_columns(*parts: Any) -> Matrix:
    """Of some that were taken from one X. Each column is contiguous."""
    if any(map(sparse.issparse, parts)):
        columns = [sparse.csc_array(part) for part in parts]
        return sparse.csc_array(sparse.hstack(columns, format="csc"))
    return np.asfortranarray(np.concatenate([part.T for part in parts]).T)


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


def require_finite(X: Matrix, names: Names, columns: Indices | None = None, top: int = 0) -> None:
    """Name the first NaN or infinity. X holds these of the user's `columns`, from row `top`."""
    found = _first_not_finite(X)
    if found is not None:
        row, column, value = found
        row, column = top + row, column if columns is None else int(columns[column])
        label = f" ({name_columns([column], names)})" if names else ""
        shown = "missing (nan)" if np.isnan(value) else value
        raise ValueError(f"X must be finite, but X[{row}, {column}]{label} is {shown}") from None


def column_moments(X: Matrix, weights: Floats, *, centred: bool) -> tuple[Floats, Floats]:
    """The weighted means, or zeros unless `centred`, and the root mean squares about them."""
    used = np.flatnonzero(weights)
    share, moments = weights[used] / weights.sum(), np.zeros((2, X.shape[1]))
    width = 1 + _SEARCH_BLOCK // len(used)
    for first in range(0, X.shape[1], width):
        block = as_dense(X[:, first : first + width])[used].astype(np.float64)
        center = share @ block * centred
        moments[:, first : first + width] = center, np.sqrt(share @ (block - center) ** 2)
    return moments[0], moments[1]
