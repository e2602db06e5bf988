"""The files through which a problem reaches a worker and its solution comes back.

Arrays are raw and settings are "key: value" lines, so that base R can read them too.
"""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

GRID_SIZE = 100  # glmnet's default, given to every peer
L1_RATIO = 0.1  # of the elastic net
TWEEDIE_POWER, FOLDS = 1.5, 10


@dataclass(frozen=True)
class Settings:
    loss: str
    penalty: str
    max_active: int  # 0 for no limit
    rho_max: float  # where the lasso path starts
    rho_min: float  # where to end, for a solver that cannot stop at max_active
    task: str  # "path", "select" from it, the default "estimator", "cv", or its "least" fit
    group_size: int = 1  # of runs of columns
    joint: int = 0  # 1 if a group has all outputs

    def save(self, folder: Path) -> None:
        lines = [f"{key}: {value}\n" for key, value in vars(self).items()]
        (folder / "settings").write_text("".join(lines))

    @classmethod
    def load(cls, folder: Path) -> "Settings":
        text = dict(line.split(": ") for line in (folder / "settings").read_text().splitlines())
        return cls(*(field.type(text[field.name]) for field in fields(cls)))

    def grid(self) -> np.ndarray:
        return np.geomspace(self.rho_max, self.rho_min, GRID_SIZE)


class Solution(NamedTuple):
    """The m points of a path, on the scale of the original columns."""

    rho: np.ndarray
    intercept: np.ndarray
    coef: Any  # (m, p), dense or sparse

    def save(self, folder: Path) -> None:
        coef = sparse.coo_array(self.coef)
        parts = [len(self.rho)], self.rho, self.intercept, coef.row, coef.col, coef.data
        np.concatenate(parts, dtype=float).tofile(folder / "solution")

    @classmethod
    def load(cls, folder: Path, p: int) -> "Solution":
        flat = np.fromfile(folder / "solution")
        m = int(flat[0])
        rho, intercept, entries = np.split(flat[1:], [m, 2 * m])
        rows, columns, values = entries.reshape(3, -1)
        coef = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape=(m, p))
        coef.eliminate_zeros()
        return cls(rho, intercept, coef)


def save_data(folder: Path, X: Any, y: np.ndarray) -> None:
    if y.ndim == 2:  # survival times, or several responses
        y[:, 1:].T.tofile(folder / "more")
        y = y[:, 0]
    y.tofile(folder / "y")
    if sparse.issparse(X):
        X.data.tofile(folder / "x")
        X.indices.astype(np.int32).tofile(folder / "indices")
        X.indptr.astype(np.int32).tofile(folder / "indptr")
    else:
        X.T.tofile(folder / "x")


def load_data(folder: Path) -> tuple[Any, np.ndarray]:
    """X, in Fortran order or CSC, and y."""
    values, y = np.fromfile(folder / "x"), np.fromfile(folder / "y")
    if (folder / "more").exists():
        y = np.column_stack([y, *np.fromfile(folder / "more").reshape(-1, len(y))])
    if not (folder / "indptr").exists():
        return values.reshape((len(y), -1), order="F"), y
    indices, indptr = (np.fromfile(folder / name, np.int32) for name in ("indices", "indptr"))
    return sparse.csc_matrix((values, indices, indptr), shape=(len(y), len(indptr) - 1)), y


def moments(X: Any) -> tuple[np.ndarray, np.ndarray]:
    """Column means and standard deviations (divisor n); 1 for a constant column."""
    mean = np.asarray(X.mean(axis=0)).ravel()
    if sparse.issparse(X):
        variance = np.asarray(X.multiply(X).mean(axis=0)).ravel() - mean**2
    else:
        variance = X.var(axis=0)
    return mean, np.sqrt(np.where(variance > 0, variance, 1.0))
