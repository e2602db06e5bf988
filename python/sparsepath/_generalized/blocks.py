"""Dense linear algebra in pieces that are short enough for Ctrl-C to be answered between them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from sparsepath._support.arguments import Floats

_WIDTH = 192  # columns at a time
_SMALL = 1e9  # rows times columns squared: one call factors this in a moment
_WORK = 64  # of LAPACK, per column


def by_blocks(operator: Callable[[Floats], Any], matrix: Floats) -> Floats:
    """operator(matrix), for one that acts on each column alone."""
    first = np.asarray(operator(matrix[:, :_WIDTH]))
    if matrix.shape[1] <= _WIDTH:
        return first
    result = np.empty((len(first), matrix.shape[1]), order="F")
    result[:, :_WIDTH] = first
    for j in range(_WIDTH, matrix.shape[1], _WIDTH):
        result[:, j : j + _WIDTH] = operator(matrix[:, j : j + _WIDTH])
    return result


def multiply(left: Any, right: Floats) -> Floats:
    return by_blocks(lambda block: left @ block, right)


def qr(matrix: Floats, *, full: bool) -> tuple[Any, Any]:
    """Householder's Q and R. Unless it is `full`, Q has no more columns than the matrix."""
    n, p = matrix.shape
    if n * max(p, n * full) ** 2 <= _SMALL:
        return linalg.qr(matrix, mode="full") if full else linalg.qr(matrix, mode="economic")
    R, rank, panels = np.array(matrix, order="F"), min(n, p), []
    for j in range(0, rank, _WIDTH):
        end = min(j + _WIDTH, rank)
        panel, tau, _, _ = lapack.dgeqrf(R[j:, j:end], lwork=_WORK * _WIDTH)
        R[j:, j:end] = np.triu(panel)
        _reflect("T", panel, tau, R[j:, end:])
        panels.append((j, panel, tau))
    Q = np.eye(n, n if full else rank, order="F")
    for j, panel, tau in reversed(panels):
        _reflect("N", panel, tau, Q[j:, j:])
    return Q, R[:rank]


def _reflect(transpose: str, panel: Floats, tau: Floats, target: Floats) -> None:
    for j in range(0, target.shape[1], 4 * _WIDTH):
        part = target[:, j : j + 4 * _WIDTH]
        part[:] = lapack.dormqr("L", transpose, panel, tau, part, 8 * _WORK * _WIDTH)[0]
