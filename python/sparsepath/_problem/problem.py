"""The training problem: read once from the user's arguments, then handed to the core."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sparsepath._core import api
from sparsepath._core.design import ColumnError
from sparsepath._core.scorer import Scorer
from sparsepath._objective.losses import RESPONSE_LIMIT, family_of, read_loss
from sparsepath._objective.penalties import Penalty, read_penalty, with_eta
from sparsepath._problem.fit import Fit
from sparsepath._problem.model import Model
from sparsepath._problem.tall import is_worth_reducing, reduce_rows
from sparsepath._support.alignment import Realigned
from sparsepath._support.arguments import (
    Flags,
    Floats,
    Indices,
    read_choice,
    read_flag,
    read_number,
    read_vector,
    require,
)
from sparsepath._support.matrix import (
    Matrix,
    Names,
    name_columns,
    read_matrix,
    require_finite,
    take_columns,
)

if TYPE_CHECKING:
    from sparsepath._core.api import Solution
    from sparsepath._generalized.knot_search import TrendScorer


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
            raise self._explain(*error.args) from None
        return solution if small is None else small.restore(solution)

    def scorer(self, rows: Solution, dispersed: bool) -> Scorer | TrendScorer:
        """What scores the points of `rows`, a solution over this problem's columns."""
        return Scorer(
            self.design(),
            self.y,
            self.weights,
            self.offset,
            self.factors,
            self.positive,
            rows,
            loss=self.model.family.kind(self.y),
            dispersed=dispersed,
            fit_intercept=self.is_centred,
            standardize=self.standardize,
        )

    def _explain(self, kind: str, columns: list[int]) -> ValueError:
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


@dataclass(frozen=True, eq=False)
class Training(Realigned):
    """All that a path keeps of its data."""

    problem: Problem  # restricted to the columns that were ever active
    center: Floats  # of those columns: standardized is (x - center) / scale
    scale: Floats
    n_penalized: int  # usable penalized columns, among all of the user's
    deviance: Floats  # at each stored point, under weights / normalizer
    null_deviance: float


def read_problem(
    X: object,
    y: object,
    *,
    loss: object,
    penalty: object,
    sample_weight: object,
    offset: object,
    penalty_factor: object,
    positive: object,
    fit_intercept: object,
    standardize: object,
    scale: object,
    tol: object,
) -> Problem:
    """Validate the arguments that every way of fitting shares. Only X stays the caller's."""
    loss = read_loss(loss)
    penalty = read_penalty(penalty)
    fit_intercept = read_flag("fit_intercept", fit_intercept) and not family_of(loss).relative
    standardize = read_flag("standardize", standardize)
    scale = read_choice("scale", scale, ("mean", "sum"))
    tol = read_tol(tol)

    matrix, names = read_matrix(X)
    n, p = matrix.shape
    if n == 0 or p == 0:
        raise ValueError(f"X has no {'rows' if n == 0 else 'columns'}: its shape is {(n, p)}")
    _require_column_order("penalty_factor", penalty_factor, names)
    _require_column_order("positive", positive, names)
    weights = _read_weights(sample_weight, n)
    response, classes = family_of(loss).read_response(y, weights > 0)
    return Problem(
        model=Model(loss, p, names, classes, fit_intercept, has_offset=offset is not None),
        penalty=penalty,
        standardize=standardize,
        tol=tol,
        y=response,
        weights=weights,
        normalizer=float(weights.sum()) if scale == "mean" else 1.0,
        offset=_read_offset(offset, n),
        X=matrix,
        features=np.arange(p, dtype=np.int32),
        factors=_read_factors(penalty_factor, p),
        positive=_read_positive(positive, p),
    )


def read_tol(value: object) -> float:
    tol = read_number("tol", value)
    if not 0 < tol < 1:
        raise ValueError(f"tol must lie strictly between 0 and 1, but is {tol:g}")
    return tol


def _require_column_order(name: str, value: object, columns: Names) -> None:
    """Values are matched to columns by position, so a series must not say otherwise."""
    if columns is not None and hasattr(value, "iloc"):
        labels = tuple(map(str, value.index))  # type: ignore[attr-defined]
        if labels != columns and sorted(labels) == sorted(columns):
            raise ValueError(
                f"{name} has the columns of X in another order; pass {name}[X.columns]"
            )


def _read_weights(value: object, n: int) -> Floats:
    if value is None:
        return np.ones(n)
    weights = read_vector("sample_weight", value, n, "row")
    require("sample_weight", weights, weights >= 0, "not be negative")
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not 0 < total < np.inf:
        found = "every weight is zero" if total == 0 else f"it is {total:g}"
        raise ValueError(f"sample_weight must have a positive, finite sum, but {found}")
    return weights


def _read_offset(value: object, n: int) -> Floats:
    if value is None:
        return np.zeros(n)
    offset = read_vector("offset", value, n, "row")
    require("offset", offset, np.abs(offset) <= RESPONSE_LIMIT, f"be within +-{RESPONSE_LIMIT:g}")
    return offset


def _read_factors(value: object, p: int) -> Floats:
    if value is None:
        return np.ones(p)
    factors = read_vector("penalty_factor", value, p, "column", finite=False)
    require("penalty_factor", factors, factors >= 0, "be 0, positive or inf")
    return factors


def _read_positive(value: object, p: int) -> Flags:
    if isinstance(value, bool):
        return np.full(p, value)
    flags = read_vector("positive", value, p, "column")
    require("positive", flags, (flags == 0) | (flags == 1), "hold only True and False")
    return flags.astype(np.bool_)
