"""The three ways to fit: a path in rho, one rho, and a path in eta."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._arguments import (
    Floats,
    flatten,
    read_count,
    read_flag,
    read_floats,
    read_nonnegative,
    read_number,
)
from sparsepath._fit import Fit
from sparsepath._losses import LossLike
from sparsepath._path import Path, advise
from sparsepath._penalties import Penalty, with_eta
from sparsepath._problem import Problem, read_problem
from sparsepath._progress import path_progress

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

_NO_LIMIT = -1  # the core's max_active=None
_DEFAULT_THREADS, _MOST_THREADS = 4, 64  # a few cores already take all that memory can deliver
_WARNED_ENDS = {
    "separation": "the data are separated, so coefficients would grow without bound",
    "numerical": "the solution could not be held to its tolerance",
}


class PathWarning(UserWarning):
    """A path ended early, by separation or for numerical reasons. What it holds is valid."""


def fit_path(
    X: object,
    y: ArrayLike,
    *,
    loss: LossLike = "gaussian",
    penalty: Penalty | str = "lasso",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    positive: ArrayLike = False,
    fit_intercept: bool = True,
    standardize: bool = True,
    scale: Literal["mean", "sum"] = "mean",
    max_active: int | None = None,
    rho_min: float = 0.0,
    tol: float = 1e-8,
    progress: bool = False,
    n_threads: int | None = None,
) -> Path:
    """Follow the solution of a penalized regression from the null model down to `rho_min`.

    At each rho it minimizes::

        sum_i w_i loss(y_i, b0 + x_i'beta + offset_i) + sum_j P(s_j |beta_j|, f_j rho)

    With a convex penalty each point is a global minimum. With the others it is a local minimum
    that no move of a single coefficient improves, and need not be the global one.

    Parameters
    ----------
    X : array, sparse matrix, or pandas or polars data frame, of shape (n, p)
        float64 and float32 arrays, memory maps and CSC matrices are read in place.
    y : array of shape (n,)
        For the logistic and probit losses, two labels of any type or proportions in [0, 1]. For
        counts, non-negative numbers. For the gamma loss, positive ones. For the Cox loss, shape
        (n, 2): the time, then 1 for an event or 0 if censored.
    loss : {"gaussian", "logistic", "poisson", "probit", "gamma", "cox"}, NegativeBinomial or Loss
        Gamma has the log link. Cox has Efron's ties, and never an intercept.
    penalty : Penalty or {"lasso", "ridge", "scad", "mcp"}
    sample_weight : array of shape (n,), optional
        Non-negative. An integer weight is the same as repeating the row.
    offset : array of shape (n,), optional
        Added to the linear predictor, such as the log of an exposure.
    penalty_factor : array of shape (p,), optional
        f, never rescaled: 0 leaves a column unpenalized and ``inf`` excludes it.
    positive : bool or array of p bools
        Which coefficients may not be negative.
    fit_intercept : bool
        The intercept is never penalized.
    standardize : bool
        Whether s is the column's weighted standard deviation (its root mean square without an
        intercept) or 1. Coefficients are always returned on the scale of X.
    scale : {"mean", "sum"}
        "mean" divides the weights by their sum, so that rho is glmnet's lambda and scikit-learn's
        alpha. "sum" leaves them.
    max_active : int, optional
        Stop before more than this many penalized coefficients are nonzero.
    rho_min : float
        Where to stop. At 0 the last point is the unpenalized fit, if there is one.
    tol : float
        The largest stationarity residual, relative to the norms of the column and the residual.
    progress : bool
        Show a progress bar. Needs tqdm.
    n_threads : int, optional
        The most threads that a pass over a large X may use. The default is the number of
        available cores, up to 4. The result does not depend on it.

    Returns
    -------
    Path
        Its `status` says why it ended. "separation" and "numerical" also issue a `PathWarning`.
    """
    rho_min = read_nonnegative("rho_min", rho_min)
    progress, threads = read_flag("progress", progress), _read_threads(n_threads)
    problem = read_problem(
        X,
        y,
        loss=loss,
        penalty=penalty,
        sample_weight=sample_weight,
        offset=offset,
        penalty_factor=penalty_factor,
        positive=positive,
        fit_intercept=fit_intercept,
        standardize=standardize,
        scale=scale,
        tol=tol,
    )
    limit = _read_max_active(max_active, problem)
    solution = _follow(problem, progress, max_active=limit, rho_min=rho_min, threads=threads)
    _warn_of_end(solution, "rho")
    return Path(problem, solution)


def fit(
    X: object,
    y: ArrayLike,
    *,
    rho: float,
    start: ArrayLike | Fit | None = None,
    loss: LossLike = "gaussian",
    penalty: Penalty | str = "lasso",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    positive: ArrayLike = False,
    fit_intercept: bool = True,
    standardize: bool = True,
    scale: Literal["mean", "sum"] = "mean",
    max_active: int | None = None,
    tol: float = 1e-8,
    progress: bool = False,
    n_threads: int | None = None,
) -> Fit:
    """Solve at one rho. The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    rho : float
    start : array of shape (p,) or Fit, optional
        Descend from these coefficients, on the scale of X, instead of following the path. With a
        non-convex penalty that can find another local minimum. Entries that `positive` or an
        infinite `penalty_factor` forbids start at 0.

    Raises
    ------
    ValueError
        If there is no solution at `rho`: the data are separated, the fit interpolates, or it has
        more than `max_active` coefficients.
    """
    rho = read_nonnegative("rho", rho)
    progress, threads = read_flag("progress", progress), _read_threads(n_threads)
    problem = read_problem(
        X,
        y,
        loss=loss,
        penalty=penalty,
        sample_weight=sample_weight,
        offset=offset,
        penalty_factor=penalty_factor,
        positive=positive,
        fit_intercept=fit_intercept,
        standardize=standardize,
        scale=scale,
        tol=tol,
    )
    limit = _read_max_active(max_active, problem)
    origin = None if start is None else (_read_start(start, problem), None, rho)
    solution = _reach(problem, rho, progress, max_active=limit, start=origin, threads=threads)
    return problem.make_fit(*problem.point(solution, -1), rho)


def fit_eta_path(
    X: object,
    y: ArrayLike,
    *,
    penalty: Penalty | str,
    rho: float,
    eta_end: float,
    loss: LossLike = "gaussian",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    penalty_factor: ArrayLike | None = None,
    positive: ArrayLike = False,
    fit_intercept: bool = True,
    standardize: bool = True,
    scale: Literal["mean", "sum"] = "mean",
    max_active: int | None = None,
    tol: float = 1e-8,
    progress: bool = False,
    n_threads: int | None = None,
) -> Path:
    """Follow the solution as the penalty's eta moves, up or down, at a fixed rho.

    The path starts from ``fit(X, y, penalty=penalty, rho=rho)``. Starting at ``Power(1)`` and
    lowering eta often finds a better minimum than the non-convex path in rho does. The arguments
    not listed here are those of `fit_path`.

    Parameters
    ----------
    penalty : Penalty
        The family, and the eta to start from.
    rho : float
    eta_end : float

    Returns
    -------
    Path
        Its `eta` moves, and its `at` and `predict` take values of eta.
    """
    rho = read_nonnegative("rho", rho)
    eta_end = read_number("eta_end", eta_end)
    progress, threads = read_flag("progress", progress), _read_threads(n_threads)
    problem = read_problem(
        X,
        y,
        loss=loss,
        penalty=penalty,
        sample_weight=sample_weight,
        offset=offset,
        penalty_factor=penalty_factor,
        positive=positive,
        fit_intercept=fit_intercept,
        standardize=standardize,
        scale=scale,
        tol=tol,
    )
    solution = _follow_eta(problem, rho, eta_end, max_active, progress, threads)
    _warn_of_end(solution, "eta")
    return Path(problem, solution, in_eta=True)


def _read_max_active(value: object, problem: Problem) -> int:
    if value is None:
        return _NO_LIMIT
    count = read_count("max_active", value)
    if problem.penalty._is_smooth:
        raise ValueError(
            f"max_active has no meaning for {problem.penalty!r}, under which every coefficient is "
            "nonzero from the start; use rho_min to shorten the path"
        )
    return min(count, problem.model.n_features)


def _read_threads(value: object) -> int:
    if value is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _DEFAULT_THREADS)
    count = read_count("n_threads", value)
    if count == 0:
        raise ValueError("n_threads must be at least 1, or None")
    return min(count, _MOST_THREADS)


def _read_start(start: object, problem: Problem) -> Floats:
    values = read_floats("start", start.coef if isinstance(start, Fit) else start)
    coef = flatten("start", values, problem.model.n_features, "column")
    coef[np.isinf(problem.factors) | (problem.positive & (coef < 0))] = 0
    return coef


def _follow(problem: Problem, progress: bool, *, max_active: int, **options: Any) -> Solution:
    """Run the core, and raise unless it found at least one point."""
    with path_progress(progress, max_active, "eta" if "eta_end" in options else "rho") as report:
        solution = problem.solve(max_active=max_active, progress=report, **options)
        if len(solution["rho"]) == 0:
            raise _failure_to_start(solution, max_active, options.get("start") is not None)
        if report is not None:
            active = np.count_nonzero(problem.point(solution, -1)[0][problem.factors > 0])
            report(solution["rho"][-1], solution["eta"][-1], int(active))
    return solution


def _follow_eta(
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
    limit = _read_max_active(max_active, problem)

    approach = _reach(problem, rho, progress, max_active=limit, threads=threads)
    start = (*problem.point(approach, -1), rho)
    solution = _follow(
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
        return ValueError(
            "separation: the unpenalized columns of X separate y, so there is no finite solution "
            "at any rho; drop them, or give them a positive penalty_factor"
        )
    return RuntimeError(f"no valid first point was found: {solution['cause'] or status}")


def _reach(problem: Problem, rho: float, progress: bool, **options: Any) -> Solution:
    """A solution whose last point is at rho, or an error."""
    # A good fit is no reason to stop short of a positive rho that was asked for by name.
    solution = _follow(problem, progress, rho_min=rho, saturate=rho == 0, **options)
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


def _warn_of_end(solution: Solution, parameter: Literal["rho", "eta"], depth: int = 3) -> None:
    status = solution["status"]
    if status in _WARNED_ENDS:
        warnings.warn(
            f"the path ends at {parameter} = {solution[parameter][-1]:.6g} with status {status!r}: "
            f"{solution['cause'] or _WARNED_ENDS[status]}. It is valid up to there.",
            PathWarning,
            stacklevel=depth,
        )
