"""Estimate the dispersion of the negative binomial loss, in turns with the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma

from sparsepath._objective.losses import NegativeBinomial
from sparsepath._problem.companion import with_columns
from sparsepath._problem.problem import Problem
from sparsepath._problem.run import follow, reach
from sparsepath._results.path import Path, points_of
from sparsepath._results.until import UntilSelected
from sparsepath._selection.selection import DEFAULT_RULE, choose_quietly
from sparsepath._support.arguments import Floats

P = TypeVar("P", bound=Problem)

# The least dispersion, times the mean count, is all but Poisson's. The other is the largest.
_LEAST, _MOST = 1e-6, 1e6
# The null model's takes every effect for noise. Selection allows for one that is too small.
_FIRST_SHARE, _SECOND_SHARE = 0.25, 0.5
_SETTLED_CHOICE, _SETTLED_FIT = 1e-3, 1e-9  # in its logarithm
_MOST_ROUNDS = 50


def _likeliest(problem: Problem, link: Floats) -> float:
    """The dispersion of greatest likelihood, at these means."""
    used = problem.weights > 0
    y, share = problem.y[used], problem.weights[used] / problem.weights.sum()
    mean = np.exp(np.minimum(link[used], 300))

    def slope(log_size: float) -> float:
        size = math.exp(log_size)
        terms = digamma(y + size) - digamma(size) - np.log1p(mean / size)
        return float(share @ (terms + (mean - y) / (size + mean)))

    least = _LEAST / max(1, share @ y)
    if share @ ((y - mean) ** 2 - y) <= 0 or slope(-math.log(least)) >= 0:
        # Near the Poisson loss the slope is lost in rounding, so it is looked at further in, too.
        if not slope(-math.log(1e3 * least)) < 0:
            return least
        least *= 1e3
    if not slope(-math.log(_MOST)) > 0:
        return _MOST
    return math.exp(-brentq(slope, -math.log(_MOST), -math.log(least), xtol=1e-12))


def _with_dispersion(problem: P, dispersion: float) -> P:
    return problem.with_loss(NegativeBinomial(dispersion))


class _Trial(NamedTuple):
    link: Floats
    score: float = 0.0  # smaller is better


def _first_guess(problem: Problem) -> float:
    top = problem.offset[problem.weights > 0].max()
    exposure = problem.weights @ np.exp(np.minimum(problem.offset - top, 0))
    null = problem.offset - top + math.log(problem.weights @ problem.y / exposure)
    return _FIRST_SHARE * _likeliest(problem, null)


def _iterate(
    problem: Problem, fit: Callable[[float], _Trial], first: float, settled: float, *known: float
) -> float:
    """Until a value, or a `known` one, comes again. Of a cycle, the largest dispersion stays."""
    tried = [*known, first]
    for _ in range(_MOST_ROUNDS):
        found = _likeliest(problem, fit(tried[-1]).link)
        close = np.flatnonzero(np.abs(np.log(np.divide(tried, found))) < settled)
        if len(close):
            return known[0] if close[0] < len(known) else max([*tried[close[-1] + 1 :], found])
        tried.append(found)
    return tried[-1]


def estimated_at_choice(problem: P, **ends: Any) -> P:
    """With the dispersion of the model that `select` takes from the path, if none is given.

    A large one hides the effects that would explain it, so a second start is made below the first
    result, and the evidence decides.
    """
    if problem.model.loss != NegativeBinomial():
        return problem

    @cache
    def fit(dispersion: float) -> _Trial:
        trial = _with_dispersion(problem, dispersion)
        until = UntilSelected(trial, DEFAULT_RULE) if trial.kind == "regression" else None
        solution = follow(trial, False, until=until, **ends)
        if until is not None:
            solution = with_columns(trial, solution, until.reserves)
        choice = choose_quietly(points_of(Path(trial, solution)))
        return _Trial(choice.link, choice.score)

    first = _iterate(problem, fit, _first_guess(problem), _SETTLED_CHOICE)
    second = _iterate(problem, fit, _SECOND_SHARE * first, _SETTLED_CHOICE, first)
    is_better = second != first and fit(second).score < fit(first).score
    return _with_dispersion(problem, second if is_better else first)


def estimated_at(problem: P, rho: float, **options: Any) -> P:
    """With the dispersion of the fit at one rho, if none is given."""
    if problem.model.loss != NegativeBinomial():
        return problem

    def fit(dispersion: float) -> _Trial:
        trial = _with_dispersion(problem, dispersion)
        return _Trial(trial.link(*trial.point(reach(trial, rho, False, **options), -1), rho))

    return _with_dispersion(problem, _iterate(problem, fit, _first_guess(problem), _SETTLED_FIT))
