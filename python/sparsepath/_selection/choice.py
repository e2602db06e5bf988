"""What a selection has found, in terms of the training problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sparsepath._problem.fit import Fit
from sparsepath._problem.model import Intercept
from sparsepath._problem.problem import Noise, Problem
from sparsepath._support.arguments import Floats, Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice:
    problem: Problem  # with the penalty under which it was fitted
    coef: Floats
    intercept: Intercept
    rho: float
    score: float
    noise: Noise  # as assumed
    dispersion: float  # as assumed or estimated
    variances: Floats | None = None  # of several responses, if each has its own
    how: str  # completes "Chosen by ..."
    position: float | None = None  # on the path, if it lies there
    count_freedom: Callable[[], float] | None = None  # if not each coefficient counts for 1
    shrunk: bool = False  # its effects are so large that the hyperprior has set rho

    @cached_property
    def support(self) -> Indices:
        """The columns with a nonzero, penalized coefficient, and those of their groups."""
        problem = self.problem
        return problem.whole_groups(np.flatnonzero((self.coef != 0) & (problem.factors > 0)))

    @cached_property
    def freedom(self) -> float:
        """The degrees of freedom of the mean."""
        if self.count_freedom is None:
            return len(self.support) + self.problem.n_unpenalized
        return self.count_freedom()

    @cached_property
    def link(self) -> Floats:
        return self.problem.link(self.coef, self.intercept, self.rho)

    def agrees_with(self, other: Choice) -> bool:
        """Whether both have the same columns, and about as much freedom in them."""
        same = np.array_equal(self.support, other.support)
        return same and abs(self.freedom - other.freedom) < 1

    def fit(self) -> Fit:
        fit = self.problem.make_fit(self.coef, self.intercept, self.rho)
        phi = self.dispersion if self.variances is None else self.variances
        return replace(fit, criterion=self.score, dispersion=phi, _chosen_by=self.how)


def least(choices: Iterable[Choice]) -> Choice:
    """The first of those with the least score."""
    return min(choices, key=lambda choice: choice.score)
