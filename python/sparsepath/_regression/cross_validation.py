"""Choose rho by the error on held-out rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.fit import Fit
from sparsepath._problem.reading import read_problem
from sparsepath._problem.ridge import with_row_space
from sparsepath._problem.run import follow, read_max_active, warn_of_end
from sparsepath._regression.folds import DEFAULT_FOLDS, read_folds
from sparsepath._regression.held_out import HeldOut
from sparsepath._regression.plots import plot_validation
from sparsepath._regression.rounds import Rounds, over_folds, read_jobs, spread
from sparsepath._results.path import Path, points_of
from sparsepath._support.arguments import (
    Floats,
    read_flag,
    read_floats,
    read_nonnegative,
    require,
)
from sparsepath._support.labels import check_rows
from sparsepath._support.warning import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED_FOLDS = 3
_ABOVE_JUMP = 1 + 1e-5  # its two sides may be 1e-6 apart


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CrossValidation:
    """The result of `cross_validate`.

    Attributes
    ----------
    rho : ndarray of shape (m,)
        Decreasing, as far as the path of every fold goes.
    error, standard_error : ndarray of shape (m,)
        The weighted mean deviance of the held-out rows, which for the Gaussian loss is their mean
        squared error, and its standard error over the folds (NaN if there is one fold).
    fold_errors : ndarray of shape (folds, m)
        NaN for a fold whose training rows hold nothing to fit.
    fit_min, fit_1se : Fit
        On all rows: at the least error, and at the largest rho within one standard error of it.
    path : Path
        On all rows.
    """

    rho: Floats
    error: Floats
    standard_error: Floats
    fold_errors: Floats
    fit_min: Fit
    fit_1se: Fit
    path: Path

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the error, a band of one standard error, and both choices of rho."""
        return plot_validation(
            ax, self.rho, self.error, self.standard_error, self.fit_min, self.fit_1se
        )

    def __repr__(self) -> str:
        return (
            f"<CrossValidation {len(self.fold_errors)} folds, least error {self.error.min():.6g} "
            f"at rho={self.fit_min.rho:.4g} ({len(self.fit_min.active)} active), within one "
            f"standard error at rho={self.fit_1se.rho:.4g} ({len(self.fit_1se.active)} active)>"
        )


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
) -> CrossValidation:
    """Estimate the prediction error along a path. Other arguments are those of `fit_path`.

    Each fold is standardized and fitted on its own training rows, with the same penalty per unit
    of weight as the path on all rows. `max_active` and `rho_min` end that path, and the folds
    follow it to the same rho. Without them, or `rho`, a long path ends with the status "selected"
    once the error has clearly risen from its least.

    Parameters
    ----------
    cv : int, splitter or iterable
        A number of shuffled folds, stratified if y has classes, that keep copies of a row
        together; a scikit-learn splitter; or pairs of (train, test) rows. None is the default.
    n_jobs : int, optional
        Folds to fit at once, or -1 for one per core. Needs joblib, whose `parallel_config` is
        obeyed. Threads are the default, and they share X.
    groups : array of shape (n,), optional
        For the splitter.
    random_state : int, generator or None
        Seeds the shuffle when `cv` is a number. With None each call has other folds.
    rho : array, optional
        Where to measure the error. By default 100 values spread evenly in log(rho) over the path.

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
    problem, limit = with_row_space(problem), read_max_active(max_active, problem)
    check_rows(X, groups=groups)
    folds = read_folds(cv, problem, X, y, groups, random_state)
    if asked is not None:
        rho_min = max(rho_min, asked[-1])
    rounds = Rounds(problem, folds, parallel, progress)
    until = rounds if asked is None and max_active is None and rho_min == 0 else None
    solution = follow(problem, progress, max_active=limit, rho_min=rho_min, until=until)
    if solution["status"] != "separation":  # which matters only if the error is least there
        warn_of_end(solution, "rho")
    path = Path(problem, solution)
    if asked is not None:
        points_of(path).read_position(asked[-1])
    if path.status != "selected":
        rounds.run(spread(path.rho, problem.penalty) if asked is None else asked)
    grid, results = rounds.grid, _usable(rounds.outcomes)
    if asked is None and not problem.penalty._is_smooth:
        grid, results = _offer_null(path, grid, results)
    return _summarize(path, grid, results, len(folds))


def _usable(outcomes: list[HeldOut | str]) -> dict[int, HeldOut]:
    """By the fold's number. Tells of those that were left out, or had to leave a column out."""
    results = {i: result for i, result in enumerate(outcomes) if isinstance(result, HeldOut)}
    if not results:
        raise ValueError(f"no fold can be fitted; in the training rows of fold 0: {outcomes[0]}")
    troubles = [
        f"in the training rows of fold {i}: "
        + (results[i].trouble if i in results else f"{outcome}, so the curve is without it")
        for i, outcome in enumerate(outcomes)
        if i not in results or results[i].trouble
    ]
    if troubles:
        more = len(troubles) - _LISTED_FOLDS
        shown = "; ".join(troubles[:_LISTED_FOLDS]) + (f"; and {more} more" if more > 0 else "")
        advice = "give such columns a small positive penalty_factor, or merge rare levels"
        if len(results) < len(outcomes):
            advice = "pass a cv that leaves events in the training rows of every fold"
        warn(f"{shown}. To avoid this, {advice}")
    return results


def _offer_null(
    path: Path, grid: Floats, results: dict[int, HeldOut]
) -> tuple[Floats, dict[int, HeldOut]]:
    """Begin at a rho where every fold has the null model, if no rho of the grid would do.

    That is so if a path begins with a jump, or a fold's ends before the path on all rows begins.
    """
    begins_empty = points_of(path).problem.penalty._is_convex
    if grid[0] == 0 or (begins_empty and all(len(result.errors) for result in results.values())):
        return grid, results
    top = _ABOVE_JUMP * max(grid[0], *(result.top for result in results.values()))
    return np.append(top, grid), {
        i: result._replace(errors=np.append(result.first_error, result.errors))
        for i, result in results.items()
    }


def _read_grid(rho: object) -> Floats:
    values = read_floats("rho", rho)
    if values.ndim != 1 or len(values) == 0:
        raise ValueError("rho must be a flat list of at least one number")
    require("rho", values, values >= 0, "not be negative")
    return np.unique(values)[::-1]


def _summarize(
    path: Path, grid: Floats, numbered: dict[int, HeldOut], folds: int
) -> CrossValidation:
    results, first = list(numbered.values()), min(numbered, key=lambda i: len(numbered[i].errors))
    reached, status = len(numbered[first].errors), numbered[first].status
    if reached == 0:
        raise ValueError(
            f"the path of fold {first} ends above rho = {grid[0]:.6g}, with status {status!r}; "
            "ask for a larger rho"
        )
    fold_errors = np.array([result.errors[:reached] for result in results])
    error, standard_error = over_folds(fold_errors, [result.weight for result in results])
    if len(results) == 1:
        standard_error[:] = np.nan

    best = int(error.argmin())
    simplest = int(np.argmax(error <= error[best] + np.nan_to_num(standard_error[best])))
    cut = f"fold {first} ends with status {status!r}" if reached < len(grid) else None
    if cut is not None and status == "separation":
        cut += f" ({numbered[first].cause}); under the lasso or the elastic net it would go on"
    if cut is None and path.status == "max_active":
        cut = "max_active ends the path"
    elif cut is None and path.status == "complete" and 0 < grid[-1] < grid[0]:
        cut = "rho_min or the given rho ends the path"
    elif cut is None and path.status == "separation":
        cut = f"the path ends with status 'separation': {points_of(path).solution['cause']}"
    failed = [i for i, result in numbered.items() if result.status == "numerical"]
    if failed:
        warn(f"the path of fold {failed[0]} ends with status 'numerical'; the curve is cut short")
    elif cut is not None and best == reached - 1:
        warn(f"the error is least at the last rho, {grid[best]:.6g}, where {cut}")

    def fit(i: int, rule: str) -> Fit:
        how = f"cross-validation over {len(results)} folds ({rule})"
        return replace(path.at(grid[i]), criterion=float(error[i]), _chosen_by=how)

    all_errors = np.full((folds, reached), np.nan)
    all_errors[list(numbered)] = fold_errors
    return CrossValidation(
        rho=grid[:reached].copy(),
        error=error,
        standard_error=standard_error,
        fold_errors=all_errors,
        fit_min=fit(best, "least error"),
        fit_1se=fit(simplest, "one-standard-error rule"),
        path=path,
    )
