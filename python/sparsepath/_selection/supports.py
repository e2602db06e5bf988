"""Empirical Bayes among refitted supports: the best one, or an average where it has rivals."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sparsepath._core.support_search import search
from sparsepath._objective.penalties import ContinuousLog, Lasso
from sparsepath._problem.companion import without_bulk
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem
from sparsepath._selection.choice import Choice, least
from sparsepath._selection.criteria import LARGEST_SHARE, Criteria, describe, most_dimensions
from sparsepath._support.arguments import Floats, Indices

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

# A fit nearly separates y if it leaves at most this share of the null deviance, and this much in
# all, which is the price of a handful of wrong cases.
_SHARE_LEFT, _DEVIANCE_LEFT = 2 / 3, 50
_WINDOW = 5  # in EB: a support that is this much worse has under 1% of the winner's weight
_MOST_RIVALS = 20


def best_support(
    points: Points, criteria: Criteria, model_prior: str, start: Choice | None = None
) -> Choice:
    """From the support of `start`; or from the path's, and those that large groups kept off it."""
    problem = points.problem
    starts = [points.rows if start is None else _single(points, start, start.coef)]
    if start is None and (rest := without_bulk(problem)) is not None:
        other = points.beside(rest, int(LARGEST_SHARE * criteria.scalars))
        if other is not None:
            starts.append({**other.rows, "eta": np.full(len(other), points.rows["eta"][-1])})
    return least(_search(points, criteria, model_prior, problem, rows) for rows in starts)


def best_among(
    points: Points, criteria: Criteria, model_prior: str, start: Choice, columns: Indices
) -> Choice:
    """Of the penalized columns only these may be used."""
    problem, coef = points.problem, np.zeros(len(start.coef))
    kept = np.union1d(columns, np.flatnonzero(problem.factors == 0))
    rows = _single(points, start, start.coef[kept])
    choice = _search(points, criteria, model_prior, problem.restrict(kept), rows)
    coef[kept] = choice.coef
    return replace(choice, problem=replace(problem, penalty=choice.problem.penalty), coef=coef)


def _single(points: Points, start: Choice, coef: Floats) -> Solution:
    return points.single(points.positions[-1], coef, start.intercept)


def _search(
    points: Points, criteria: Criteria, model_prior: str, problem: Problem, rows: Solution
) -> Choice:
    how = f"{describe('eb', model_prior)} among refitted supports"
    borrowed = not problem.has_prior
    if borrowed:
        how += f" of a path with {problem.penalty!r}"
        problem = replace(problem, penalty=Lasso())
        rows = {**rows, "eta": np.ones(len(rows["rho"]))}
    most = most_dimensions(problem, criteria.scalars, criteria.unpenalized)
    largest = min(most, problem.count_groups(problem.factors > 0))
    cost = criteria.size_cost(np.arange(largest + 1), model_prior)
    found = search(problem.scorer(rows, 1.0, criteria.noise), cost, most)
    coef, rho = found["coef"], found["rho"]
    if found["shrunk"]:
        how += ", then shrunk by a weakly informative prior on the size of effects"
    if points.in_eta and not borrowed:
        problem = problem.at_eta(found["eta"])
    if not coef[problem.factors > 0].any():
        rho = points.rho[0]  # no coefficient is left to estimate it from
    elif isinstance(problem.penalty, ContinuousLog):  # its shape depends on the scale
        how += ", with rho on the sum scale"
    else:
        rho /= problem.normalizer
    return Choice(
        problem=problem,
        coef=coef,
        intercept=found["intercept"],
        rho=rho,
        score=found["score"] + criteria.constant,
        noise=criteria.noise,
        dispersion=found["dispersion"],
        how=how,
        shrunk=found["shrunk"],
        count_freedom=None if found["freedom"] is None else partial(float, found["freedom"]),
    )


def average_rivals(points: Points, null: Choice, best: Choice, model_prior: str) -> Choice:
    """If the winner nearly separates y, and other columns do so as well, average by evidence.

    A few rows cannot tell which of them did it by luck, and one alone is sure of wrong answers.
    Each rival is the best support among the columns that no better one has.
    """
    problem = points.problem
    if not best.shrunk:
        return best
    (deviance,) = problem.model.family.deviances(problem.y, problem.weights, [best.link])
    null_deviance = points.solution["null_deviance"] * problem.normalizer
    if deviance > min(_SHARE_LEFT * null_deviance, _DEVIANCE_LEFT * best.dispersion):
        return best

    criteria = Criteria(points.training, points.rows, best.noise)
    chosen, left = [best], np.flatnonzero(problem.factors)
    while len(chosen) <= _MOST_RIVALS and len(chosen[-1].support):
        left = np.setdiff1d(left, chosen[-1].support)
        rival = best_among(points, criteria, model_prior, null, left)
        if not rival.score < least(chosen).score + _WINDOW:
            break
        chosen.append(rival)
    rivals = sum(len(choice.support) > 0 for choice in chosen[1:])
    if rivals == 0:
        return best
    scores = np.array([choice.score for choice in chosen])
    weights = np.exp(scores.min() - scores)
    return replace(
        best,
        coef=np.average([choice.coef for choice in chosen], axis=0, weights=weights),
        intercept=np.average([choice.intercept for choice in chosen], axis=0, weights=weights),
        how=f"{best.how}, and averaged with {rivals} more that all but separate y too",
    )
