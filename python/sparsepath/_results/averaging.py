"""Set up the average over supports: its columns, its prior, and where the walk begins."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from sparsepath._core.api import in_order_of_entry
from sparsepath._core.scoring import explore_supports
from sparsepath._posterior.posterior import Posterior, summarize
from sparsepath._problem.problem import Noise, Problem
from sparsepath._results.choice import Choice
from sparsepath._results.criteria import LARGEST_SHARE
from sparsepath._results.doubts import warn_if_cut_short
from sparsepath._results.points import Points
from sparsepath._results.selection import DEFAULT_RULE, Selector, settle
from sparsepath._results.units import derivatives
from sparsepath._support.arguments import Floats, read_number
from sparsepath._support.matrix import column_moments, join_columns
from sparsepath._support.warning import warn

_POOL, _POOL_PER_MEMBER = 200, 4  # of the path's columns, the first so many are explored
# Prior standard deviations, in standard errors: the least, and the least that the largest is.
_WEAK, _STRONG = 4.0, 12.0
_EXACT = 1e5  # the largest, if the variance is estimated: below it the residual would be rounding
_LARGE_EFFECT = 2.5  # on a link that has a natural scale, per standard deviation of a column
_LEAST_CURVATURE = 0.1  # of the null model's; a fit that separates has none
_EFFORTS = 1, 1000
# Standard errors of a probability: the aim; that for a path capped to save time; and too much.
_SETTLED, _HASTY, _UNSETTLED = 0.04, 0.1, 0.15


def read_effort(value: object) -> float:
    effort = read_number("effort", value)
    if not _EFFORTS[0] <= effort <= _EFFORTS[1]:
        raise ValueError(f"effort must lie between 1 and 1000, but is {effort:g}")
    return effort


def _refuse_others(points: Points) -> None:
    if points.problem.kind != "regression":
        raise ValueError(
            "posterior averages over the columns of X, so it needs a path from fit_path or "
            "fit_eta_path"
        )
    if all(points.problem_at(end).penalty._is_smooth for end in points.positions[[0, -1]]):
        raise ValueError(
            f"under {points.problem.penalty!r} every coefficient is nonzero, so the path offers "
            "no supports to average over; fit it with the lasso"
        )


def _pool(points: Points, choice: Choice) -> tuple[Problem, Floats]:
    """With the choice's coefficients. In the order of entry, so that the order in X has no say."""
    problem = points.problem
    entered = np.searchsorted(problem.features, in_order_of_entry(points.solution))
    early = entered[: max(_POOL, _POOL_PER_MEMBER * len(choice.support))]
    reserves = np.setdiff1d(np.arange(len(problem.features)), entered)
    free = np.flatnonzero(problem.factors == 0)
    listed = np.concatenate([free, early, choice.support, reserves])
    pool = listed[np.sort(np.unique(listed, return_index=True)[1])]
    is_pinned = (problem.factors == 0) & problem.positive & (choice.coef == 0)
    pool = pool[~is_pinned[pool]]
    problem, coef = problem.restrict(pool), choice.coef[pool]
    if (others := points.runners_up) is None:
        return problem, coef
    others = others.restrict(np.flatnonzero(others.factors > 0))
    joined = replace(
        problem,
        X=join_columns(problem.X, others.X),
        features=np.append(problem.features, others.features),
        factors=np.append(problem.factors, others.factors),
        positive=np.append(problem.positive, others.positive),
    )
    return joined, np.append(coef, np.zeros(len(others.features)))


def _scales(problem: Problem, largest: float, information: float, noise: Noise) -> Floats:
    """From the largest z of the selected model. Separation would make that as large as it likes."""
    top = max(_STRONG, largest if noise.dispersion else min(largest, _EXACT))
    if problem.model.classes is not None or problem.model.family.relative:
        top = min(top, _LARGE_EFFECT * math.sqrt(information))
    return np.geomspace(min(_WEAK, top / 3), top, 3)


def _boosts(scales: Floats, kept: int, columns: int) -> Floats:
    """Columns outside the pool have a small |z|, so they are evidence against large scales only.

    Their mean Bayes factor b is the chance of such a z under a scale, over that without an effect.
    Summing over their inclusion divides the odds of the scale by 1 - b (1 - kept / columns).
    """
    if not 0 < kept < columns:
        return np.ones(len(scales))
    threshold = -ndtri(kept / columns / 2)
    return np.asarray(1 / (2 * ndtr(-threshold / np.sqrt(1 + scales**2))))


def average(points: Points, dispersion: float | None, effort: float) -> Posterior:
    """`Path.posterior`."""
    _refuse_others(points)
    select = Selector(points, DEFAULT_RULE)
    choice = settle(select, DEFAULT_RULE, dispersion)
    select.require_finite(choice)
    warn_if_cut_short(points, choice)
    (problem, coef), noise = _pool(points, choice), choice.noise

    curvature, first = (float(derivatives(each)[1].sum()) for each in (choice, select.null))
    curvature = max(curvature, _LEAST_CURVATURE * first)
    spreads = column_moments(problem.X, problem.weights, centred=problem.is_centred)[1]
    relative = problem.factors * (1 if problem.standardize else 1 / spreads)
    penalized = relative > 0
    relative = relative / (np.median(relative[penalized]) if penalized.any() else 1)
    information = curvature / choice.dispersion
    largest = float(np.abs(coef * spreads * relative).max(initial=0)) * math.sqrt(information)
    scales, columns = _scales(problem, largest, information, noise), points.training.n_penalized
    free = problem.n_unpenalized

    draws = explore_supports(
        problem.design(),
        problem.y,
        problem.weights,
        problem.offset,
        curvature * relative**2,
        problem.positive,
        points.single(points.positions[-1], coef, choice.intercept),
        loss=problem.model.family.kind(problem.y),
        dispersion=noise.dispersion,
        n=noise.n,
        scales=scales,
        boosts=_boosts(scales, int(penalized.sum()), columns),
        columns=columns + math.sqrt(columns) - 1,  # the share of true ones is Beta(1, sqrt(p))
        largest=max(
            len(choice.support), min(int(LARGEST_SHARE * noise.n), int(noise.n) - free - 1)
        ),
        effort=effort,
        settled=(_HASTY if points.status == "max_active" else _SETTLED) / math.sqrt(effort),
        fit_intercept=problem.is_centred,
    )
    if draws is None or not np.isfinite(draws["error"]):
        raise ValueError(
            "the supports have no finite evidence, as when unpenalized columns all but separate "
            "y; give such columns a positive penalty_factor"
        )
    freedom = math.inf if noise.dispersion else noise.n - free
    problem = replace(problem, penalty=choice.problem.penalty)
    posterior = summarize(problem, draws, choice.rho, freedom, spreads)
    if posterior.error > _UNSETTLED:
        warn(
            f"the inclusion probabilities have not settled, and may be off by "
            f"{posterior.error:.2f}; pass effort={10 * effort:g}"
        )
    return posterior
