"""Columns that selection needs and a path has not found: mostly those of a short lasso path."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sparsepath._objective.losses import NegativeBinomial
from sparsepath._objective.penalties import Lasso
from sparsepath._problem.groups import MANY_COLUMNS
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.matrix import column_moments, take_columns

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_LARGE_COUNT = 100  # sum y^2 / sum y: the count of the row that a typical event falls in
_FEW_ROWS = 0.15  # share of the rows that carry the counts
_MOST_COLUMNS = 100  # unless the path itself has more
_FEWEST_OFFERED = 20
_BULKY = 0.4  # columns of large groups, per row


def _moments(problem: Problem) -> tuple[float, float]:
    share = problem.weights / problem.weights.sum()
    return float(share @ problem.y), float(share @ problem.y**2)


def evened(problem: Problem) -> Problem | None:
    """If a few rows hold all the counts, the lasso under a loss that weighs the rows alike.

    Under the Poisson loss the first columns to enter are whichever fit those rows.
    """
    if problem.model.loss != "poisson" or problem.kind != "regression":
        return None
    mean, square = _moments(problem)
    if mean**2 > _FEW_ROWS * square:
        return None
    return replace(problem.with_loss(NegativeBinomial(1)), penalty=Lasso())


def without_bulk(problem: Problem) -> Problem | None:
    """If large groups could fit most rows, as an identifier does, the lasso on the other columns.

    Once those groups have entered they leave no residual by which others could.
    """
    groups = problem.model.groups
    if groups is None or groups.sizes_by_column.max() < MANY_COLUMNS:
        return None
    is_large = groups.sizes_by_column[problem.features // problem.model.outputs] >= MANY_COLUMNS
    is_large &= problem.factors > 0
    if is_large.sum() < _BULKY * np.count_nonzero(problem.weights) * problem.model.outputs:
        return None
    factors = np.where(is_large, np.inf, problem.factors)
    is_left = ((factors > 0) & (factors < np.inf)).any()
    return replace(problem, factors=factors, penalty=Lasso()) if is_left else None


def with_reserves(problem: Problem, solution: Solution) -> Solution:
    """The solution, with a zero stored at its last point for each column of its companion."""
    used = solution["features"]
    offered = problem.count_groups(used[problem.factors[used] > 0])
    if problem.kind != "regression" or solution["smooth"] or offered >= solution["n_penalized"]:
        return solution
    last, companion = solution["indptr"][-2], evened(problem)
    if companion is not None and has_large_counts(problem):
        limit = min(max(_MOST_COLUMNS, len(solution["indices"]) - last), len(problem.y) // 2)
    elif _is_cut_by_separation(solution):
        companion, limit = replace(problem, penalty=Lasso()), _FEWEST_OFFERED
    elif (companion := without_bulk(problem)) is not None:
        limit = min(_MOST_COLUMNS, len(problem.y) // 2)
    else:
        return solution
    other = companion.solve(max_active=int(limit))
    return _reserve(solution, other["features"], other["center"], other["scale"])


def with_columns(problem: Problem, solution: Solution, columns: Indices) -> Solution:
    """The same for given columns, none of which is constant."""
    if len(columns) == 0:
        return solution
    X = take_columns(problem.X, problem.sources[columns])
    center, spread = column_moments(X, problem.weights, centred=problem.is_centred)
    scale = spread if problem.standardize else np.ones(len(columns))
    return _reserve(solution, columns.astype(np.int32), center * problem.model.has_intercept, scale)


def _reserve(solution: Solution, columns: Indices, center: Floats, scale: Floats) -> Solution:
    last, both = solution["indptr"][-2], np.append(solution["features"], columns)
    features, first = np.unique(both, return_index=True)
    reserves = both[first[first >= len(solution["features"])]]
    columns = np.append(solution["indices"][last:], reserves)
    values = np.append(solution["values"][last:], np.zeros(len(reserves)))
    order = columns.argsort()
    return {
        **solution,
        "indptr": np.append(solution["indptr"][:-1], last + len(columns)),
        "indices": np.append(solution["indices"][:last], columns[order]),
        "values": np.append(solution["values"][:last], values[order]),
        "features": features.astype(np.int32),
        "center": np.append(solution["center"], center)[first],
        "scale": np.append(solution["scale"], scale)[first],
    }


def has_large_counts(problem: Problem) -> bool:
    if problem.model.loss != "poisson":
        return False
    mean, square = _moments(problem)
    return square > _LARGE_COUNT * mean


def _is_cut_by_separation(solution: Solution) -> bool:
    """A non-convex path ends once any few columns separate y, or even before they enter."""
    return solution["status"] == "separation" and len(solution["features"]) < _FEWEST_OFFERED
