"""Choose one fit from a path, or from several."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sparsepath._core.prior import is_proper
from sparsepath._criteria import CRITERIA, Criteria
from sparsepath._fit import Fit
from sparsepath._penalties import ContinuousLog, Lasso

if TYPE_CHECKING:
    from sparsepath._path import Path

_LARGEST_SHARE = 0.5  # of n; larger models come close to interpolating, and score well by it


def choose(path: Path, name: str, model_prior: str, refit: bool) -> Fit:
    """`Path.select`, from validated arguments."""
    criteria = Criteria(path._training, path._rows)
    if name != "eb" or not refit or path._training.problem.penalty._is_smooth:
        fit = _best_point(path, criteria, name, model_prior)
    else:
        fit = _best_support(path, criteria, model_prior)
    if fit.criterion == math.inf:
        raise ValueError(
            f"{CRITERIA[name]} is infinite at every point of this path; "
            "fit one that starts at a larger rho"
        )
    return fit


def _describe(name: str, model_prior: str) -> str:
    return CRITERIA[name] + (f" ({model_prior} model prior)" if name == "eb" else "")


def _best_point(path: Path, criteria: Criteria, name: str, model_prior: str) -> Fit:
    values = criteria.values(name, model_prior)
    if name != "eb" and path._training.n_penalized + criteria.scorer.unpenalized >= criteria.n:
        limit = max(
            _LARGEST_SHARE * criteria.n + criteria.scorer.unpenalized, criteria.freedom.min()
        )
        values[criteria.freedom > limit] = np.inf
    i = int(values.argmin())
    return path._problem_at(path._positions[i]).make_fit(
        *path._point(i),
        path.rho[i],
        criterion=float(values[i]),
        chosen_by=f"{_describe(name, model_prior)} among the points of the path",
    )


def _best_support(path: Path, criteria: Criteria, model_prior: str) -> Fit:
    problem, etas = path._training.problem, path._rows["eta"]
    how = f"{_describe('eb', model_prior)} among refitted supports"
    borrowed = not is_proper(problem.penalty._name)
    if borrowed:
        how += f" of a path with {problem.penalty!r}"
        problem, etas = replace(problem, penalty=Lasso()), np.ones(len(etas))
    largest = min(
        int(_LARGEST_SHARE * criteria.n),
        math.ceil(criteria.n - criteria.scorer.unpenalized) - 1,
        int(np.count_nonzero(problem.factors)),
    )
    cost = criteria.size_cost(np.arange(largest + 1), model_prior)
    score, rho, eta, coef, intercept = criteria.scorer.search(problem.penalty._name, etas, cost)
    if path._in_eta and not borrowed:
        problem = problem.at_eta(eta)
    if not coef[problem.factors > 0].any():
        rho = path.rho[0]  # no coefficient is left to estimate it from
    elif isinstance(problem.penalty, ContinuousLog):  # its shape depends on the scale
        how += ", with rho on the sum scale"
    else:
        rho /= problem.normalizer
    return problem.make_fit(
        coef, intercept, rho, criterion=score + criteria.constant, chosen_by=how
    )
