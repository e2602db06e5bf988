"""Choose rho by the error on held-out rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._cluster.dask_problem import with_passes
from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import Penalty, read_penalty
from sparsepath._problem.problem import Problem
from sparsepath._problem.reading import Bounds, read_problem
from sparsepath._problem.ridge import with_row_space
from sparsepath._problem.run import follow, read_max_active, warn_of_end
from sparsepath._regression.blend import combine, weigh
from sparsepath._regression.curve import CrossValidation, Curve, summarize
from sparsepath._regression.folds import DEFAULT_FOLDS, Fold, read_folds
from sparsepath._regression.held_out import Plan
from sparsepath._regression.rounds import Rounds, read_jobs, spread
from sparsepath._regression.scoring import ScoringLike, read_scoring
from sparsepath._results.negative_binomial import estimated_at_choice
from sparsepath._results.path import Path, points_of
from sparsepath._selection.choice import Choice
from sparsepath._selection.selection import choose_quietly
from sparsepath._support.arguments import (
    Floats,
    read_flag,
    read_floats,
    read_nonnegative,
    require,
)
from sparsepath._support.labels import check_rows
from sparsepath._support.warning import warn


def cross_validate(
    X: object,
    y: ArrayLike,
    *,
    cv: object = DEFAULT_FOLDS,
    n_jobs: int | None = None,
    groups: ArrayLike | None = None,
    random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    rho: ArrayLike | None = None,
    loss: LossLike = "gaussian",
    penalty: Penalty | str | Sequence[Penalty | str] = "lasso",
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
    scoring: ScoringLike = "deviance",
    blend: bool = False,
    bounds: Bounds = None,
    strata: ArrayLike | None = None,
    feature_groups: ArrayLike | None = None,
    joint: bool = False,
) -> CrossValidation:
    """Estimate the prediction error along a path. Other arguments are those of `fit_path`.

    Each fold is standardized and fitted on its own training rows, with the same penalty per unit
    of weight as the path on all rows. `max_active` and `rho_min` end that path, and the folds
    follow it to the same rho. Without them, or `rho`, a long path ends with the status "selected"
    once the error has clearly risen from its least.

    Parameters
    ----------
    cv : int, splitter, array of shape (n,) or iterable
        A number of shuffled folds, stratified if y has classes, that keep copies of a row
        together; a scikit-learn splitter; each row's fold number, or -1 if it is never held out;
        or pairs of (train, test) rows. None is the default.
    n_jobs : int, optional
        Folds to fit at once, or -1 for one per core. Needs joblib, whose `parallel_config` is
        obeyed. Threads are the default, and they share X.
    groups : array of shape (n,), optional
        For the splitter.
    random_state : int, generator or None
        Seeds the shuffle when `cv` is a number. With None each call has other folds.
    rho : array, optional
        Where to measure the error. By default 100 values spread evenly in log(rho) over the path,
        or 40 where ridge on a large sparse X stops early.
    penalty : Penalty, str, or a list of them
        Several are tried on the same folds. `max_active` then limits the sparse ones.
    scoring : {"deviance", "mse", "mae", "auc", "accuracy", "concordance"} or function
        The last three are reported as 1 minus the score. A function takes a fold's y (two classes
        as 0 and 1, more as a column of shares for each), its predicted means and, if there are
        weights, ``sample_weight=``. It returns an error, which is smaller for better.
    blend : bool
        Also give `fit_blend`, a convex combination of each penalty's `fit_min` and of
        ``select()`` on the first sparse penalty's path. For prediction use it with
        ``penalty=["lasso", "ridge"]``.

    Returns
    -------
    CrossValidation
        If a fold's path ends early, by separation say, the curve ends there too. A `PathWarning`
        tells if the error was least at such an end, or at one that `max_active`, `rho_min` or
        `rho` has set. Another tells of a fold that had to leave out an unpenalized column, or had
        nothing to fit.
    """
    rho_min = read_nonnegative("rho_min", rho_min)
    progress = read_flag("progress", progress)
    parallel = read_jobs(n_jobs, streaming=progress)
    asked = None if rho is None else _read_grid(rho)
    blend, penalties = read_flag("blend", blend), _list_penalties(penalty)
    problem = read_problem(
        X,
        y,
        loss=loss,
        penalty=penalties[0],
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
    penalties = [problem.penalty, *map(read_penalty, penalties[1:])]
    sparse = [i for i, each in enumerate(penalties) if not each._is_smooth] or [0]
    problem = with_passes(replace(problem, penalty=penalties[sparse[0]]), progress, penalties)
    limit = read_max_active(max_active, problem)
    problem = estimated_at_choice(problem, max_active=limit, rho_min=rho_min)
    problems = [replace(problem, penalty=each) for each in penalties]
    score = read_scoring(scoring, problem, is_weighted=sample_weight is not None)
    check_rows(X, groups=groups)
    folds = read_folds(cv, problem, X, y, groups, random_state)

    curves: list[Curve] = []
    choice, selected = None, {}
    for i, each in enumerate(map(with_row_space, problems)):
        plan = Plan(score, keeps_links=blend, selects=blend and i == sparse[0])
        rounds = Rounds(each, folds, plan, parallel, progress)
        ends = {
            "max_active": limit if i in sparse else read_max_active(None, each),
            "rho_min": rho_min if asked is None else max(rho_min, asked[-1]),
        }
        may_stop = asked is None and rho_min == 0 and (max_active is None or i not in sparse)
        path = _follow(each, progress, until=rounds if may_stop else None, **ends)
        if asked is not None:
            points_of(path).read_position(asked[-1])
        if blend and i == sparse[0]:
            choice, selected = choose_quietly(points_of(path)), rounds.selected
            rounds.plan = rounds.plan._replace(dispersion=choice.noise.dispersion)
        if path.status != "selected":
            rounds.run(spread(path.rho, each.penalty) if asked is None else asked)
        outcomes = rounds.outcomes
        curves.append(summarize(path, rounds.grid, outcomes, score.title, is_default=asked is None))

    best = min(curves, key=lambda curve: curve.result.error.min())
    for doubt in best.doubts:
        warn(doubt if len(curves) == 1 else f"under {best.result.penalty!r}, {doubt}")
    result = best.result
    if len(curves) > 1:
        result = replace(result, _results=tuple(curve.result for curve in curves))
    if choice is None:
        return result
    return _with_blend(result, problem, folds, curves, sparse[0], choice, selected)


def _list_penalties(penalty: object) -> list[Any]:
    if isinstance(penalty, str | bytes) or not isinstance(penalty, Sequence | np.ndarray):
        return [penalty]
    if len(penalty) == 0:
        raise ValueError("penalty is an empty list; give at least one, such as 'lasso'")
    return list(penalty)


def _follow(problem: Problem, progress: bool, **options: Any) -> Path:
    solution = follow(problem, progress, runners_up=True, **options)
    if solution["status"] != "separation":  # which matters only if the error is least there
        warn_of_end(solution, "rho")
    return Path(problem, solution)


def _with_blend(
    result: CrossValidation,
    problem: Problem,
    folds: list[Fold],
    curves: list[Curve],
    lead: int,
    choice: Choice,
    selected: dict[int, Floats],
) -> CrossValidation:
    """`choice` is from the path of curve `lead`, and `selected` has the links of the folds' own."""
    held = [
        (folds[i], np.array([*(curve.at_best[i] for curve in curves), links]))
        for i, links in selected.items()
        if all(i in curve.at_best for curve in curves)
    ]
    weights, deviance = weigh(problem, held, choice.noise, lead)
    fits = {}
    for i, curve in enumerate(curves):
        name = repr(curve.result.penalty)
        fits[f"{name} [{i}]" if name in fits else name] = curve.result.fit_min
    fits["empirical Bayes"] = choice.fit()
    return replace(
        result,
        fit_blend=combine(problem, fits, weights, deviance, len(held)),
        blend_weights=dict(zip(fits, weights.tolist(), strict=True)),
    )


def _read_grid(rho: object) -> Floats:
    values = read_floats("rho", rho)
    if values.ndim != 1 or len(values) == 0:
        raise ValueError("rho must be a flat list of at least one number")
    require("rho", values, values >= 0, "not be negative")
    return np.unique(values)[::-1]
