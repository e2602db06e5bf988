"""Run the core for any kind of problem, and turn the way it ended into errors and warnings."""

from __future__ import annotations

import sys
import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sparsepath._objective.penalties import with_eta
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import read_count
from sparsepath._support.progress import path_progress

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_NO_LIMIT = -1  # the core's max_active=None
_ADVICE = {  # on how to get past the end of a path
    "max_active": "fit again with a larger max_active",
    "saturated": "the fit all but interpolates there; a positive rho_min or fit(X, y, rho=...) "
    "goes on for as long as the rank of X allows",
    "separation": "the data are separated there; the lasso and the elastic net have a finite "
    "solution at every positive rho",
    "numerical": "a larger tol, or dropping nearly dependent columns, may get further",
}
_WARNED_ENDS = {
    "separation": "the data are separated, so coefficients would grow without bound",
    "numerical": "the solution could not be held to its tolerance",
}


class PathWarning(UserWarning):
    """A path ended early, or before the best model could be told. What it holds is valid."""


class NoNullModelError(ValueError):
    """What the penalty leaves free separates y."""


def warn(message: str) -> None:
    """Issue a `PathWarning` from the nearest caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sparsepath."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PathWarning, stacklevel=level)


def advise(status: str, further: str) -> str:
    """How to get beyond a path's end; `further` is the argument that extends a complete one."""
    return _ADVICE.get(status, f"fit again with {further}")


def read_max_active(value: object, problem: Problem) -> int:
    if value is None:
        return _NO_LIMIT
    count = read_count("max_active", value)
    if problem.penalty._is_smooth:
        raise ValueError(
            f"max_active has no meaning for {problem.penalty!r}, under which every coefficient is "
            "nonzero from the start; use rho_min to shorten the path"
        )
    return min(count, problem.model.n_features)


def follow(problem: Problem, progress: bool, *, max_active: int, **options: Any) -> Solution:
    """Run the core, and raise unless it found at least one point."""
    with path_progress(progress, max_active, "eta" if "eta_end" in options else "rho") as report:
        solution = problem.solve(max_active=max_active, progress=report, **options)
        if len(solution["rho"]) == 0:
            raise _failure_to_start(solution, max_active, options.get("start") is not None)
        if report is not None:
            active = np.count_nonzero(problem.point(solution, -1)[0][problem.factors > 0])
            report(solution["rho"][-1], solution["eta"][-1], int(active))
    return solution


def follow_eta(
    problem: Problem,
    rho: float,
    eta_end: float,
    max_active: object,
    progress: bool,
    threads: int = 1,
) -> Solution:
    """Reach rho, and from there follow eta."""
    try:
        with_eta(problem.penalty, eta_end)
    except ValueError as error:
        raise ValueError(f"cannot follow eta to eta_end = {eta_end}: {error}") from None
    limit = read_max_active(max_active, problem)

    approach = reach(problem, rho, progress, max_active=limit, threads=threads)
    start = (*problem.point(approach, -1), rho)
    solution = follow(
        problem,
        progress,
        max_active=limit,
        start=start,
        rho_min=rho,
        eta_end=eta_end,
        threads=threads,
    )
    for name, count in approach["stats"].items():
        solution["stats"][name] += count
    return solution


def _failure_to_start(solution: Solution, max_active: int, from_start: bool) -> Exception:
    status = solution["status"]
    if status == "max_active":
        return ValueError(f"the solution has more than max_active = {max_active} coefficients")
    if status == "separation" and from_start:
        return ValueError("separation: descent from start finds no finite solution at this rho")
    if status == "separation":
        return NoNullModelError(
            "separation: the unpenalized columns of X separate y, so there is no finite solution "
            "at any rho; drop them, or give them a positive penalty_factor"
        )
    return RuntimeError(f"no valid first point was found: {solution['cause'] or status}")


def reach(problem: Problem, rho: float, progress: bool, **options: Any) -> Solution:
    """A solution whose last point is at rho, or an error."""
    # A good fit is no reason to stop short of a positive rho that was asked for by name.
    solution = follow(problem, progress, rho_min=rho, saturate=rho == 0, **options)
    status, last = solution["status"], solution["rho"][-1]
    if last > rho:
        error = RuntimeError if status == "numerical" else ValueError
        advice = "ask for a larger rho" if status == "saturated" else advise(status, "another rho")
        raise error(
            f"rho = {rho:g} cannot be reached: the path ends at {last:.10g} with status "
            f"{status!r}{_cause(solution)}; {advice}"
        )
    return solution


def _cause(solution: Solution) -> str:
    return f" ({solution['cause']})" if solution["cause"] else ""


def warn_of_end(solution: Solution, parameter: Literal["rho", "eta"]) -> None:
    status = solution["status"]
    if status in _WARNED_ENDS:
        warn(
            f"the path ends at {parameter} = {solution[parameter][-1]:.6g} with status {status!r}: "
            f"{solution['cause'] or _WARNED_ENDS[status]}. It is valid up to there."
        )
