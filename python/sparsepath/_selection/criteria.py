"""Empirical Bayes, AIC, BIC and EBIC at the points of a path."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.special import gammaln

from sparsepath._problem.problem import Noise, Problem, Training
from sparsepath._support.arguments import Floats, Indices

if TYPE_CHECKING:
    from sparsepath._core.api import Solution
    from sparsepath._core.scorer import Scorer

CriterionName = Literal["eb", "loo", "aic", "bic", "ebic"]
ModelPrior = Literal["beta-binomial", "uniform"]

CRITERIA = {
    "eb": "empirical Bayes",
    "loo": "approximate leave-one-out deviance",
    "aic": "AIC",
    "bic": "BIC",
    "ebic": "EBIC",
}
MODEL_PRIORS = ("beta-binomial", "uniform")
_FEWEST_OBSERVATIONS = 2  # weights that sum to less were normalized, and count nothing
LARGEST_SHARE = 0.5  # of n; larger models come close to interpolating, and score well by it


def describe(name: str, model_prior: str) -> str:
    return CRITERIA[name] + (f" ({model_prior} model prior)" if name == "eb" else "")


def most_dimensions(problem: Problem, scalars: float, unpenalized: int) -> int:
    """Of the penalized part of a support. The largest group counts as one column."""
    most = int(LARGEST_SHARE * scalars)
    if problem.model.has_groups and problem.factors.any():
        most += int(np.bincount(problem.labels[problem.factors > 0]).max()) - 1
    return min(most, math.ceil(scalars - unpenalized) - 1)


class Criteria:
    """Scores the points of `rows`, a solution over the training problem's columns."""

    def __init__(self, training: Training, rows: Solution, noise: Noise | None = None) -> None:
        problem = training.problem
        family, (n, self.scalars) = problem.model.family, problem.counts()
        self._training, self._rows, self.noise = training, rows, noise or problem.nominal_noise
        self.unpenalized = problem.n_unpenalized
        if n < _FEWEST_OBSERVATIONS or self.scalars <= self.unpenalized:
            raise ValueError(
                f"too few observations to compare models: n = {n:g}, with "
                f"{self.unpenalized} unpenalized coefficients. n is the sum of "
                "sample_weight, so scale the weights to count observations"
            )
        self.scalars = max(self.scalars * self.noise.n / n, min(self.scalars, self.unpenalized + 1))
        self.constant = family.saturated(problem.y, problem.weights)
        if self.noise.dispersion is not None:  # as in the extended quasi-likelihood
            unit = 2 * math.pi if family.dispersed else 1
            self.constant += self.noise.n / 2 * math.log(unit * self.noise.dispersion)

    @cached_property
    def _scorer(self) -> Scorer:
        problem = self._training.problem
        return problem.scorer(self._rows, problem.normalizer, self.noise)

    @cached_property
    def sizes(self) -> Indices:
        """The number of nonzero penalized groups at each point."""
        return self._training.problem.group_counts(self._rows)

    @cached_property
    def freedom(self) -> Floats:
        """The degrees of freedom of the mean at each point."""
        return np.array([self.freedom_at(i) for i in range(len(self.sizes))])

    def freedom_at(self, point: int) -> float:
        return self._scorer.freedom(point)

    def size_cost(self, sizes: Indices, model_prior: str) -> Floats:
        """Minus the log prior probability of one support of each size; 0 if all are alike."""
        if model_prior == "uniform":
            return np.zeros(len(sizes))
        return self._log_choices(sizes) + math.log(self._training.n_penalized + 1)

    def evidence(self, point: int, model_prior: str) -> tuple[float, float]:
        """EB at one point, and the dispersion."""
        value, phi = self._scorer.evidence(point)
        cost = self.size_cost(self.sizes[point : point + 1], model_prior)[0]
        return float(value + self.constant + cost), phi

    def values(self, name: str, model_prior: str) -> Floats:
        """A criterion at every point."""
        problem, (phi, n) = self._training.problem, self.noise
        if name == "eb":
            if not problem.has_prior:
                raise ValueError(
                    f"{problem.penalty!r} has no proper prior that can be integrated, so its "
                    "points have no marginal likelihood; select() scores its supports under the "
                    "lasso's prior, and 'aic', 'bic' and 'ebic' score its points"
                )
            values = self.constant + self.size_cost(self.sizes, model_prior)
            values += [self._scorer.evidence(i)[0] for i in range(len(values))]
            return values

        if phi is None:
            misfit = n * (1 + np.log(2 * np.pi * self._deviance / n)) + 2 * self.constant
        else:
            misfit = self._deviance / phi + 2 * self.constant
        return np.asarray(misfit + self.price(name, self.freedom + (phi is None), self.sizes))

    def price(self, name: str, freedom: Floats | Indices, sizes: Indices) -> Floats:
        """What AIC, BIC or EBIC adds to the misfit."""
        price = (2.0 if name == "aic" else math.log(self.noise.n)) * freedom
        return np.asarray(price + 2 * self._log_choices(sizes) if name == "ebic" else price)

    def dispersion(self, name: str, point: int) -> float:
        """That which a criterion has at one point."""
        if name == "eb":
            return self._scorer.evidence(point)[1]
        return self.noise.dispersion or float(self._deviance[point] / self.noise.n)

    @cached_property
    def _deviance(self) -> Floats:
        return self._rows["deviance"] * self._training.problem.normalizer + self._scorer.resolution

    def _log_choices(self, sizes: Indices) -> Floats:
        p = self._training.n_penalized
        result: Floats = gammaln(p + 1) - gammaln(sizes + 1) - gammaln(p - sizes + 1)
        return result
