"""Empirical Bayes where no coefficient is ever zero: there is only rho or eta to choose."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from sparsepath._objective.penalties import ElasticNet, Power
from sparsepath._problem.between import solve_at
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Noise
from sparsepath._problem.ridge import with_row_space
from sparsepath._selection.choice import Choice
from sparsepath._selection.criteria import Criteria, describe
from sparsepath._support.arguments import Floats, Indices

_COARSE = 3  # of a dense path, one stored point in this many is scored first
_CLOSE = 0.02  # in log(rho): a step this short changes no prediction that matters
_REFINEMENTS = 2  # of rho between stored points, each by a parabola through the best three


class _Scored(NamedTuple):
    position: float
    score: float
    phi: float
    point: tuple[Floats, float]


def best_dense(points: Points, criteria: Criteria, model_prior: str) -> Choice:
    problem, how = points.problem, f"{describe('eb', model_prior)} along the path"
    has_infinite_curvature = isinstance(problem.penalty, Power) and problem.penalty.eta < 2
    direct = points.in_eta or not has_infinite_curvature or len(points) == 1
    if direct or (best := _match_ridge(points, model_prior, criteria.noise)) is None:
        best = _minimize(points, criteria, model_prior)
    else:
        how += ", under a normal prior of the same variance"
    nearest = int(np.abs(points.positions - best.position).argmin())
    return Choice(
        problem=points.problem_at(best.position),
        coef=best.point[0],
        intercept=best.point[1],
        rho=points.rho_at(best.position),
        score=best.score,
        noise=criteria.noise,
        dispersion=best.phi,
        count_freedom=partial(criteria.freedom_at, nearest),
        how=how,
        position=best.position,
    )


def _variance(eta: float, dimension: Indices | int) -> Floats:
    """Of each coordinate, under the density exp(-|t|^eta)."""
    return np.asarray(np.exp(gammaln((dimension + 2) / eta) - gammaln(dimension / eta)) / dimension)


def _match_ridge(points: Points, model_prior: str, noise: Noise) -> _Scored | None:
    """The rho at which a power between 1 and 2 has the variance of the best normal prior.

    Laplace's method fails for these powers, whose curvature is unbounded near 0. But a sum of many
    small effects is nearly normal, so it is their variance that the data tell.
    None if ridge has no solution, as under separation by unpenalized columns.
    """
    problem = points.problem
    eta, factors = problem.penalty.eta, problem.factors ** (2 / problem.penalty.eta)
    if problem.model.has_groups:  # each has a level of sqrt(rank), and a variance of its own
        sizes = np.maximum(problem.dimensions, 1)
        ranks = sizes / (problem.model.dimension if problem.model.joint else 1)
        factors = factors * ranks ** (1 / eta - 0.5) * _variance(eta, 1) / _variance(eta, sizes)
    normal = with_row_space(replace(problem, penalty=ElasticNet(2), factors=factors))
    solution = normal.solve()
    if len(solution["rho"]) == 0:
        return None
    training = normal.keep(solution, restricted=False)
    solution["indices"] = problem.features[solution["indices"]].astype(np.int32)
    ridge = Points(training, solution, in_eta=False)
    criteria = Criteria(ridge.training, ridge.rows, noise)
    level, score, phi, _ = _minimize(ridge, criteria, model_prior)
    # The variances are tau / level, and (tau / rho)^(2 / eta) times that of the power.
    tau = phi / problem.normalizer
    rho = tau * (level / tau * float(_variance(eta, 1))) ** (eta / 2)
    rho = float(np.clip(rho, points.rho[-1], points.rho[0]))
    return _Scored(rho, score, phi, solve_at(points, rho))


def _minimize(points: Points, criteria: Criteria, model_prior: str) -> _Scored:
    """The least EB among the points where the penalty is never sparse, and between them."""
    positions = points.positions.tolist()
    usable = [
        i
        for i, value in enumerate(positions)
        if not points.in_eta or points.problem_at(value).penalty._is_smooth
    ]
    found: dict[float, _Scored] = {}

    def visit(i: int) -> float:
        value = positions[i]
        if value not in found:
            found[value] = _Scored(
                value, *criteria.evidence(i, model_prior), points.coefficients(i)
            )
        return found[value].score

    near = min([*usable[::_COARSE], usable[-1]], key=visit)
    for i in usable:
        if abs(i - near) < _COARSE:
            visit(i)
    for _ in range(_REFINEMENTS):
        value = _vertex({value: scored.score for value, scored in found.items()})
        if value is None:
            break
        point = solve_at(points, value)
        between = Criteria(points.training, points.single(value, *point), criteria.noise)
        found[value] = _Scored(value, *between.evidence(0, model_prior), point)
    return min(found.values(), key=lambda scored: scored.score)


def _vertex(scores: dict[float, float]) -> float | None:
    """The minimum of the parabola, in log(position), through the best and its two neighbours."""
    positions = sorted(value for value in scores if value > 0 and scores[value] < math.inf)
    values = [scores[value] for value in positions]
    i = values.index(min(values)) if values else 0
    if not 0 < i < len(values) - 1:
        return None
    left, right = (
        math.log(positions[i] / positions[i - 1]),
        math.log(positions[i + 1] / positions[i]),
    )
    fall, rise = values[i - 1] - values[i], values[i + 1] - values[i]
    step = (fall * right**2 - rise * left**2) / (2 * (fall * right + rise * left))
    return positions[i] * math.exp(step) if abs(step) > _CLOSE else None
