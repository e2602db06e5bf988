"""The curve of held-out errors along one path, and the fits that it chooses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparsepath._objective.penalties import Penalty
from sparsepath._problem.fit import Fit
from sparsepath._regression.held_out import HeldOut, Unusable
from sparsepath._regression.plots import plot_validation
from sparsepath._regression.rounds import over_folds
from sparsepath._results.path import Path, points_of
from sparsepath._support.arguments import Floats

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
        The weighted mean of the folds' scores, and its standard error (NaN if there is one fold).
        By default that is the mean deviance, which for the Gaussian loss is the squared error.
    fold_errors : ndarray of shape (folds, m)
        NaN for a fold that has nothing to fit, or nothing to score.
    fit_min, fit_1se : Fit
        On all rows: at the least error, and at the largest rho within one standard error of it.
    path : Path
        On all rows.
    fit_blend : Fit or None
        With ``blend=True``. Its `criterion` is its mean held-out deviance.
    blend_weights : dict or None
        By the name of each member: the penalties in their order, then "empirical Bayes".
    """

    rho: Floats
    error: Floats
    standard_error: Floats
    fold_errors: Floats
    fit_min: Fit
    fit_1se: Fit
    path: Path
    fit_blend: Fit | None = None
    blend_weights: Mapping[str, float] | None = None
    _results: tuple[CrossValidation, ...] = ()
    _title: str = "deviance"

    @property
    def results(self) -> tuple[CrossValidation, ...]:
        """One for each penalty, in their order. The other members are those of the best."""
        return self._results or (self,)

    @property
    def penalty(self) -> Penalty:
        """That of `path`."""
        return points_of(self.path).problem.penalty

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the error, a band of one standard error, and both choices of rho."""
        return plot_validation(
            ax, self.rho, self.error, self.standard_error, self.fit_min, self.fit_1se, self._title
        )

    def __repr__(self) -> str:
        best = f", best with {self.penalty!r}" if len(self.results) > 1 else ""
        return (
            f"<CrossValidation {len(self.fold_errors)} folds{best}, "
            f"least error {self.error.min():.6g} "
            f"at rho={self.fit_min.rho:.4g} ({len(self.fit_min.active)} active), within one "
            f"standard error at rho={self.fit_1se.rho:.4g} ({len(self.fit_1se.active)} active)>"
        )


class Curve(NamedTuple):
    result: CrossValidation
    doubts: list[str]  # for warnings
    at_best: dict[int, Floats]  # each fold's links at the least error, if it has kept them


def _usable(outcomes: list[HeldOut | Unusable]) -> tuple[dict[int, HeldOut], list[str]]:
    """By the fold's number; and a word on those that were left out, or left a column out."""
    results = {i: result for i, result in enumerate(outcomes) if isinstance(result, HeldOut)}
    unusable = {i: result for i, result in enumerate(outcomes) if isinstance(result, Unusable)}
    advice = "give such columns a small positive penalty_factor, or merge rare levels"
    if unusable:
        rows, cause = next(iter(unusable.values()))
        advice = "pass a cv that leaves events in the training rows of every fold"
        if rows == "held-out":
            advice = "use fewer folds, or scoring='deviance'"
        if not results:
            verb = "be fitted" if rows == "training" else f"be scored ({advice})"
            raise ValueError(f"no fold can {verb}; in the {rows} rows of fold 0: {cause}")
    troubles = [
        f"in the training rows of fold {i}: {outcome.trouble}"
        if isinstance(outcome, HeldOut)
        else f"in the {outcome.rows} rows of fold {i}: {outcome.cause}, so the curve is without it"
        for i, outcome in enumerate(outcomes)
        if isinstance(outcome, Unusable) or outcome.trouble
    ]
    more = len(troubles) - _LISTED_FOLDS
    shown = "; ".join(troubles[:_LISTED_FOLDS]) + (f"; and {more} more" if more > 0 else "")
    return results, [f"{shown}. To avoid this, {advice}"] if troubles else []


def _needs_null(path: Path, grid: Floats, results: list[HeldOut]) -> bool:
    """Whether no rho of the grid gives every fold the null model.

    That is so if a path begins with a jump, or a fold's ends before the path on all rows begins.
    """
    penalty = points_of(path).problem.penalty
    if penalty._is_smooth or grid[0] == 0:
        return False
    return not (penalty._is_convex and all(len(result.errors) > 1 for result in results))


def summarize(
    path: Path, grid: Floats, outcomes: list[HeldOut | Unusable], title: str, *, is_default: bool
) -> Curve:
    """A default grid may gain a first rho, at which every fold has the null model."""
    (numbered, doubts), folds, skipped = _usable(outcomes), len(outcomes), 1
    results, first = list(numbered.values()), min(numbered, key=lambda i: len(numbered[i].errors))
    if is_default and _needs_null(path, grid, results):
        top = _ABOVE_JUMP * max(grid[0], *(result.top for result in results))
        grid, skipped = np.append(top, grid), 0
    reached, status = len(numbered[first].errors) - skipped, numbered[first].status
    if reached == 0:
        raise ValueError(
            f"the path of fold {first} ends above rho = {grid[0]:.6g}, with status {status!r}; "
            "ask for a larger rho"
        )
    fold_errors = np.array([result.errors[skipped : skipped + reached] for result in results])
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
        doubts.append(
            f"the path of fold {failed[0]} ends with status 'numerical'; the curve is cut short"
        )
    elif cut is not None and best == reached - 1:
        doubts.append(f"the error is least at the last rho, {grid[best]:.6g}, where {cut}")

    def fit(i: int, rule: str) -> Fit:
        how = f"cross-validation over {len(results)} folds ({rule})"
        how += "" if title == "deviance" else f" of {title}"
        return replace(path.at(grid[i]), criterion=float(error[i]), _chosen_by=how)

    all_errors = np.full((folds, reached), np.nan)
    all_errors[list(numbered)] = fold_errors
    validation = CrossValidation(
        rho=grid[:reached].copy(),
        error=error,
        standard_error=standard_error,
        fold_errors=all_errors,
        fit_min=fit(best, "least error"),
        fit_1se=fit(simplest, "one-standard-error rule"),
        path=path,
        _title=title,
    )
    at_best = {i: r.links[skipped + best] for i, r in numbered.items() if r.links is not None}
    return Curve(validation, doubts, at_best)
