"""Choose one fit from a path."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparsepath._core.prior import is_proper
from sparsepath._core.support_search import search
from sparsepath._objective.penalties import ContinuousLog, ElasticNet, Lasso, Power
from sparsepath._problem.fit import Fit
from sparsepath._problem.run import advise, warn
from sparsepath._results.between import solve_at
from sparsepath._results.criteria import CRITERIA, Criteria
from sparsepath._results.points import Points
from sparsepath._support.arguments import Floats

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_LARGEST_SHARE = 0.5  # of n; larger models come close to interpolating, and score well by it
_CROWDED = 0.75  # a support with this share of the columns on offer may have wanted more
_COARSE = 3  # of a dense path, one stored point in this many is scored first
_CLOSE = 0.02  # in log(rho): a step this short changes no prediction that matters
_REFINEMENTS = 2  # of rho between stored points, each by a parabola through the best three


def choose(points: Points, name: str, model_prior: str, refit: bool) -> Fit:
    """`Path.select`, from validated arguments."""
    criteria, separated = Criteria(points.training, points.rows), False
    if name == "eb" and refit:
        penalty = points.problem.penalty
        if penalty._is_smooth and not is_proper(penalty._name):
            raise ValueError(
                f"the prior of {penalty!r} cannot be integrated, since it is not proportional to "
                "rho; select by 'aic' or 'bic'"
            )
        # A path in eta may hold both kinds of point.
        ends = {points.problem_at(end).penalty._is_smooth for end in points.positions[[0, -1]]}
        fits, on_path = [], all(ends)
        if not on_path:
            fit, separated = _best_support(points, criteria, model_prior)
            fits.append(fit)
        if any(ends):
            fits.append(_best_dense(points, criteria, model_prior))
        fit = least(fits)
    else:
        fit, on_path = _best_point(points, criteria, name, model_prior), True
    if fit.criterion == math.inf:
        raise ValueError(
            f"{CRITERIA[name]} is infinite at every point of this path: the prior is improper or "
            "the Hessian singular there, as when unpenalized columns all but separate y"
        )
    _warn_if_cut_short(points, fit, on_path, separated)
    return fit


def _warn_if_cut_short(points: Points, fit: Fit, on_path: bool, separated: bool) -> None:
    """Tell if an early end of the path may have decided the choice."""
    is_early = {
        "max_active": True,
        "complete": points.rho[-1] > 0 and not points.in_eta,
        # A bounded penalty lets a jump run off, and the path never stores the columns that did it.
        "separation": not separated and not (on_path and fit.active.size),
    }
    if not is_early.get(points.status):
        return
    if on_path:
        at_end = (fit.eta if points.in_eta else fit.rho) == points.positions[-1]
        finding = "the best point is the last one"
    else:
        offered = np.count_nonzero(points.problem.factors)
        at_end = offered < points.training.n_penalized and len(fit.active) >= _CROWDED * offered
        finding = f"the best model keeps {len(fit.active)} of the path's {offered} features"
    if at_end:
        advice = advise(points.status, "a smaller rho_min")
        warn(f"{finding}, so a better model may lie beyond the path's end; {advice}")


def least(fits: Iterable[Fit]) -> Fit:
    """The first of the selected fits with the least criterion."""
    return min(fits, key=lambda fit: math.inf if fit.criterion is None else fit.criterion)


def _describe(name: str, model_prior: str) -> str:
    return CRITERIA[name] + (f" ({model_prior} model prior)" if name == "eb" else "")


def _best_point(points: Points, criteria: Criteria, name: str, model_prior: str) -> Fit:
    values = criteria.values(name, model_prior)
    if name != "eb" and points.training.n_penalized + criteria.unpenalized >= criteria.scalars:
        limit = max(
            _LARGEST_SHARE * criteria.scalars + criteria.unpenalized, criteria.freedom.min()
        )
        values[criteria.freedom > limit] = np.inf
    i = int(values.argmin())
    return points.fit(
        i,
        criterion=float(values[i]),
        chosen_by=f"{_describe(name, model_prior)} among the points of the path",
    )


def _best_support(points: Points, criteria: Criteria, model_prior: str) -> tuple[Fit, bool]:
    """The best refitted support, and whether it separates y."""
    problem, rows = points.problem, points.rows
    how = f"{_describe('eb', model_prior)} among refitted supports"
    borrowed = not is_proper(problem.penalty._name)
    if borrowed:
        how += f" of a path with {problem.penalty!r}"
        problem, rows = replace(problem, penalty=Lasso()), {**rows, "eta": np.ones(len(points))}
    largest = min(
        int(_LARGEST_SHARE * criteria.scalars),
        math.ceil(criteria.scalars - criteria.unpenalized) - 1,
        int(np.count_nonzero(problem.factors)),
    )
    cost = criteria.size_cost(np.arange(largest + 1), model_prior)
    found = search(problem.scorer(rows, 1.0), cost)
    coef, rho, score = found["coef"], found["rho"], found["score"] + criteria.constant
    if found["separated"]:
        how += ", then shrunk by a weakly informative prior since its features separate y"
    if points.in_eta and not borrowed:
        problem = problem.at_eta(found["eta"])
    if not coef[problem.factors > 0].any():
        rho = points.rho[0]  # no coefficient is left to estimate it from
    elif isinstance(problem.penalty, ContinuousLog):  # its shape depends on the scale
        how += ", with rho on the sum scale"
    else:
        rho /= problem.normalizer
    fit = problem.make_fit(coef, found["intercept"], rho, criterion=score, chosen_by=how)
    return fit, found["separated"]


def _best_dense(points: Points, criteria: Criteria, model_prior: str) -> Fit:
    """Where no coefficient is ever zero there is one support, and only rho or eta to choose."""
    problem, how = points.problem, f"{_describe('eb', model_prior)} along the path"
    has_infinite_curvature = isinstance(problem.penalty, Power) and problem.penalty.eta < 2
    direct = points.in_eta or not has_infinite_curvature or len(points) == 1
    if direct or (matched := _match_ridge(points, model_prior)) is None:
        value, score, _, point = _minimize(points, criteria, model_prior)
    else:
        value, score = matched
        point, how = solve_at(points, value), how + ", under a normal prior of the same variance"
    return points.make_fit(value, *point, criterion=score, chosen_by=how)


def _match_ridge(points: Points, model_prior: str) -> tuple[float, float] | None:
    """The rho at which a power between 1 and 2 has the variance of the best normal prior, and EB.

    Laplace's method fails for these powers, whose curvature is unbounded near 0. But a sum of many
    small effects is nearly normal, so it is their variance that the data tell.
    None if ridge has no solution, as under separation by unpenalized columns.
    """
    problem = points.problem
    eta, factors = problem.penalty.eta, problem.factors
    columns = np.arange(len(factors), dtype=np.int32)  # numbered afresh, as a whole problem is
    normal = replace(problem, penalty=ElasticNet(2), factors=factors ** (2 / eta), features=columns)
    solution = normal.solve()
    if len(solution["rho"]) == 0:
        return None
    ridge = Points(normal.keep(solution, restricted=False), solution, in_eta=False)
    level, score, phi, _ = _minimize(ridge, Criteria(ridge.training, ridge.rows), model_prior)
    # The variances are tau / level, and (tau / rho)^(2 / eta) Gamma(3 / eta) / Gamma(1 / eta).
    tau = phi / problem.normalizer
    rho = tau * (level / tau * math.gamma(3 / eta) / math.gamma(1 / eta)) ** (eta / 2)
    return float(np.clip(rho, points.rho[-1], points.rho[0])), score


class _Scored(NamedTuple):
    position: float
    score: float
    phi: float
    point: tuple[Floats, float]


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
        between = Criteria(points.training, _as_rows(points, value, *point))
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


def _as_rows(points: Points, position: float, coef: Floats, intercept: float) -> Solution:
    """One point, in the form of the path's stored ones."""
    support = np.flatnonzero(coef)
    return {
        **points.rows,
        "rho": np.array([points.rho_at(position)]),
        "eta": np.array([position if points.in_eta else points.rows["eta"][0]]),
        "intercept": np.array([intercept]),
        "indptr": np.array([0, len(support)], dtype=np.int64),
        "indices": support.astype(np.int32),
        "values": coef[support],
    }
