"""Selection for counts that a few rows carry, under a negative binomial loss instead."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsepath._objective.losses import NegativeBinomial
from sparsepath._problem.companion import evened
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Noise
from sparsepath._selection.choice import Choice, least
from sparsepath._selection.criteria import LARGEST_SHARE, Criteria
from sparsepath._selection.supports import best_among, best_support
from sparsepath._selection.units import count_cases

_DISPERSIONS = np.geomspace(1e-4, 1, 17)  # of the negative binomial loss; the last is the first try
_LEADING = 0.15  # of the largest standardized coefficient


@dataclass(frozen=True, eq=False)
class Evened:
    points: Points  # of the Poisson path
    other: Points  # of the path under the other loss
    model_prior: str
    choice: Choice  # from that

    def refit(self, criteria: Criteria) -> Choice:
        """If the counts are overdispersed no one phi suits all rows, so the other loss chooses."""
        chosen = self._matched
        choice = best_among(self.points, criteria, "uniform", chosen, chosen.support)
        (cost,) = criteria.size_cost(
            np.array([choice.problem.count_groups(choice.support)]), self.model_prior
        )
        return replace(choice, score=choice.score + cost)

    @cached_property
    def _matched(self) -> Choice:
        """Under the least dispersion that explains Pearson's statistic, to show small effects."""
        first, problem = self.choice, self.choice.problem
        used = problem.weights > 0
        mean, share = np.exp(first.link[used]), problem.weights[used] / problem.weights.sum()
        squares, expected = share * (problem.y[used] - mean) ** 2, 1 - first.freedom / first.noise.n
        for alpha in _DISPERSIONS[:-1]:
            if np.sum(squares / (mean + alpha * mean**2 + np.finfo(float).tiny)) <= expected:
                training = replace(
                    self.other.training, problem=problem.with_loss(NegativeBinomial(alpha))
                )
                other = replace(self.other, training=training)
                criteria = Criteria(other.training, other.rows, first.noise)
                choice = best_support(other, criteria, self.model_prior, first)
                return choice if choice.score < math.inf else first
        return first


def find_evened(points: Points, model_prior: str) -> Evened | None:
    """From a lasso path over the columns that the Poisson path keeps."""
    problem = evened(points.problem)
    if problem is None or not problem.factors.any():
        return None
    n = count_cases(problem)
    other = points.beside(problem, max_active=int(min(LARGEST_SHARE * n, len(problem.factors))))
    if other is None:
        return None
    criteria = Criteria(other.training, other.rows, Noise(None, n))
    choice = best_support(other, criteria, model_prior)
    if choice.score < math.inf:
        # Each large effect that is left out hides the others, so the true support can lie far
        # from any that scores well. Its columns lead at the path's end.
        coef, intercept = other.coefficients(len(other) - 1)
        sizes = np.abs(coef) * other.training.scale
        led = np.flatnonzero(sizes >= _LEADING * sizes[problem.factors > 0].max())
        is_led = problem.factors == 0
        is_led[problem.whole_groups(led)] = True
        start = replace(choice, coef=coef * is_led, intercept=intercept)
        choice = least([choice, best_support(other, criteria, model_prior, start)])
    return Evened(points, other, model_prior, choice) if choice.score < math.inf else None
