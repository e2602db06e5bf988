"""The three ways to fit a regression: a path in rho, one rho, and a path in eta."""

import os
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._cluster.dask_problem import with_passes
from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.companion import with_columns
from sparsepath._problem.fit import Fit
from sparsepath._problem.problem import Problem
from sparsepath._problem.reading import Bounds, read_problem
from sparsepath._problem.ridge import with_row_space
from sparsepath._problem.run import follow, follow_eta, reach, read_max_active, warn_of_end
from sparsepath._results.negative_binomial import estimated_at, estimated_at_choice
from sparsepath._results.path import Path, points_of
from sparsepath._results.until import until_selected
from sparsepath._selection.criteria import CRITERIA, CriterionName
from sparsepath._selection.selection import DEFAULT_RULE, Rule
from sparsepath._support.arguments import (
    Floats,
    flatten,
    read_choice,
    read_count,
    read_flag,
    read_floats,
    read_nonnegative,
    read_number,
)
from sparsepath._support.labels import check_columns, check_labels

_DEFAULT_THREADS = 4  # a few cores already take all that memory can deliver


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
    until: CriterionName | None = None,
    bounds: Bounds = None,
    strata: ArrayLike | None = None,
    feature_groups: ArrayLike | None = None,
    joint: bool = False,
) -> Path:
    """Follow the solution of a penalized regression from the null model down to `rho_min`.

    At each rho it minimizes::

        sum_i w_i loss(y_i, b0 + x_i'beta + offset_i) + sum_j P(s_j |beta_j|, f_j rho)

    With a convex penalty each point is a global minimum. With the others it is a local minimum
    that no move of a single coefficient improves, and need not be the global one.

    Parameters
    ----------
    X : array, sparse matrix, pandas or polars data frame, or Dask array, of shape (n, p)
        float64 and float32 arrays, memory maps and CSC matrices are read in place. A frame's
        category column becomes one group, with a column ``name=level`` for each level. A Dask
        array stays where it is: a few passes over it bring only the columns that may enter.
    y : array of shape (n,), or a matrix
        For the logistic and probit losses, two labels of any type or proportions in [0, 1]. For the
        multinomial loss, labels, or a column of counts for each class. For counts and the Tweedie
        loss, non-negative numbers; for the gamma loss, positive ones. For the Gaussian loss, one
        column for each response. For the Cox loss, the columns (time, event) or (start, stop,
        event), with 1 for an event and 0 if censored, or scikit-survival's structured array.
    loss : str, NegativeBinomial, Tweedie, Cox or Loss
        The names are "gaussian", "logistic", "multinomial", "poisson", "probit", "gamma" and "cox".
        Gamma has the log link. "cox" has Efron's ties, and never an intercept.
    penalty : Penalty or {"lasso", "ridge", "scad", "mcp"}
    sample_weight : array of shape (n,), optional
        Non-negative. An integer weight is the same as repeating the row.
    offset : array of shape (n,), optional
        Added to the linear predictor, such as the log of an exposure. With K classes or responses
        its shape is (n, K).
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
        The most threads that large passes and products may use. The default is the number of
        available cores, up to 4. The result does not depend on it.
    until : {"eb", "loo", "aic", "bic", "ebic"}, optional
        End with the status "selected" once ``select(until)`` is so far past its best that going on
        is very unlikely to change it. The points up to there are those of the whole path. A path
        on which no coefficient is ever zero, such as ridge's, is not shortened.
    bounds : (lower, upper), optional
        On the coefficients, on the scale of X. Each is a number, one for each column, or None.
        They may not exclude 0.
    strata : array of shape (n,), optional
        For the Cox loss: labels of any type. Each stratum has its own baseline hazard.
    feature_groups : array of shape (p,), optional
        A label for each column. Those of one label enter and leave together, and pay
        P(t, sqrt(K) f rho) for their rank K. With `standardize`, t is the weighted standard
        deviation of their share of the link; otherwise, the Euclidean norm of their coefficients.
    joint : bool
        With several classes or responses, a group has its columns' coefficients for all of them.

    Returns
    -------
    Path
        Its `status` says why it ended. "separation" and "numerical" also issue a `PathWarning`.
    """
    options = dict(locals())
    name = options.pop("until")
    rule = None
    if name is not None:
        rule = DEFAULT_RULE._replace(name=read_choice("until", name, CRITERIA))
    path = quiet_path(**options, rule=rule)
    warn_of_end(points_of(path).solution, "rho")
    return path


def quiet_path(
    X: object,
    y: object,
    *,
    max_active: object,
    rho_min: object,
    progress: object,
    n_threads: object,
    rule: Rule | None = None,
    dispersion: float | None = None,
    is_fixed: bool = False,
    **options: Any,
) -> Path:
    """`fit_path`, without a word on how it ended. It goes on until `rule` has its choice.

    If rho `is_fixed`, it is the fit at `rho_min` that will be used.
    """
    end = read_nonnegative("rho_min", rho_min)
    show, threads = read_flag("progress", progress), _read_threads(n_threads)
    problem = with_row_space(with_passes(read_problem(X, y, **options), show))
    limit = read_max_active(max_active, problem)
    if is_fixed:
        problem = estimated_at(problem, end, max_active=limit, threads=threads)
    problem = estimated_at_choice(problem, max_active=limit, rho_min=end, threads=threads)
    until = None if rule is None else until_selected(problem, rule, dispersion)
    solution = follow(
        problem, show, max_active=limit, rho_min=end, threads=threads, until=until, runners_up=True
    )
    if until is not None:
        solution = with_columns(problem, solution, until.reserves)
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
    bounds: Bounds = None,
    strata: ArrayLike | None = None,
    feature_groups: ArrayLike | None = None,
    joint: bool = False,
) -> Fit:
    """Solve at one rho. The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    rho : float
    start : array like a fit's `coef`, or Fit, optional
        Descend from these coefficients, on the scale of X, instead of following the path. With a
        non-convex penalty that can find another local minimum. Entries that `positive` or an
        infinite `penalty_factor` forbids start at 0, and those beyond a bound start there.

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
        bounds=bounds,
        strata=strata,
        feature_groups=feature_groups,
        joint=joint,
    )
    limit = read_max_active(max_active, problem)
    check_columns(X, start=start)
    problem = with_row_space(with_passes(problem, progress))
    origin = None if start is None else (_read_start(start, problem), None, rho)
    options = {"max_active": limit, "start": origin, "threads": threads}
    problem = estimated_at(problem, rho, **options)
    solution = reach(problem, rho, progress, **options)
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
    bounds: Bounds = None,
    strata: ArrayLike | None = None,
    feature_groups: ArrayLike | None = None,
    joint: bool = False,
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
        bounds=bounds,
        strata=strata,
        feature_groups=feature_groups,
        joint=joint,
    )
    problem = with_passes(problem, progress, eta_end=eta_end)
    problem = estimated_at(problem, rho, max_active=read_max_active(max_active, problem))
    solution = follow_eta(problem, rho, eta_end, max_active, progress, threads)
    warn_of_end(solution, "eta")
    return Path(problem, solution, in_eta=True)


def _read_threads(value: object) -> int:
    if value is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, _DEFAULT_THREADS)
    count = read_count("n_threads", value)
    if count == 0:
        raise ValueError("n_threads must be at least 1, or None")
    return count


def _read_start(start: object, problem: Problem) -> Floats:
    if isinstance(start, Fit):
        check_labels("start", start.feature_names, problem.model.feature_names, "the columns of X")
    values = read_floats("start", start.coef if isinstance(start, Fit) else start)
    shape = problem.model.n_features, problem.model.outputs
    if shape[1] > 1 and values.shape != shape:
        raise ValueError(f"start must have shape {shape}, like coef, but has shape {values.shape}")
    coef = values.ravel() if shape[1] > 1 else flatten("start", values, shape[0], "column")
    coef = problem.symmetry.against_last(coef)
    return np.where(np.isinf(problem.factors), 0, coef.clip(*problem.limits()))
