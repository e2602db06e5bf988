"""Recognize a Dask array, and sum over its blocks where they are. Dask is imported only then."""

import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsepath._support.arguments import REAL_KINDS, Floats, Indices
from sparsepath._support.matrix import Matrix, check_shape, read_matrix, require_finite

_FAN_IN = 8


def is_dask_array(X: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(X, module.Array)


def check_dask_array(X: Any) -> Any:
    """X itself, unless it is plainly unfit. No block is computed."""
    if np.isnan(X.shape).any():
        raise ValueError(
            f"X has unknown chunk sizes, so its shape is {X.shape}; call X.compute_chunk_sizes() "
            "first or, on a Dask data frame, to_dask_array(lengths=True)"
        )
    check_shape(X.shape)
    if X.dtype.kind not in REAL_KINDS:
        raise TypeError(f"X must hold real numbers, not values of type {X.dtype}")
    return X


def unmasked(block: Any) -> Any:
    """With NaN for a masked entry, so that it is named as missing."""
    if not isinstance(block, np.ma.MaskedArray):
        return block
    return np.ma.filled(block.astype(np.float64), np.nan) if np.any(block.mask) else block.data


def in_tree(parts: Sequence[Any], join: Callable[[list[Any]], Any]) -> list[list[Any]]:
    """The levels of a reduction of delayed values, from those to the one that joins them all."""
    import dask

    levels = [list(parts)]
    while len(last := levels[-1]) > 1:
        starts = range(0, len(last), _FAN_IN)
        levels.append([dask.delayed(join)(last[i : i + _FAN_IN]) for i in starts])
    return levels


class Piece(NamedTuple):
    """Some columns of a block, and where they are in X."""

    X: Matrix
    top: int
    columns: Indices


def _on_piece(
    function: Callable[[Piece, Any], Any], block: Any, top: int, left: int, given: list[Any]
) -> Any:
    columns, rows = given
    matrix = read_matrix(unmasked(block)[:, columns - left])[0]
    return function(Piece(matrix, top, columns), rows)


def sum_over_blocks(
    X: Any, columns: Indices, function: Callable[[Piece, Any], Any], table: Any = None
) -> NDArray[Any]:
    """By row, the sum of `function` over the pieces of some sorted columns, at least one.

    It also gets the piece's rows of `table`, which has one for each of the columns.
    """
    import dask

    tops, lefts = (np.cumsum([0, *sizes]).tolist() for sizes in X.chunks)
    ends, blocks = np.searchsorted(columns, lefts), X.to_delayed()
    shares = {j: slice(*ends[j : j + 2]) for j in np.flatnonzero(np.diff(ends)).tolist()}
    given = {
        j: dask.delayed([columns[own], None if table is None else table[own]])
        for j, own in shares.items()
    }
    task, add = dask.delayed(partial(_on_piece, function)), partial(reduce, np.add)
    sums = [
        in_tree([task(blocks[i, j], top, lefts[j], given[j]) for j in given], add)[-1][0]
        for i, top in enumerate(tops[:-1])
    ]
    return np.concatenate(dask.compute(*sums))


def _product(piece: Piece, table: Floats) -> Floats:
    require_finite(piece.X, None, piece.columns, piece.top)
    return np.asarray(piece.X @ table)


class DaskColumns:
    """Some sorted columns of a Dask array, of which only a product comes to the client."""

    def __init__(self, X: Any, columns: Indices) -> None:
        self._X, self._columns, self.shape = X, columns, (X.shape[0], len(columns))

    def __matmul__(self, table: Floats) -> Floats:
        if 0 in self.shape:
            return np.zeros((self.shape[0], *table.shape[1:]))
        return sum_over_blocks(self._X, self._columns, _product, table)
