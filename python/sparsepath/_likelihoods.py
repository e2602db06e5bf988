"""Each loss as a likelihood: what criteria and held-out errors need beyond the solver's view."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from sparsepath._arguments import Floats

_STIRLING_RANGE = 1e4  # above this count two terms are exact, and the plain formula cancels


class Likelihood(NamedTuple):
    dispersed: bool  # the variance is unknown
    saturated: Callable[[Floats], Floats]  # minus each row's log-likelihood at deviance 0
    deviance: Callable[[Floats, Floats], Floats]  # of each row, from y and the linear predictor


def _gaussian_deviance(y: Floats, link: Floats) -> Floats:
    return np.square(y - link)


def _logistic_saturated(y: Floats) -> Floats:
    return np.asarray(-xlogy(y, y) - xlogy(1 - y, 1 - y), dtype=np.float64)


def _logistic_deviance(y: Floats, link: Floats) -> Floats:
    return np.asarray(2 * (np.logaddexp(0, link) - y * link - _logistic_saturated(y)))


def _poisson_saturated(y: Floats) -> Floats:
    large = np.maximum(y, _STIRLING_RANGE)
    series = np.log(2 * np.pi * large) / 2 + 1 / (12 * large)
    return np.where(y > _STIRLING_RANGE, series, y - xlogy(y, y) + gammaln(y + 1))


def _poisson_deviance(y: Floats, link: Floats) -> Floats:
    excess = link - np.log(np.where(y > 0, y, 1))
    with np.errstate(over="ignore"):  # a wild prediction has an infinite error
        growth = np.expm1(excess)
        return 2 * np.where(y > 0, np.where(y > 0, y, 1) * (growth - excess), growth + 1)


LIKELIHOODS = {
    "gaussian": Likelihood(True, np.zeros_like, _gaussian_deviance),
    "logistic": Likelihood(False, _logistic_saturated, _logistic_deviance),
    "poisson": Likelihood(False, _poisson_saturated, _poisson_deviance),
}
