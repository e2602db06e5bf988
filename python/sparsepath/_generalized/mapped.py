"""Problems that are solved in the penalized quantities, and reported in the user's coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sparsepath._objective.losses import LossLike
from sparsepath._problem.model import Model
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import Floats, Indices

# The change of variables holds about eight dense matrices of p x p, and four of n x p.
MOST_COEFFICIENTS, MOST_DENSE_ENTRIES = 5_000, 100_000_000


def require_one_output(problem: Problem) -> None:
    if problem.model.outputs > 1:
        raise ValueError(
            "a generalized penalty needs one response or two classes, but y has "
            f"{problem.model.outputs} under the {problem.model.loss} loss; fit each by itself"
        )


def require_room(problem: Problem, coefficients: int, what: str, advice: str) -> None:
    """Refuse a problem that is too large to be made dense, unless X is as large already."""
    n = len(problem.y)
    given = problem.X.size if isinstance(problem.X, np.ndarray) else 0
    if coefficients > MOST_COEFFICIENTS:
        found = f"its limit is {MOST_COEFFICIENTS:,} {what}, but there are {coefficients:,}"
    elif n * coefficients > max(given, MOST_DENSE_ENTRIES):
        found = (
            f"its limit is {MOST_DENSE_ENTRIES:,} for the rows times the {what}, but there are "
            f"{n:,} x {coefficients:,}"
        )
    else:
        return
    raise ValueError(f"the method is dense, and {found}; {advice}")


@dataclass(frozen=True, eq=False)
class MappedProblem(Problem):
    """A problem whose first `rows` columns belong to the rows of V and W; the rest are free."""

    outer: Model  # in terms of the user's coefficients
    rows: int

    def with_loss(self, loss: LossLike) -> Self:
        return replace(super().with_loss(loss), outer=replace(self.outer, loss=loss))

    def fit_fields(self, coef: Floats, rho: float) -> dict[str, Any]:
        """What every kind of fit holds, but for the coefficients."""
        penalized = np.where(coef < 0, self.negative_factors(), self.factors) > 0
        row_values, is_row = np.zeros(self.rows), self.features < self.rows
        row_values[self.features[is_row]] = coef[is_row]
        return {
            "rho": float(rho),
            "active": self.features[(coef != 0) & penalized].astype(np.intp),
            "_penalty": self.penalty,
            "_model": self.outer,
            "_row_values": row_values,
            **self.survival_fields(coef),
        }

    @property
    def user_model(self) -> Model:
        return self.outer

    @property
    def coordinates(self) -> tuple[str, int]:
        return "value of the penalty's row", self.rows

    def coordinate_name(self, j: int) -> str:
        return f"row {j}"

    @property
    def sliding_knots(self) -> Callable[[Indices], Any] | None:
        """The places of rows, if a path's picture shows those rather than their values."""
        return None

    def file_entries(self) -> dict[str, Any]:
        return {"n_rows": self.rows, "n_columns": self.model.n_features}
