"""The fits and the paths of a `MappedProblem`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sparsepath._generalized.mapped import MOST_DENSE_ENTRIES, MappedProblem
from sparsepath._generalized.plots import plot_knots
from sparsepath._objective.penalties import ElasticNet, Power
from sparsepath._problem.faults import UnpenalizedError
from sparsepath._problem.fit import Fit
from sparsepath._problem.model import Kind
from sparsepath._problem.run import (
    follow,
    follow_eta,
    read_max_active,
    warn_of_end,
)
from sparsepath._results.negative_binomial import estimated_at, estimated_at_choice
from sparsepath._results.path import Path
from sparsepath._selection.criteria import CriterionName, ModelPrior
from sparsepath._support.arguments import (
    Floats,
    Indices,
    read_flag,
    read_nonnegative,
    read_number,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GeneralizedFit(Fit):
    """A `Fit` whose penalty is on V beta and W beta.

    `coef` is beta. `active` numbers the rows that are penalized at this fit: those of V with
    V beta != 0 and, counting on from there, those of W with W beta > 0.
    """

    _row_values: Floats  # V beta and W beta, with exact zeros
    _identity: bool = False  # fitted with X=None

    def predict(
        self,
        X: object = None,
        *,
        offset: ArrayLike | None = None,
        kind: Kind = "response",
    ) -> Floats:
        """As `Fit.predict`. A model that was fitted with ``X=None`` can predict with it too."""
        if X is None and not self._identity:
            raise TypeError("predict needs X, since the model was fitted with one")
        X = sparse.identity(len(self.coef), format="csc") if X is None else X
        return super().predict(X, offset=offset, kind=kind)

    def summary(self) -> str:
        """The model, how it was chosen, and a table of what it found."""
        lines = self._heading()
        lines.append(f"Active rows of the penalty: {len(self.active)} of {len(self._row_values)}")
        rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, values, widths[1:])]).rstrip()
            for name, *values in rows
        ]
        return "\n".join([*lines, "", *table])

    def _table(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("feature", "coefficient")]
        if self._model.has_intercept:
            rows.append((self._model.unused_name("(intercept)"), f"{self.intercept:.6g}"))
        return rows + [
            (self._model.feature_name(j), f"{value:.6g}") for j, value in enumerate(self.coef)
        ]

    @property
    def _coordinates(self) -> Floats:
        return self._row_values

    def _coefficient_names(self, indices: Indices) -> list[str]:
        return [self._model.feature_name(j) for j in indices]

    def __repr__(self) -> str:
        criterion = "" if self.criterion is None else f", criterion={self.criterion:.6g}"
        return (
            f"<{type(self).__name__} {self._model.loss}, {self._penalty!r}, rho={self.rho:.6g}, "
            f"{len(self.active)} of {len(self._row_values)} rows active{criterion}>"
        )


FitType = TypeVar("FitType", bound=GeneralizedFit, covariant=True)


class GeneralizedPath(Path, Generic[FitType]):
    """A `Path` from `fit_generalized_path`, `trend_filter` or `additive_trend_filter`.

    Coefficients are those of its fits. The `feature` of an event is a row of the penalty.
    """

    @cached_property
    def coef(self) -> sparse.csr_array[np.float64, tuple[int, int]]:
        """The `coef` of the fit at each stored point. It is seldom sparse, and made on demand."""
        entries = len(self.rho) * len(self._fit(0).coef)
        if entries > MOST_DENSE_ENTRIES:
            raise ValueError(
                f"coef would hold {entries:,} numbers, but the limit is {MOST_DENSE_ENTRIES:,}; "
                "use at(rho).coef for the values of rho that you need"
            )
        return sparse.csr_array(np.array([self._fit(i).coef for i in range(len(self.rho))]))

    def at(self, rho: float) -> FitType:
        """As `Path.at`."""
        return cast("FitType", super().at(rho))

    def predict(
        self,
        X: object = None,
        rho: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        kind: Kind = "response",
    ) -> Floats:
        """Predict as the path's fits do, at one rho, at several, or at every stored point.

        The result has a column for each rho, unless `rho` is one number.
        """
        if rho is None:
            fits = map(self._fit, range(len(self.rho)))
        else:
            asked = self._points.read_positions(rho)
            if asked.ndim == 0:
                return self.at(float(asked)).predict(X, offset=offset, kind=kind)
            if asked.size == 0:
                return self._fit(0).predict(X, offset=offset, kind=kind)[:, None][:, :0]
            fits = map(self.at, asked)
        return np.column_stack([fit.predict(X, offset=offset, kind=kind) for fit in fits])

    def select(
        self,
        name: CriterionName = "eb",
        *,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        dispersion: float | Literal["auto"] = "auto",
    ) -> FitType:
        """As `Path.select`.

        A one-sided penalty has no proper prior, and so no ``criterion("eb")``. Rows of W are
        refitted under the two-sided one, and may take either sign.

        The knots of a trend may also move to where the path had none.
        """
        fit = super().select(name, model_prior=model_prior, refit=refit, dispersion=dispersion)
        return cast("FitType", fit)

    def _check_criterion(self, name: str, *, refit: bool) -> None:
        """Refuse the criteria that would take the free side of a row of W for a penalized one."""
        problem = self._mapped
        if np.array_equal(problem.factors, problem.negative_factors()):
            return
        if name == "eb" and (not refit or problem.penalty._is_smooth):
            raise ValueError(
                "a one-sided penalty has no proper prior, so its points have no marginal "
                "likelihood; under a sparse penalty, select() scores its supports under the "
                "two-sided prior"
            )
        if name != "eb" and isinstance(problem.penalty, ElasticNet | Power) and self.eta.max() > 1:
            raise ValueError(
                "degrees of freedom are not available for rows of W under a strictly convex "
                "penalty; use the lasso or a non-convex one"
            )

    def _plot(self, ax: object, fit: Fit | None, count: int, standardized: bool | None) -> Axes:
        place = self._mapped.sliding_knots
        if place is None or standardized is not None:
            return super()._plot(ax, fit, count, standardized)
        return plot_knots(self._points, ax, fit, place)

    def _describe_end(self) -> tuple[str, str]:
        problem = self._mapped
        count = len(problem.fit_fields(self._points.coefficients(-1)[0], 0)["active"])
        return f"GeneralizedPath {problem.model.loss}", f"{count} of {problem.rows} rows active"

    def _coefficient_names(self, indices: Indices) -> list[str]:
        return self._fit(0)._coefficient_names(indices)

    @property
    def _mapped(self) -> MappedProblem:
        return cast("MappedProblem", self._training.problem)

    def _fit(self, i: int) -> FitType:
        return cast("FitType", self._points.fit(i))


def trace(
    problem: MappedProblem,
    *,
    max_active: object,
    rho_min: object,
    rho: object,
    eta_end: object,
    progress: object,
    saturate: bool = True,
) -> GeneralizedPath[Any]:
    """The path in rho, or in eta if `rho` and `eta_end` are given. Called by a public function."""
    end, show = read_nonnegative("rho_min", rho_min), read_flag("progress", progress)
    if (rho is None) != (eta_end is None):
        raise ValueError(
            "rho and eta_end go together: they ask for a path in eta at a fixed rho. "
            "For the fit at one rho, pass rho_min=rho and call at(rho)"
        )
    if rho is not None and end > 0:
        raise ValueError("rho_min has no meaning for a path in eta")
    try:
        if rho is None:
            limit = read_max_active(max_active, problem)
            problem = estimated_at_choice(problem, max_active=limit, rho_min=end, saturate=saturate)
            solution = follow(problem, show, max_active=limit, rho_min=end, saturate=saturate)
        else:
            level, eta = read_nonnegative("rho", rho), read_number("eta_end", eta_end)
            problem = estimated_at(problem, level, max_active=read_max_active(max_active, problem))
            solution = follow_eta(problem, level, eta, max_active, show)
    except UnpenalizedError:
        raise ValueError(
            "separation: a fit that the penalty leaves free (a polynomial, or a shape that W "
            "allows) separates y, so there is no finite solution at any rho. Lower the degree, or "
            "move y slightly off its bounds: a monotone fit cannot begin with a 0"
        ) from None
    warn_of_end(solution, "rho" if rho is None else "eta")
    return GeneralizedPath(problem, solution, in_eta=rho is not None)
