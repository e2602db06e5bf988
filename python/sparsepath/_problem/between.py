"""The exact solution between the stored points of a path."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsepath._problem.model import Intercept
from sparsepath._problem.points import Points
from sparsepath._problem.problem import Problem
from sparsepath._problem.solution import as_matrix
from sparsepath._support.arguments import Floats, Indices


def solve_at(points: Points, value: float) -> tuple[Floats, Intercept]:
    """Coefficients of the training problem's columns, and the intercept, at a rho or an eta."""
    positions, solution, problem = points.positions, points.rows, points.problem_at(value)
    sign = 1 if positions[-1] > positions[0] else -1
    i = int(np.searchsorted(sign * positions, sign * value, side="right")) - 1
    if i < 0 and solution["smooth"]:
        return _resume(problem, np.zeros(len(problem.features)), None, value, rho_min=value)
    if i < 0 or positions[i] == value:
        return points.coefficients(max(i, 0))

    if solution["leap"][i + 1]:  # no segment joins the two points: descend from the later one
        rho = points.rho_at(value)
        return _resume(problem, *points.coefficients(i + 1), rho, rho_min=rho)

    coef, intercept = points.coefficients(i)
    is_ridge = solution["smooth"] and problem.penalty.eta == 2
    if (solution["linear"] or is_ridge) and not points.in_eta:
        # Measured from the lower end, which keeps its digits when the ends are decades apart.
        share = (value - positions[i + 1]) / (positions[i] - positions[i + 1])
        low, low_intercept = points.coefficients(i + 1)
        chord = low + share * (coef - low), low_intercept + share * (intercept - low_intercept)
        # Ridge has one solution, which Newton finds from anywhere.
        return chord if solution["linear"] else _resume(problem, *chord, value, rho_min=value)

    # No event lies inside a segment, so its own columns are all that can matter.
    support = solution["indices"][slice(*solution["indptr"][i : i + 2])]
    segment = points.problem_at(positions[i]).restrict(support)
    end = {"eta_end" if points.in_eta else "rho_min": value}
    coef[support], intercept = _resume(
        segment, coef[support], intercept, points.rho[i], jumps=False, **end
    )
    return coef, intercept


def links_at(points: Points, values: Floats, rows: Indices) -> Floats:
    """The link of some rows of the training problem: at the first point, then at each rho."""
    solution, problem, rho = points.rows, points.problem, points.rho
    above = np.append(0, np.maximum(np.searchsorted(-rho, -values, side="right") - 1, 0))
    values, below = np.append(rho[0], values), np.minimum(above + 1, len(rho) - 1)
    is_stored = (values == rho[above]) | ((values > rho[0]) & (not solution["smooth"]))
    is_chord = ~is_stored & (values < rho[0]) & solution["linear"] & (solution["leap"][below] == 0)
    needed, place = np.unique(np.append(above, below[is_chord]), return_inverse=True)
    stored = as_matrix(solution, len(problem.features))[needed].toarray()
    coef, intercept = stored[place[: len(values)]], solution["intercept"][above]
    if is_chord.any():
        upper, lower = above[is_chord], below[is_chord]
        share = (values[is_chord] - rho[lower]) / (rho[upper] - rho[lower])
        low, low_intercept = stored[place[len(values) :]], solution["intercept"][lower]
        coef[is_chord] = low + share[:, None] * (coef[is_chord] - low)
        intercept[is_chord] = low_intercept + (share * (intercept[is_chord] - low_intercept).T).T
    for i in np.flatnonzero(~is_stored & ~is_chord):
        coef[i], intercept[i] = solve_at(points, float(values[i]))
    return problem.links(coef, intercept, rows)


def _resume(
    problem: Problem, coef: Floats, intercept: Intercept, rho: float, **options: Any
) -> tuple[Floats, Intercept]:
    """The last point of the path that starts from the given one."""
    solution = problem.solve(start=(coef, intercept, float(rho)), saturate=False, **options)
    if solution["status"] != "complete":
        raise RuntimeError(
            f"could not continue the path from rho = {rho:.10g}: "
            f"{solution['cause'] or solution['status']}"
        )
    return problem.point(solution, -1)
