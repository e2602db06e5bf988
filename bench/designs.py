"""The data sets that the benchmarks run on."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

SIGNS = np.repeat([1.0, -1.0], 5)  # of the true coefficients, which are the first ten
# After three more responses and a fold number, or two more and a flag.
FIRST_PREDICTOR = {"wheat.csv.gz": 5, "autoclaim.csv.gz": 4}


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
    effects: int = len(SIGNS),
) -> Data:
    """The design of Zhou, Armagan and Dunson: standard normal X, and effects of +-size.

    Columns j and k have correlation `correlation ** |j - k|`.
    """
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((p, n)).T
    if correlation:
        for j in range(1, p):
            X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    coef = size * np.repeat([1.0, -1.0], effects // 2)
    return Data(X, draw_response(rng, loss, X[:, :effects] @ coef))


def simulate_unit_response(loss: str, seed: int, **options: Any) -> Data:
    """glmnet scales y to variance 1 first, so only then is its elastic net the same problem."""
    X, y = simulate(loss, seed, **options)
    return Data(X, y / y.std())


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


def read(file: Path, loss: str = "gaussian") -> Data:
    """A numeric CSV file, possibly gzipped, with a header and the response first.

    An .npz file is a sparse X. Its ratings are in NAME-labels.csv, and those above 3 are a class.
    """
    if file.suffix == ".npz":
        y = np.loadtxt(file.with_name(f"{file.stem}-labels.csv"), delimiter=",", skiprows=1)[:, 0]
        X = sparse.csc_array(sparse.load_npz(file)).astype(float)
        return Data(X, y.copy() if loss == "gaussian" else (y > 3).astype(float))
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    first = FIRST_PREDICTOR.get(file.name, 1)
    return Data(np.asfortranarray(table[:, first:]), table[:, 0].copy())
