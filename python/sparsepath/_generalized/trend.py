"""Trend filtering: piecewise polynomials whose knots the path finds."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsepath._core.scoring import trend_values
from sparsepath._generalized.dates import Calendar, read_positions
from sparsepath._generalized.generalized import identity_for
from sparsepath._generalized.mapped import MappedProblem, require_one_output
from sparsepath._generalized.results import GeneralizedPath, trace
from sparsepath._generalized.trend_fit import TrendFit, extend, name_positions
from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import Penalty, with_eta
from sparsepath._problem.problem import Problem, Training
from sparsepath._problem.reading import read_problem
from sparsepath._problem.repeats import Repeats, digest_halves, find_repeats
from sparsepath._support.arguments import (
    Floats,
    Indices,
    as_array,
    read_count,
    read_number,
)
from sparsepath._support.labels import check_rows

if TYPE_CHECKING:
    from sparsepath._core.api import Solution

HIGHEST_DEGREE = 3
_AUTOMATIC_KNOTS = 500  # a path stores every knot at every point, so a whole one is quadratic in n
_SPACING_RANGE = 1e30  # a power of degree 3 must leave room to be squared


class TrendColumns(NamedTuple):
    """Columns of the falling factorial basis, as the core takes them."""

    x: Floats  # the distinct positions, increasing
    degree: int
    position: NDArray[np.int32]  # of each row; increasing
    indices: NDArray[np.int32]  # in the basis: 1 to degree are polynomials, and the rest knots


@dataclass(frozen=True, eq=False)
class TrendProblem(MappedProblem):
    """Its rows are the observations that have weight, sorted by position. X has no columns."""

    columns: TrendColumns
    observed: Floats  # the position of each of the user's observations
    calendar: Calendar | None = None  # if those are dates

    kind = "trend"

    def restrict(self, columns: Indices) -> Self:
        return replace(
            self,
            columns=self.columns._replace(indices=self.columns.indices[columns]),
            features=self.features[columns],
            factors=self.factors[columns],
            positive=self.positive[columns],
        )

    def _columns(self) -> TrendColumns:
        return self.columns

    def keep(self, solution: Solution, *, restricted: bool) -> Training:
        """Columns cost nothing to keep, and selection may move a knot to any of them."""
        return Training(self, np.ones(len(self.features)), solution["n_penalized"])

    @property
    def coordinates(self) -> tuple[str, int]:
        order = ("1st", "2nd", "3rd", "4th")[self.columns.degree]
        return f"{order} difference of the trend", self.rows

    def coordinate_name(self, j: int) -> str:
        return f"at {name_positions(self._knots(np.array([j])))[0]}"

    @property
    def sliding_knots(self) -> Callable[[Indices], Any] | None:
        return self._knots if self.columns.degree else None

    def _knots(self, rows: Indices) -> Any:
        """The position, or date, of each of these rows of the difference matrix."""
        x = self.columns.x[rows + self.columns.degree]
        return x if self.calendar is None else self.calendar.dates(x)

    def intercepts(self, solution: Solution) -> Floats:
        return np.broadcast_to(0.0, solution["rho"].shape)

    def file_entries(self) -> dict[str, Any]:
        x, degree, position, _ = self.columns
        own = {"degree": degree, "x": x, "x_of_row": position, "x_observed": self.observed}
        dates = {} if self.calendar is None else {"calendar": asdict(self.calendar)}
        return super().file_entries() | own | dates

    @property
    def is_series(self) -> bool:
        return True

    def fitted_columns(self, coef: Floats, rows: Indices) -> None:
        return None

    def repeats(self) -> Repeats:
        halves = digest_halves(self.columns.position[:, None].astype(np.float64))
        return find_repeats(halves, self.y, self.weights, self.offset, binned=True)

    def link(self, coef: Floats, intercept: float, rho: float) -> Floats:
        return self._values(coef, intercept, rho)[self.columns.position] + self.offset

    def _values(self, coef: Floats, intercept: float, rho: float) -> Floats:
        """The trend at each distinct position."""
        return trend_values(
            self.columns,
            self.y,
            self.weights / self.normalizer,
            self.offset,
            self.factors,
            coef,
            intercept,
            loss=self.model.family.kind(self.y),
            penalty=self.penalty._kind,
            rho=rho,
            eta=self.penalty._core_eta,
        )

    def make_fit(self, coef: Floats, intercept: float, rho: float) -> TrendFit:
        values = self._values(coef, intercept, rho)
        (x, degree, _, _), common = self.columns, self.fit_fields(coef, rho)
        nearest = np.minimum(np.searchsorted(x, self.observed), len(x) - 1)
        fitted, weightless = values[nearest], x[nearest] != self.observed
        fitted[weightless] = extend(x, values, common["active"], degree, self.observed[weightless])
        return TrendFit(
            coef=fitted,
            intercept=0.0,
            degree=degree,
            _calendar=self.calendar,
            _positions=x,
            _values=values,
            _jumps=coef[(coef != 0) & (self.factors > 0)],
            **common,
        )


def trend_filter(
    y: ArrayLike,
    x: ArrayLike | None = None,
    *,
    degree: int = 1,
    loss: LossLike = "gaussian",
    penalty: Penalty | str = "lasso",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    scale: Literal["mean", "sum"] = "mean",
    max_active: int | Literal["auto"] | None = "auto",
    rho_min: float = 0.0,
    rho: float | None = None,
    eta_end: float | None = None,
    tol: float = 1e-8,
    progress: bool = False,
) -> GeneralizedPath[TrendFit]:
    """Follow the path of a piecewise polynomial fit, from one polynomial to ever more knots.

    At each rho it minimizes, over the trend's values beta at the distinct positions::

        sum_i w_i loss(y_i, beta(x_i) + offset_i) + sum_j P(|(D beta)_j|, rho)

    where D is the `difference_matrix` of order degree + 1. An event takes O(n) time. The arguments
    not listed here are those of `fit_path`.

    Parameters
    ----------
    y : array of shape (n,)
    x : array of shape (n,), optional
        The positions, 0 to n - 1 by default. They may be uneven, unsorted and repeated.
        Dates and durations count in days, and the fit then gives and takes dates too.
        Observations of weight 0 are left out, and the trend is then evaluated at them.
    degree : {0, 1, 2, 3}
        0 is the fused lasso.
    max_active : int, "auto" or None
        The most knots. "auto" is 500, or no limit if the penalty makes nothing zero, at
        either end of a path in eta.
    rho, eta_end : float, optional
        Give both to follow eta at a fixed rho instead, as `fit_eta_path` does.

    Returns
    -------
    GeneralizedPath
        Of `TrendFit`, which has the fitted values in `coef`, and lists its `knots`.
    """
    degree = read_count("degree", degree)
    if degree > HIGHEST_DEGREE:
        raise ValueError(
            f"degree must be at most {HIGHEST_DEGREE}, but is {degree}; for a short signal, pass a "
            "difference_matrix of any order to fit_generalized_path"
        )
    check_rows(None, y=y, x=x, sample_weight=sample_weight, offset=offset)
    problem = read_problem(
        identity_for(y),
        as_array("y", y),  # without the labels that are checked above
        loss=loss,
        penalty=penalty,
        sample_weight=sample_weight,
        offset=offset,
        penalty_factor=None,
        positive=False,
        fit_intercept=False,
        standardize=False,
        scale=scale,
        tol=tol,
    )
    require_one_output(problem)
    if isinstance(max_active, str) and max_active == "auto":
        max_active = _AUTOMATIC_KNOTS if _stays_sparse(problem.penalty, eta_end) else None
    return trace(
        _arrange(problem, *_read_positions(x, len(problem.y)), degree),
        max_active=max_active,
        rho_min=rho_min,
        rho=rho,
        eta_end=eta_end,
        progress=progress,
    )


def _stays_sparse(penalty: Penalty, eta_end: object) -> bool:
    """Whether the penalty makes differences zero at both ends of the path."""
    ends = [penalty]
    if eta_end is not None:
        with suppress(ValueError):  # `trace` explains
            ends.append(with_eta(penalty, read_number("eta_end", eta_end)))
    return not any(end._is_smooth for end in ends)


def _read_positions(x: object, n: int) -> tuple[Floats, Calendar | None]:
    if x is None:
        return np.arange(n, dtype=np.float64), None
    positions, calendar = read_positions("x", x)
    if positions.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"x must have one position per value of y ({n}), but has shape {positions.shape}"
        )
    given = as_array("x", x)
    if given.dtype.kind in "iu" and len(np.unique(given)) > len(np.unique(positions)):
        raise ValueError(
            "x holds integers so large that different ones become equal as floats; "
            "subtract the smallest"
        )
    return positions.ravel(), calendar


def _arrange(
    problem: Problem, observed: Floats, calendar: Calendar | None, degree: int
) -> TrendProblem:
    """Sort the rows, and number the columns: the rows of D, and then the polynomials."""
    kept = np.flatnonzero(problem.weights)
    kept = kept[np.argsort(observed[kept], kind="stable")]
    x, position = np.unique(observed[kept], return_inverse=True)
    m, rows = len(x), len(x) - degree - 1
    if rows < 0:
        raise ValueError(
            f"a trend of degree {degree} needs at least {degree + 1} distinct positions with "
            f"positive weight, but there {'is' if m == 1 else 'are'} {m}"
        )
    # At degree 0 only the order matters.
    if degree and (x[-1] / 2 - x[0] / 2 > _SPACING_RANGE or np.diff(x).min() < 1 / _SPACING_RANGE):
        raise ValueError(
            f"the distances between positions must lie between {1 / _SPACING_RANGE:g} and "
            f"{_SPACING_RANGE:g}; rescale x"
        )
    indices = np.roll(np.arange(1, m, dtype=np.int32), -degree)
    return problem.recast(
        TrendProblem,
        model=replace(problem.model, n_features=m - 1, has_intercept=True),
        y=problem.y[kept],
        weights=problem.weights[kept],
        offset=problem.offset[kept],
        X=np.empty((len(kept), 0)),
        features=np.arange(m - 1, dtype=np.int32),
        factors=(indices > degree).astype(np.float64),
        positive=np.zeros(m - 1, np.bool_),
        outer=problem.model,
        rows=rows,
        columns=TrendColumns(x, degree, position.astype(np.int32), indices),
        observed=observed,
        calendar=calendar,
    )
