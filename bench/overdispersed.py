"""Data whose loss or weights claim too much. The first two of 100 columns are true."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

TRUE_COLUMNS = 2

Case = tuple[np.ndarray, np.ndarray, dict[str, Any]]  # X, y and the arguments of fit_path


def columns(rng: np.random.Generator, n: int = 500) -> tuple[np.ndarray, np.ndarray]:
    X = rng.standard_normal((n, 100))
    return X, (X[:, 0] - X[:, 1]) / 2


def counts(rng: np.random.Generator, spread: Callable[[np.random.Generator], Any]) -> Case:
    X, link = columns(rng)
    return X, rng.poisson(np.exp(3 + link) * spread(rng)), {"loss": "poisson"}


def clustered(rng: np.random.Generator) -> Case:
    """10 to 59 trials, with a correlation of 1/4 among them."""
    X, link = columns(rng)
    trials, chance = rng.integers(10, 60, 500), special.expit(link)
    y = rng.binomial(trials, rng.beta(3 * chance, 3 * (1 - chance))) / trials
    return X, y, {"loss": "logistic", "sample_weight": trials}


def balanced(rng: np.random.Generator) -> Case:
    X, link = columns(rng, 1000)
    y = rng.binomial(1, special.expit(2 * link - 3))
    return X, y, {"loss": "logistic", "sample_weight": (500 / np.bincount(y))[y]}


def survey(rng: np.random.Generator, loss: str, *, whole: bool = False) -> Case:
    X, link = columns(rng)
    weights = rng.lognormal(6, 0.7, 500)
    y = rng.normal(link) if loss == "gaussian" else rng.binomial(1, special.expit(2 * link))
    return X, y, {"loss": loss, "sample_weight": weights.round() if whole else weights}


def bootstrap(rng: np.random.Generator) -> Case:
    (X, link), rows = columns(rng), rng.integers(0, 500, 500)
    return X[rows], rng.normal(link)[rows], {}


KINDS: dict[str, Callable[[np.random.Generator], Case]] = {
    "Poisson": partial(counts, spread=lambda rng: 1),
    "negative binomial": partial(counts, spread=lambda rng: rng.gamma(1, 1, 500)),
    "zero-inflated": partial(counts, spread=lambda rng: rng.random(500) < 0.5),
    "clustered binomial": clustered,
    "balanced class weights": balanced,
    "survey weights, logistic": partial(survey, loss="logistic"),
    "whole survey weights, logistic": partial(survey, loss="logistic", whole=True),
    "survey weights, Gaussian": partial(survey, loss="gaussian"),
    "rows drawn with replacement": bootstrap,
}
