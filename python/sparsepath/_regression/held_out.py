"""The errors of one fold, along the path of its training rows."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparsepath._problem.problem import Problem, UnpenalizedError
from sparsepath._problem.run import follow, read_max_active
from sparsepath._regression.folds import Fold
from sparsepath._results.between import solve_at
from sparsepath._results.points import Points
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.matrix import Matrix, name_columns

if TYPE_CHECKING:
    from sparsepath._core.api import Solution


class HeldOut(NamedTuple):
    errors: Floats  # at the leading values of the grid that the fold's path reaches
    first_error: float  # at the first point of its path
    top: float  # the rho of that point
    weight: float
    status: str
    cause: str
    trouble: str  # what had to be left out, if anything


class Cancellation:
    """Stops the folds on other threads, which Ctrl-C does not reach."""

    requested = False

    def __call__(self, *progress: float) -> None:
        if self.requested:
            raise KeyboardInterrupt


def hold_out(
    X: Matrix, problem: Problem, fold: Fold, grid: Floats, cancellation: Cancellation
) -> HeldOut | str:
    """Held-out rows get no weight, so X is never copied. Text says why there is nothing to fit."""
    cancellation()
    weights = problem.weights * np.bincount(fold.train, minlength=len(problem.y))
    normalizer = problem.normalizer * weights.sum() / problem.weights.sum()
    training = replace(problem, X=X, weights=weights, normalizer=normalizer)
    family, classes = problem.model.family, problem.model.classes
    try:
        labels = problem.y if classes is None else classes[problem.y.astype(np.intp)]
        family.read_response(labels, weights > 0)
    except ValueError as error:
        return str(error)
    try:
        training, solution, trouble = _follow(training, grid, cancellation)
    except UnpenalizedError as error:
        return error.finding
    points = Points(training.keep(solution, restricted=False), solution, in_eta=False)

    fits = [points.coefficients(0)]
    for rho in grid[grid >= points.rho[-1]]:
        cancellation()
        fits.append(solve_at(points, rho))

    def deviances(rows: Indices) -> Floats:
        columns, offset = points.problem.X[rows].astype(np.float64), problem.offset[rows]
        links = (columns @ coef + intercept + offset for coef, intercept in fits)
        return family.deviances(problem.y[rows], problem.weights[rows], links)

    if family.relative:  # a fold's own risk sets are too small: take what it adds to the others'
        errors = deviances(np.append(fold.train, fold.test)) - deviances(fold.train)
    else:
        errors = deviances(fold.test)
    held = float(problem.weights[fold.test].sum())
    end = points.status, solution["cause"]
    return HeldOut(errors[1:] / held, errors[0] / held, points.rho[0], held, *end, trouble)


def _follow(
    problem: Problem, grid: Floats, cancellation: Cancellation
) -> tuple[Problem, Solution, str]:
    """Unpenalized columns that these rows cannot determine are excluded, one at a time."""
    limit, dropped, finding = read_max_active(None, problem), [], ""
    stops = np.array(grid)  # no events are wanted
    while True:
        try:
            solution = follow(
                problem, cancellation, max_active=limit, rho_min=grid[-1], stops=stops
            )
            break
        except UnpenalizedError as error:
            if not error.columns:
                raise
            dropped.append(error.columns[-1])
            factors, finding = problem.factors.copy(), finding or error.finding
            factors[dropped] = np.inf
            problem = replace(problem, factors=factors)
    if dropped:
        finding += f", so it is fitted without {name_columns(dropped, problem.model.feature_names)}"
    return problem, solution, finding
