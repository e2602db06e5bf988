"""Each loss as a likelihood: what criteria and held-out errors need beyond the solver's view.

A `saturated` function gives minus the log-likelihood at deviance 0, from y and the weights. A
`deviance` function gives that of each entry of y, from y and the linear predictor.
"""

import numpy as np
from scipy.special import betaln, gammaln, log_softmax, xlogy

from sparsepath._support.arguments import Floats

_STIRLING_RANGE = 1e4  # above this count two terms are exact, and the plain formula cancels


def gaussian_deviance(y: Floats, link: Floats) -> Floats:
    return np.square(y - link)


def _entropy(y: Floats) -> Floats:
    return np.asarray(-xlogy(y, y) - xlogy(1 - y, 1 - y), dtype=np.float64)


def binomial_saturated(y: Floats, weights: Floats) -> float:
    return float(weights @ _entropy(y))


def logistic_deviance(y: Floats, link: Floats) -> Floats:
    return np.asarray(2 * (np.logaddexp(0, link) - y * link - _entropy(y)))


def multinomial_saturated(y: Floats, weights: Floats) -> float:
    return float(-weights @ xlogy(y, y).sum(axis=1))


def multinomial_deviance(y: Floats, link: Floats) -> Floats:
    return np.asarray(2 * (xlogy(y, y) - y * log_softmax(link, axis=-1)))


def poisson_saturated(y: Floats, weights: Floats) -> float:
    large = np.maximum(y, _STIRLING_RANGE)
    series = np.log(2 * np.pi * large) / 2 + 1 / (12 * large)
    return float(weights @ np.where(y > _STIRLING_RANGE, series, y - xlogy(y, y) + gammaln(y + 1)))


def poisson_deviance(y: Floats, link: Floats) -> Floats:
    excess = link - np.log(np.where(y > 0, y, 1))
    with np.errstate(over="ignore"):  # a wild prediction has an infinite error
        growth = np.expm1(excess)
        return 2 * np.where(y > 0, np.where(y > 0, y, 1) * (growth - excess), growth + 1)


def negative_binomial_saturated(y: Floats, weights: Floats, size: float) -> float:
    counted = y > 0  # a count of 0 is certain at a mean of 0
    y = y[counted]
    rows = np.log(y) + betaln(y, size) + y * np.log1p(size / y) + size * np.log1p(y / size)
    return float(weights[counted] @ rows)


def gamma_saturated(y: Floats, weights: Floats) -> float:
    """Of the saddlepoint density exp(-deviance / (2 phi)) / sqrt(2 pi phi y^2), less phi's part."""
    return float(weights @ np.log(y))
