"""The designs, data sets and measures that the tables of selection.py share."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from designs import Data, draw_response, read, simulate

HELD_OUT = 0.25  # share of a real data set


class Design(NamedTuple):
    loss: str
    n: int
    p: int
    true: int  # coefficients, the first half of them positive
    size: float
    correlation: float = 0.0  # of neighbouring columns; the true ones are then three apart


GAUSSIAN = {
    "paper": Design("gaussian", 200, 10_000, 10, 3.0),
    "moderate": Design("gaussian", 200, 1000, 10, 0.6),
    "weak": Design("gaussian", 200, 1000, 10, 0.3),
    "correlated": Design("gaussian", 200, 1000, 10, 0.6, 0.8),
    "n > p": Design("gaussian", 500, 50, 10, 0.2, 0.5),
    "dense": Design("gaussian", 200, 100, 50, 0.2),
    "noise": Design("gaussian", 200, 1000, 0, 0.0),
}
GLM = {
    "logistic": Design("logistic", 200, 1000, 10, 3.0),
    "Poisson": Design("poisson", 200, 1000, 10, 0.4),
}
REAL = {
    "prostate.csv": "gaussian",
    "diabetes.csv": "gaussian",
    "gasoline.csv": "gaussian",
    "riboflavin.csv.gz": "gaussian",
    "saheart.csv": "logistic",
    "colon.csv.gz": "logistic",
    "golub3051.csv.gz": "logistic",
    "biochemists.csv": "poisson",
}


def timed(function: Callable, *arguments: object, **options: object) -> tuple:
    """The result and its processor time in ms, which other work on the machine disturbs least."""
    start = time.process_time()
    result = function(*arguments, **options)
    return result, 1e3 * (time.process_time() - start)


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print_row(cells)
    print_row(["---"] * len(cells))


def draw(design: Design, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    X = simulate("gaussian", seed, n=design.n, p=design.p, correlation=design.correlation).X
    truth = np.zeros(design.p)
    places = np.arange(design.true) * (3 if design.correlation else 1)
    truth[places] = np.repeat([design.size, -design.size], design.true // 2)
    return X, draw_response(np.random.default_rng([1, seed]), design.loss, X @ truth), truth


def mean_deviance(loss: str, y: np.ndarray, link: np.ndarray) -> float:
    if loss == "gaussian":
        return float(np.mean((y - link) ** 2))
    if loss == "logistic":
        return float(2 * np.mean(np.logaddexp(0, link) - y * link))
    return float(2 * np.mean(special.xlogy(y, y) - y * link - y + np.exp(link)))


def read_real(folder: Path, file: str, loss: str) -> Data:
    X, y = read(folder / file, loss)
    return Data(X[:, 1:] if file == "prostate.csv" else X, y)  # its first marks the usual split


def split(n: int, seed: int) -> list[np.ndarray]:
    """Test rows, and training rows."""
    return np.split(np.random.default_rng(seed).permutation(n), [round(HELD_OUT * n)])
