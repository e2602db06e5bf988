"""The training problem, as it is handed to the core. Each kind of model has a subclass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from sparsepath._core import api
from sparsepath._core.design import ColumnError
from sparsepath._core.scoring import make_scorer, score_columns
from sparsepath._objective.penalties import Penalty, with_eta
from sparsepath._problem.fit import Fit
from sparsepath._problem.model import Model
from sparsepath._problem.repeats import Repeats, digest_halves, find_repeats
from sparsepath._problem.tall import is_worth_reducing, reduce_rows
from sparsepath._support.alignment import Realigned
from sparsepath._support.arguments import (
    Flags,
    Floats,
    Indices,
)
from sparsepath._support.matrix import (
    Matrix,
    as_dense,
    name_columns,
    require_finite,
    take_columns,
)

if TYPE_CHECKING:
    from sparsepath._core.api import Solution
    from sparsepath._core.scorer import Scorer

_FAR_LINK = 100 * np.log(10)
_LEADING = 0.5  # of the largest move of the link


class UnpenalizedError(ValueError):
    """What the penalty leaves free has no finite, unique fit."""

    def __init__(self, finding: str, advice: str, columns: list[int]) -> None:
        super().__init__(finding, advice, columns)
        self.finding, self.columns = finding, columns

    def __str__(self) -> str:
        return "; ".join(self.args[:2])


class Noise(NamedTuple):
    """How much the data count in a comparison of models."""

    dispersion: float | None  # divides the log-likelihood; None if the evidence is to estimate it
    n: float  # independent observations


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
    binned: ClassVar[bool] = False  # different cases may have the same row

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

    @property
    def nominal_noise(self) -> Noise:
        """As the loss and the weights have it."""
        return Noise(None if self.model.family.dispersed else 1.0, self.counts()[0])

    def design(self) -> Any:
        """The columns, in the form that the core takes."""
        X = self.X
        return X if isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr, X.shape[0])

    def link(self, coef: Floats, intercept: float, rho: float) -> Floats:
        """The linear predictor of each row, from a solution at rho."""
        used = np.flatnonzero(coef)
        product = self.X @ coef if len(used) == len(coef) else self.X[:, used] @ coef[used]
        return np.asarray(product + intercept + self.offset)

    def fitted_columns(self, coef: Floats, rows: Indices) -> Floats | None:
        """Some rows of the columns that a fit uses; None if they are not to be had."""
        used = np.flatnonzero((coef != 0) | (self.factors == 0))
        columns = as_dense(self.X[:, used][rows]).astype(np.float64)
        return (
            np.column_stack([np.ones(len(rows)), columns - columns[0]])
            if self.is_centred
            else columns
        )

    def repeats(self) -> Repeats:
        """Among the rows that have weight."""
        used = self.weights > 0
        X = self.X if used.all() else self.X[np.flatnonzero(used)]
        rows = self.y[used], self.weights[used], self.offset[used]
        return find_repeats(digest_halves(X), *rows, binned=self.binned)

    @property
    def is_series(self) -> bool:
        """Whether the rows are in the order of time or place, so that neighbours may be alike."""
        return False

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
            if (until := options.get("until")) is not None:
                options["until"] = lambda rows, export: until(rows, lambda: small.restore(export()))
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

    def scorer(self, solution: Solution, strength: float, noise: Noise) -> Scorer:
        """For a solution over this problem's columns, with strength * P on the sum scale."""
        return make_scorer(
            self.design(),
            self.y,
            self.weights,
            self.offset,
            self.factors,
            self.positive,
            solution,
            loss=self.model.family.kind(self.y),
            penalty=self.penalty._name,
            strength=strength,
            dispersion=noise.dispersion,
            n=noise.n,
            fit_intercept=self.is_centred,
            standardize=self.standardize,
        )

    def score_columns(self, link: Floats, members: Indices, others: Indices) -> Floats:
        """The z of each of the `others`, if it were to join a fit on the `members`."""
        return score_columns(
            self.design(),
            self.y,
            self.weights,
            np.where(self.weights > 0, link, 0.0),
            members,
            others,
            loss=self.model.family.kind(self.y),
            fit_intercept=self.is_centred,
        )

    def explain(self, kind: str, columns: list[int]) -> ValueError:
        names = self.model.feature_names
        named = name_columns([int(self.features[j]) for j in sorted(columns) if j >= 0], names)
        if kind == "collinear":
            return UnpenalizedError(
                f"the unpenalized {named}{' and the intercept' if -1 in columns else ''} of X are "
                "linearly dependent",
                "drop one, or give it a positive penalty_factor",
                [j for j in sorted(columns) if j >= 0],
            )
        if kind == "not finite":
            require_finite(self.X, names, self.features)
        return ValueError(
            f"the values in {named} of X are too large or too small to work with; "
            "rescale them to a size between 1e-100 and 1e100"
        )

    def separating_columns(self, speeds: dict[int, float]) -> list[int]:
        """Those of the user's columns whose coefficients move the link most as they run off."""
        if self.kind != "regression" or not speeds:
            return []
        columns = np.array(sorted(speeds))
        X = self.X[:, columns][np.flatnonzero(self.weights)]
        high, low = (np.ravel(as_dense(end(axis=0))).astype(np.float64) for end in (X.max, X.min))
        moves = np.array([speeds[j] for j in columns]) * np.where(high > low, high - low, high)
        return [int(j) for j in columns[moves >= _LEADING * moves.max()]]

    def point(self, solution: Solution, i: int) -> tuple[Floats, float]:
        """Dense coefficients and intercept at point i, or -1, of a solution of this problem."""
        i %= len(solution["rho"])
        row = slice(*solution["indptr"][i : i + 2])
        coef = np.zeros(len(self.features))
        coef[solution["indices"][row]] = solution["values"][row]
        return coef, float(solution["intercept"][i])

    def make_fit(self, coef: Floats, intercept: float, rho: float) -> Fit:
        """A `Fit` from coefficients of this problem's raw columns."""
        full = np.zeros(self.model.n_features)
        full[self.features] = coef
        return Fit(
            rho=float(rho),
            coef=full,
            intercept=float(intercept),
            active=self.features[(coef != 0) & (self.factors > 0)].astype(np.intp),
            _penalty=self.penalty,
            _model=self.model,
            _baseline=float(self.baselines(coef[None])[0]),
        )

    def baselines(self, coef: Floats) -> Floats:
        """For each row of `coef`, what is taken from the link before it becomes a response.

        Only ratios of hazards have a meaning, so those of a column such as the calendar year, which
        would underflow, are taken to the mean training row.
        """
        if not self.model.family.relative:
            return np.zeros(len(coef))
        share, used = self.weights / self.weights.sum(), np.flatnonzero(coef.any(axis=0))
        means = coef[:, used] @ (share @ self.X[:, used]) + share @ self.offset
        return np.where(np.abs(means) > _FAR_LINK, means, 0.0)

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
