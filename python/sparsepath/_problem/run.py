"""Run the core for any kind of problem, and turn the way it ended into errors and warnings."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sparsepath._objective.penalties import l1_ratio_of, with_eta
from sparsepath._problem.faults import UnpenalizedError, fastest
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import read_count
from sparsepath._support.progress import path_progress
from sparsepath._support.warning import warn

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_NO_LIMIT = -1  # the core's max_active=None
_ADVICE = {  # on how to get past the end of a path
    "max_active": "fit again with a larger max_active",
    "selected": "the choice of a model was clear by then; fit again without until or, for an "
    "estimator or cross_validate, with the rho_min or max_active that you want",
    "saturated": "the fit all but interpolates there; a positive rho_min or fit(X, y, rho=...) "
    "goes on for as long as the rank of X allows",
    "numerical": "a larger tol, or dropping nearly dependent columns, may get further",
}
_AFTER = {
    "separation": "a larger rho_min, or a max_active, ends it before",
    "numerical": _ADVICE["numerical"],
}
_WARNED_ENDS = {
    "separation": "the data are separated, so coefficients would grow without bound",
    "numerical": "the solution could not be held to its tolerance",
}


def advise(problem: Problem, solution: Solution, further: str) -> str:
    """How to get beyond a path's end; `further` is the argument that extends a complete one."""
    if solution["status"] != "separation":
        return _ADVICE.get(solution["status"], f"fit again with {further}")
    finding = f"the data are separated there{_cause(solution)}"
    if problem.penalty._is_convex or l1_ratio_of(problem.penalty) < 1:
        return f"{finding}, and a smaller rho would only make those coefficients larger"
    return (
        f"{finding}; the lasso and the elastic net have a finite solution at every positive rho, "
        "and so have MCP and SCAD with an l1_ratio below 1"
    )


def read_max_active(value: object, problem: Problem) -> int:
    if value is None:
        return _NO_LIMIT
    count = read_count("max_active", value)
    if problem.penalty._is_smooth:
        raise ValueError(
            f"max_active has no meaning for {problem.penalty!r}, under which every coefficient is "
            "nonzero from the start; use rho_min to shorten the path"
        )
    return min(count, problem.model.n_coefficients)


def follow(
    problem: Problem, progress: bool | Callable[..., None], *, max_active: int, **options: Any
) -> Solution:
    """Run the core, and raise unless it found at least one point. `progress` may be a callback."""
    parameter = "eta" if "eta_end" in options else "rho"
    with (
        nullcontext(progress)
        if callable(progress)
        else path_progress(progress, max_active, parameter)
    ) as report:
        solution = problem.solve(max_active=max_active, progress=report, **options)
        columns = _separating_columns(problem, solution.pop("runaway"))
        if len(solution["rho"]) == 0:
            resumed = options.get("start") is not None
            raise _failure_to_start(problem, solution, columns, max_active, resumed=resumed)
        if columns:
            solution["cause"] += f", chiefly through {problem.name_columns(columns)}"
        if report is not None:
            active = np.count_nonzero(problem.point(solution, -1)[0][problem.factors > 0])
            report(solution["rho"][-1], solution["eta"][-1], int(active))
    return solution


def _separating_columns(problem: Problem, speeds: dict[int, float]) -> list[int]:
    if problem.kind != "regression" or not speeds:
        return []
    columns = np.array(sorted(speeds))
    X = problem.X[:, problem.sources[columns]][np.flatnonzero(problem.weights)]
    return [int(j) for j in columns[fastest(X, np.array([speeds[j] for j in columns]))]]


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
        runners_up=True,
        threads=threads,
    )
    for name, count in approach["stats"].items():
        solution["stats"][name] += count
    return solution


def _failure_to_start(
    problem: Problem, solution: Solution, columns: list[int], max_active: int, *, resumed: bool
) -> Exception:
    status = solution["status"]
    chiefly = f" (chiefly {problem.name_columns(columns)})" if columns else ""
    if status == "max_active":
        return ValueError(f"the solution has more than max_active = {max_active} coefficients")
    if status == "separation" and resumed:
        return ValueError(
            f"separation{chiefly}: descent from start finds no finite solution at this rho"
        )
    if status == "separation":
        return UnpenalizedError(
            f"separation: the unpenalized columns of X separate y{chiefly}",
            "there is no finite solution at any rho, so drop them, or give them a positive "
            "penalty_factor",
            columns,
        )
    return RuntimeError(f"no valid first point was found: {solution['cause'] or status}")


def reach(problem: Problem, rho: float, progress: bool, **options: Any) -> Solution:
    """A solution whose last point is at rho, or an error. The others are of no use."""
    if problem.penalty._is_convex:
        options["stops"] = np.array([rho], dtype=np.float64)
    # A good fit is no reason to stop short of a positive rho that was asked for by name.
    solution = follow(problem, progress, rho_min=rho, saturate=rho == 0, **options)
    status, last = solution["status"], solution["rho"][-1]
    if last > rho:
        error = RuntimeError if status == "numerical" else ValueError
        advice = "ask for a larger rho"
        if status != "saturated":
            advice = advise(problem, solution, "another rho")
        raise error(
            f"rho = {rho:g} cannot be reached: the path ends at {last:.10g} with status "
            f"{status!r}{_cause(solution) if status == 'numerical' else ''}; {advice}"
        )
    return solution


def _cause(solution: Solution) -> str:
    return f" ({solution['cause']})" if solution["cause"] else ""


def warn_of_end(solution: Solution, parameter: Literal["rho", "eta"]) -> None:
    status = solution["status"]
    if status in _WARNED_ENDS:
        warn(
            f"the path ends at {parameter} = {solution[parameter][-1]:.6g} with status {status!r}: "
            f"{solution['cause'] or _WARNED_ENDS[status]}. It is valid up to there; "
            f"{_AFTER[status]}"
        )
