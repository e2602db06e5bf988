"""The data sets that the benchmarks run on."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

SIGNS = np.repeat([1.0, -1.0], 5)  # of the true coefficients, which are the first ten


class Data(NamedTuple):
    X: Any  # a Fortran-ordered array or a CSC array
    y: np.ndarray


def draw_response(rng: np.random.Generator, loss: str, link: np.ndarray) -> np.ndarray:
    if loss == "gaussian":
        return link + rng.standard_normal(len(link))
    if loss == "logistic":
        return rng.binomial(1, special.expit(link)).astype(float)
    return rng.poisson(np.exp(link)).astype(float)


def simulate(
    loss: str,
    seed: int,
    *,
    n: int = 200,
    p: int = 10_000,
    size: float = 3.0,
    correlation: float = 0.0,
) -> Data:
    """The design of Zhou, Armagan and Dunson: standard normal X, ten coefficients of +-size.

    Columns j and k have correlation `correlation ** |j - k|`.
    """
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((p, n)).T
    if correlation:
        for j in range(1, p):
            X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return Data(X, draw_response(rng, loss, X[:, : len(SIGNS)] @ (size * SIGNS)))


def simulate_sparse(
    loss: str, seed: int, *, n: int = 5_000, p: int = 200_000, density: float = 0.002
) -> Data:
    """Standard normal entries at random places; ten coefficients of +-3 per standard deviation."""
    rng = np.random.default_rng(seed)
    rows, columns = np.divmod(rng.choice(n * p, round(density * n * p), replace=False), p)
    places = rows.astype(np.int32), columns.astype(np.int32)
    X = sparse.csc_array((rng.standard_normal(len(rows)), places), shape=(n, p))
    link = X[:, : len(SIGNS)] @ (3 * SIGNS / np.sqrt(density))
    return Data(X, draw_response(rng, loss, link))


def simulate_on_disk(file: Path, seed: int, *, n: int = 200, p: int = 5_000_000) -> Data:
    """The Gaussian design as a read-only float32 memory map, written without a copy in memory."""
    rng = np.random.default_rng(seed)
    block = 50_000
    with file.open("wb") as stream:
        for start in range(0, p, block):
            rng.standard_normal((min(block, p - start), n), dtype=np.float32).tofile(stream)
    X = np.memmap(file, dtype=np.float32, mode="r", shape=(n, p), order="F")
    return Data(X, draw_response(rng, "gaussian", np.asarray(X[:, : len(SIGNS)]) @ (3 * SIGNS)))


def read(file: Path) -> Data:
    """A numeric CSV file, possibly gzipped, with a header and the response first."""
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    return Data(np.asfortranarray(table[:, 1:]), table[:, 0].copy())
