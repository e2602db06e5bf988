"""Set up the average over supports: its columns, its prior, and where the walk begins."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from sparsepath._core.api import in_order_of_entry
from sparsepath._core.scoring import explore_supports
from sparsepath._posterior.posterior import Posterior, summarize
from sparsepath._problem.groups import MANY_COLUMNS
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem
from sparsepath._selection.choice import Choice
from sparsepath._selection.criteria import most_dimensions
from sparsepath._selection.doubts import warn_if_cut_short
from sparsepath._selection.selection import DEFAULT_RULE, Selector, settle
from sparsepath._selection.units import derivatives
from sparsepath._support.arguments import Floats, Indices, read_number
from sparsepath._support.matrix import column_moments, join_columns
from sparsepath._support.warning import warn

_POOL, _POOL_PER_MEMBER = 200, 4  # of the path's columns, at least so many are explored
# Prior standard deviations, in standard errors: the least, and the least that the largest is.
_WEAK, _STRONG = 4.0, 12.0
_CERTAIN = 1e5  # a larger effect would leave an estimated variance to rounding; see `_explore`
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
    if not points.problem.has_posterior:
        raise ValueError(
            "posterior has a normal prior for the coefficients of one linear predictor, so it "
            "takes no bounds other than positive, and only one response or two classes; use select"
        )
    if all(points.problem_at(end).penalty._is_smooth for end in points.positions[[0, -1]]):
        raise ValueError(
            f"under {points.problem.penalty!r} every coefficient is nonzero, so the path offers "
            "no supports to average over; fit it with the lasso"
        )


def _pool(points: Points, choice: Choice, size: int) -> tuple[Problem, Floats]:
    """With the choice's coefficients. In the order of entry, so that the order in X has no say."""
    problem = points.problem
    entered = np.searchsorted(problem.features, in_order_of_entry(points.solution))
    reserves = np.setdiff1d(np.arange(len(problem.features)), problem.whole_groups(entered))
    free, first = np.flatnonzero(problem.factors == 0), entered[:size]
    listed = np.concatenate([free, first, problem.whole_groups(first), choice.support, reserves])
    pool = listed[np.sort(np.unique(listed, return_index=True)[1])]
    # One that its sign constraint holds at 0 may well be 0, which a flat prior cannot express.
    is_held = (problem.factors == 0) & problem.positive & (choice.coef == 0)
    problem = replace(problem, factors=np.where(is_held, 1.0, problem.factors)).restrict(pool)
    coef = choice.coef[pool]
    if (others := points.runners_up) is None:
        return problem, coef
    joined = replace(
        problem,
        X=join_columns(problem.X, others.X),
        features=np.append(problem.features, others.features),
        factors=np.append(problem.factors, np.where(others.factors > 0, others.factors, 1)),
        positive=np.append(problem.positive, others.positive),
        directions=None
        if problem.directions is None
        else np.pad(problem.directions, [(0, 0), (0, len(others.features))]),
    )
    return joined, np.append(coef, np.zeros(len(others.features)))


def _effects(problem: Problem, coef: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """The size of each coefficient's effect on the link, and the spread that its prior goes by.

    A group of K has both in common. Its prior has 1 / sqrt(K) of a single column's variance in each
    dimension, which makes it about as easy to detect.
    """
    effects, spreads = np.abs(coef * spreads), spreads.copy()
    places = np.argsort(problem.features)
    for own in problem.model.by_group(problem.features[places]) if problem.model.has_groups else ():
        columns = places[np.searchsorted(problem.features[places], own)]
        (size,) = problem.group_sizes(columns, coef[None, columns], standardized=True)
        effects[columns] = size / max(1, problem.dimensions[columns[0]]) ** 0.25
        spreads[columns] = np.sqrt(np.mean(spreads[columns] ** 2))
    return effects, spreads


def _scales(problem: Problem, largest: float, information: float) -> Floats:
    """From the largest z of the selected model. Separation would make that as large as it likes."""
    top = max(_STRONG, largest)
    if problem.model.classes is not None or problem.model.family.relative:
        top = min(top, _LARGE_EFFECT * math.sqrt(information))
    return np.geomspace(min(_WEAK, top / 3), top, 3)


def _own_scales(z: Floats, dimensions: Indices) -> Floats:
    """Many dimensions tell a variance s better than three scales could, so each group has its own.

    Shrunk under it, a coefficient has a mean square of s^2 / (1 + s), in squared standard errors.
    """
    squares = z**2 / np.sqrt(dimensions)
    return np.sqrt(np.sqrt(dimensions) * (squares + np.sqrt(squares**2 + 4 * squares)) / 2)


def _boosts(scales: Floats, kept: int, columns: int) -> Floats:
    """Columns outside the pool have a small |z|, so they are evidence against large scales only.

    Their mean Bayes factor b is the chance of such a z under a scale, over that without an effect.
    Summing over their inclusion divides the odds of the scale by 1 - b (1 - kept / columns).
    """
    if not 0 < kept < columns:
        return np.ones(len(scales))
    threshold = -ndtri(kept / columns / 2)
    return np.asarray(1 / (2 * ndtr(-threshold / np.sqrt(1 + scales**2))))


def _explore(points: Points, null: Choice, choice: Choice, size: int, effort: float) -> Posterior:
    """With the first `size` columns of the path."""
    (problem, coef), noise = _pool(points, choice, size), choice.noise
    curvature, first = (float(derivatives(each)[1].sum()) for each in (choice, null))
    curvature = max(curvature, _LEAST_CURVATURE * first)
    spreads = column_moments(problem.X, problem.weights, centred=problem.is_centred)[1]
    effects, units = _effects(problem, coef, spreads)
    relative = problem.factors * (1 if problem.standardize else 1 / units)
    relative /= np.median(relative[relative > 0]) if relative.any() else 1
    information = curvature / choice.dispersion
    z = effects * relative * math.sqrt(information)
    # Such a column gets a flat prior, and its fit goes to the offset.
    is_certain = (z > _CERTAIN) & (noise.dispersion is None)
    taken, relative[is_certain] = coef * is_certain, 0
    has_own = (
        ~is_certain & (z > 0) & (problem.model.has_groups and problem.dimensions >= MANY_COLUMNS)
    )
    scales = _scales(problem, float(z[~is_certain & ~has_own].max(initial=0)), information)
    if has_own.any():
        own = _own_scales(z[has_own] / relative[has_own], problem.dimensions[has_own])
        relative[has_own] = scales[1] / own
    kept = problem.count_groups(relative > 0)
    columns = max(kept, points.training.n_penalized)
    free = problem.n_unpenalized + int(is_certain.sum())
    most = most_dimensions(problem, int(noise.n), free)

    draws = explore_supports(
        replace(problem, factors=relative).design(),
        problem.y,
        problem.weights,
        problem.link(taken, 0, choice.rho),
        curvature * relative**2,
        replace(problem, positive=problem.positive & ~is_certain).limits(),
        points.single(points.positions[-1], coef - taken, choice.intercept),
        loss=problem.model.family.kind(problem.y),
        dispersion=noise.dispersion,
        n=noise.n,
        scales=scales,
        boosts=_boosts(scales, kept, columns),
        columns=columns + math.sqrt(columns) - 1,  # the share of true ones is Beta(1, sqrt(p))
        largest=max(int(np.count_nonzero(coef * relative)), most),
        effort=effort,
        settled=(_HASTY if points.status == "max_active" else _SETTLED) / math.sqrt(effort),
        fit_intercept=problem.is_centred,
    )
    if draws is None or not np.isfinite(draws["error"]):
        raise ValueError(
            "the supports have no finite evidence, as when unpenalized columns all but separate "
            "y; give such columns a positive penalty_factor"
        )
    draws["moments"][:, 0] += np.append(taken, 0)[draws["columns"]]
    freedom = math.inf if noise.dispersion else max(1, noise.n - free)
    problem = replace(problem, penalty=choice.problem.penalty)
    return summarize(problem, draws, choice.rho, freedom, spreads)


def average(points: Points, dispersion: float | None, effort: float) -> Posterior:
    """`Path.posterior`."""
    _refuse_others(points)
    select = Selector(points, DEFAULT_RULE)
    choice = settle(select, DEFAULT_RULE, dispersion)
    select.require_finite(choice)
    warn_if_cut_short(points, choice)
    size = max(_POOL, _POOL_PER_MEMBER * choice.problem.count_groups(choice.support))
    problem = points.problem
    free = problem.count_groups(problem.factors == 0)
    offered = problem.count_groups(problem.factors >= 0)
    while True:  # many weak effects show only once their columns are there
        posterior = _explore(points, select.null, choice, size, effort)
        expected = posterior._expected - free
        if size >= min(offered, _POOL_PER_MEMBER * expected):
            break
        size = max(2 * size, int(2 * _POOL_PER_MEMBER * expected))
    if posterior.error > _UNSETTLED:
        warn(
            "the inclusion probabilities have not settled, and may be off by "
            f"{posterior.error:.2f}; pass effort={10 * effort:g}"
        )
    return posterior
