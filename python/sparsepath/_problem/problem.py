"""The training problem, as it is handed to the core. Each kind of model has a subclass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from sparsepath._core import api
from sparsepath._core.design import ColumnError
from sparsepath._core.scoring import make_scorer
from sparsepath._objective.penalties import Penalty, with_eta
from sparsepath._problem.fit import Fit
from sparsepath._problem.model import Model
from sparsepath._problem.tall import is_worth_reducing, reduce_rows
from sparsepath._support.alignment import Realigned
from sparsepath._support.arguments import (
    Flags,
    Floats,
    Indices,
)
from sparsepath._support.matrix import (
    Matrix,
    name_columns,
    require_finite,
    take_columns,
)

if TYPE_CHECKING:
    from sparsepath._core.api import Solution
    from sparsepath._core.scorer import Scorer


@dataclass(frozen=True, eq=False)
class Problem(Realigned):
    """A validated problem over all of the user's columns or, once restricted, some of them."""

    model: Model
    penalty: Penalty
    standardize: bool
    tol: float

    y: Floats
    weights: Floats  # on the sum scale
    normalizer: float  # the objective has weights / normalizer: their sum for scale="mean", or 1
    offset: Floats

    X: Matrix  # raw; the three arrays below have one entry for each of its columns
    features: Indices  # sorted positions among the user's columns
    factors: Floats
    positive: Flags

    kind: ClassVar[str | None] = "regression"  # in a file; None if no file can hold it

    def restrict(self, columns: Indices) -> Self:
        """The problem over a copy of some columns, given by sorted position in this one."""
        return replace(
            self,
            X=take_columns(self.X, columns),
            features=self.features[columns],
            factors=self.factors[columns],
            positive=self.positive[columns],
        )

    def at_eta(self, eta: float) -> Self:
        """The problem with another member of its penalty's family."""
        return replace(self, penalty=with_eta(self.penalty, eta))

    @property
    def is_centred(self) -> bool:
        """Whether a constant in the link costs nothing: the core's `fit_intercept`."""
        return self.model.has_intercept or self.model.family.relative

    @property
    def n_unpenalized(self) -> int:
        """The coefficients that have no penalty, the intercept included."""
        return int(np.count_nonzero(self.factors == 0)) + self.model.has_intercept

    def counts(self) -> tuple[float, float]:
        """The number of observations, and of the scalars that they hold."""
        return float(self.weights.sum()), float(self.weights.sum())

    def design(self) -> Any:
        """The columns, in the form that the core takes."""
        X = self.X
        return X if isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr, X.shape[0])

    def negative_factors(self) -> Floats:
        """The penalty factor of each coefficient while it is negative."""
        if not self.positive.any():
            return self.factors
        return np.where(self.positive, np.inf, self.factors)

    def solve(self, **options: Any) -> Solution:
        """Run the core with `options`. Its column indices are positions in this problem."""
        X, y, weights, offset = self.design(), self.y, self.weights / self.normalizer, self.offset
        small = None
        if (
            self.model.loss == "gaussian"
            and isinstance(X, np.ndarray)
            and is_worth_reducing(
                X, options.get("max_active", -1), resumed=options.get("start") is not None
            )
        ):
            small = reduce_rows(X, y, weights, offset, self.model.has_intercept)
        if small is not None:
            X, y, weights, offset = small.X, small.y, small.weights, np.zeros(len(small.y))
        if not self.penalty._is_screened:
            options["screening"] = False
        try:
            solution = api.solve(
                X,
                y,
                weights,
                offset,
                self.factors,
                self.negative_factors(),
                loss=self.model.family.kind(self.y),
                penalty=self.penalty._name,
                eta=self.penalty._core_eta,
                fit_intercept=self.is_centred,
                standardize=self.standardize,
                tol=self.tol,
                **options,
            )
        except ColumnError as error:
            raise self.explain(*error.args) from None
        return solution if small is None else small.restore(solution)

    def scorer(self, solution: Solution, strength: float) -> Scorer:
        """For a solution over this problem's columns, with strength * P on the sum scale."""
        family = self.model.family
        return make_scorer(
            self.design(),
            self.y,
            self.weights,
            self.offset,
            self.factors,
            self.positive,
            solution,
            loss=family.kind(self.y),
            penalty=self.penalty._name,
            strength=strength,
            dispersed=family.dispersed,
            fit_intercept=self.is_centred,
            standardize=self.standardize,
        )

    def explain(self, kind: str, columns: list[int]) -> ValueError:
        names = self.model.feature_names
        named = name_columns([int(self.features[j]) for j in sorted(columns) if j >= 0], names)
        if kind == "collinear":
            return ValueError(
                f"the unpenalized {named}{' and the intercept' if -1 in columns else ''} of X are "
                "linearly dependent; drop one, or give it a positive penalty_factor"
            )
        if kind == "not finite":
            require_finite(self.X, names, self.features)
        return ValueError(
            f"the values in {named} of X are too large or too small to work with; "
            "rescale them to a size between 1e-100 and 1e100"
        )

    def point(self, solution: Solution, i: int) -> tuple[Floats, float]:
        """Dense coefficients and intercept at point i, or -1, of a solution of this problem."""
        i %= len(solution["rho"])
        row = slice(*solution["indptr"][i : i + 2])
        coef = np.zeros(len(self.features))
        coef[solution["indices"][row]] = solution["values"][row]
        return coef, float(solution["intercept"][i])

    def make_fit(
        self,
        coef: Floats,
        intercept: float,
        rho: float,
        *,
        criterion: float | None = None,
        chosen_by: str | None = None,
    ) -> Fit:
        """A `Fit` from coefficients of this problem's raw columns."""
        full = np.zeros(self.model.n_features)
        full[self.features] = coef
        return Fit(
            rho=float(rho),
            coef=full,
            intercept=float(intercept),
            active=self.features[(coef != 0) & (self.factors > 0)].astype(np.intp),
            criterion=criterion,
            _penalty=self.penalty,
            _model=self.model,
            _chosen_by=chosen_by,
        )

    def keep(self, solution: Solution, *, restricted: bool) -> Training:
        """What a path needs later. A problem that is `restricted` has only those columns."""
        problem = self if restricted else self.restrict(solution["features"])
        return Training(problem, solution["scale"], solution["n_penalized"])

    def intercepts(self, solution: Solution) -> Floats:
        """Those of the fits at its points."""
        return solution["intercept"]

    @property
    def user_model(self) -> Model:
        """The model in terms of the user's coefficients, which need not be the solver's."""
        return self.model

    @property
    def coordinates(self) -> tuple[str, int]:
        """What the penalty acts on, and how many of those there are."""
        return "coefficient", self.model.n_features

    def coordinate_name(self, j: int) -> str:
        return self.model.feature_name(j)

    def file_entries(self) -> dict[str, Any]:
        """What a file holds for this `kind` alone. The keys are the format's, and so are frozen."""
        return {}


@dataclass(frozen=True, eq=False)
class Training(Realigned):
    """All that a path keeps of its data."""

    problem: Problem  # restricted to the columns that selection may use
    scale: Floats  # of those columns: what standardizing divides by
    n_penalized: int  # usable penalized columns, among all of the user's
