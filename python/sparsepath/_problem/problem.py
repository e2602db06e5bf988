"""The training problem, as it is handed to the core. Each kind of model has a subclass."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from sparsepath._core import api
from sparsepath._core.design import ColumnError
from sparsepath._core.scoring import group_dimensions, is_proper, make_scorer, score_columns
from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import Penalty, with_eta
from sparsepath._objective.survival import count_subjects
from sparsepath._problem.cells import Cells, Symmetry, products, rank_classes, sources
from sparsepath._problem.faults import dependence, name_sources, out_of_range
from sparsepath._problem.fit import Fit
from sparsepath._problem.groups import LARGE_GROUP, Grouping, in_order_of_appearance, link_sizes
from sparsepath._problem.hazard import estimate_hazard, mean_links, origins
from sparsepath._problem.model import Intercept, Model
from sparsepath._problem.repeats import Digests, Repeats, digest_halves, find_repeats
from sparsepath._problem.solution import sample_points
from sparsepath._problem.tall import is_worth_reducing, reduce_rows
from sparsepath._support.alignment import Realigned
from sparsepath._support.arguments import Flags, Floats, Indices
from sparsepath._support.matrix import Matrix, as_dense, take_columns

if TYPE_CHECKING:
    from sparsepath._core.api import Solution
    from sparsepath._core.scorer import Scorer

P = TypeVar("P", bound="Problem")

_ROUNDING = 1e-15


def core_columns(X: Matrix) -> Any:
    return X if isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr, X.shape[0])


class Noise(NamedTuple):
    """How much the data count in a comparison of models."""

    dispersion: float | None  # divides the log-likelihood; None if the evidence is to estimate it
    n: float  # independent observations


@dataclass(frozen=True, eq=False)
class Problem(Realigned):
    """A validated problem over all of the user's columns or, once restricted, some of them.

    With several outputs, y, the offset and a link have a column for each, and "columns" are cells.
    """

    model: Model
    penalty: Penalty
    standardize: bool
    tol: float

    y: Floats
    weights: Floats  # on the sum scale
    normalizer: float  # the objective has weights / normalizer: their sum for scale="mean", or 1
    offset: Floats

    X: Matrix  # raw; the arrays below have one entry for each of its columns
    features: Indices  # sorted positions among the user's columns
    factors: Floats
    positive: Flags
    # Rows of the lower and the upper ones, unless `positive` says it all.
    bounds: Floats | None = field(default=None, kw_only=True)
    # Some points of the path, if a group is large. Selection keeps that group within their span.
    directions: Floats | None = field(default=None, kw_only=True)

    kind: ClassVar[str | None] = "regression"  # in a file; None if no file can hold it
    binned: ClassVar[bool] = False  # different cases may have the same row

    def recast(self, kind: type[P], **changes: Any) -> P:
        """As one of another class, with the fields that the two share, but for `changes`."""
        shared = {own.name for own in fields(self)} & {own.name for own in fields(kind)}
        return kind(**{name: getattr(self, name) for name in shared} | changes)

    def restrict(self, columns: Indices) -> Self:
        """The problem over a copy of some columns, given by sorted position in this one."""
        own = columns if self.model.outputs == 1 else np.unique(self.sources[columns])
        return replace(self, X=take_columns(self.X, own), **self.entries(columns))

    def entries(self, columns: Indices | slice) -> dict[str, Any]:
        """Those of the fields that have one for each column."""
        found = {name: getattr(self, name)[columns] for name in ("features", "factors", "positive")}
        for name in "bounds", "directions":
            rows = getattr(self, name)
            found[name] = None if rows is None else np.ascontiguousarray(rows[:, columns])
        return found

    @property
    def sources(self) -> Indices:
        """The column of X that each coefficient multiplies."""
        outputs = self.model.outputs
        return np.arange(len(self.features)) if outputs == 1 else sources(self.features, outputs)

    @property
    def labels(self) -> Indices:
        """A number for each coefficient, which those of one group share."""
        model = self.model
        if not model.has_groups:
            return self.features
        if model.outputs == 1:
            return model.group_numbers(self.features)
        columns, output = np.divmod(self.features, model.outputs)
        numbers = model.group_numbers(columns)
        return numbers if model.joint else numbers * model.outputs + output

    def count_groups(self, columns: Indices | Flags) -> int:
        labels = self.labels[columns]
        return len(np.unique(labels) if self.model.has_groups else labels)

    def whole_groups(self, columns: Indices) -> Indices:
        """These columns and, for groups, all that go with them, in order."""
        if not self.model.has_groups:
            return columns
        labels = self.labels
        return np.flatnonzero(np.isin(labels, labels[columns]))

    @cached_property
    def dimensions(self) -> Indices:
        """That of each coefficient's group: the rank of its columns, for all of its outputs."""
        options = {"loss": self._core_loss(), "fit_intercept": self.is_centred}
        return group_dimensions(self._grouped(self._columns()), self.y, self.weights, **options)

    def group_sizes(self, columns: Indices, coef: Floats, *, standardized: bool) -> Floats:
        """The t of the group of these columns, for each row of their coefficients."""
        if not standardized:
            return np.asarray(np.linalg.norm(coef, axis=1))
        output, squares = self.features[columns] % self.model.outputs, np.zeros(len(coef))
        for own in (output == k for k in np.unique(output)):
            X = self.X[:, self.sources[columns[own]]]
            squares += link_sizes(X, self.weights, coef[:, own], centred=self.is_centred) ** 2
        return np.sqrt(squares)

    @property
    def has_prior(self) -> bool:
        """Whether the penalty has one that is known to integrate, over its groups too."""
        name = self.penalty._name
        return is_proper(name) and (isinstance(name, str) or not self.model.has_groups)

    @property
    def symmetry(self) -> Symmetry:
        free = self.features[:0]
        if self.model.loss == "multinomial":
            free = self.features[(self.negative_factors() == 0) & (self.positive_factors() == 0)]
        return Symmetry(free, self.model.n_features, self.model.outputs)

    def with_loss(self, loss: LossLike) -> Self:
        return replace(self, model=replace(self.model, loss=loss))

    def at_eta(self, eta: float) -> Self:
        """The problem with another member of its penalty's family."""
        return replace(self, penalty=with_eta(self.penalty, eta))

    @property
    def is_centred(self) -> bool:
        """Whether a constant in the link costs nothing: the core's `fit_intercept`."""
        return self.model.has_intercept or self.model.family.relative

    @cached_property
    def n_unpenalized(self) -> int:
        """The coefficients that have no penalty, the intercepts included."""
        free = np.flatnonzero(self.factors == 0)
        count = len(free)
        if count and self.model.has_groups:
            own = self.restrict(free)
            count = int(own.dimensions[np.unique(own.labels, return_index=True)[1]].sum())
        return count + self.model.has_intercept * self.model.dimension

    @property
    def has_posterior(self) -> bool:
        return self.kind == "regression" and self.model.outputs == 1 and self.bounds is None

    @property
    def class_numbers(self) -> Indices | None:
        """Each row's class, or its most frequent one; None if y has no classes."""
        if self.model.classes is None:
            return None
        return self.y.astype(np.intp) if self.y.ndim == 1 else self.y.argmax(axis=1)

    def counts(self) -> tuple[float, float]:
        """The number of observations, and of the scalars that they hold."""
        scalars = float(self.weights.sum()) * self.model.dimension
        if self.model.family.relative:
            return count_subjects(self.y, self.weights), scalars
        return float(self.weights.sum()) if self.model.loss == "multinomial" else scalars, scalars

    @property
    def nominal_noise(self) -> Noise:
        """As the loss and the weights have it."""
        return Noise(None if self.model.family.dispersed else 1.0, self.counts()[0])

    def design(self) -> Any:
        """The columns, in the form that the core takes to judge models."""
        return self._grouped(self._columns(), directions=self.directions)

    def _columns(self) -> Any:
        columns, outputs = core_columns(self.X), self.model.outputs
        if outputs == 1:
            return columns
        return Cells(columns, self.sources * outputs + self.features % outputs, outputs)

    def _grouped(
        self, columns: Any, means: Floats | None = None, directions: Floats | None = None
    ) -> Any:
        if not self.model.has_groups:
            return columns
        labels, contrasts = self.labels, self.model.joint and self.model.loss == "multinomial"
        if (np.diff(self.features) < 0).any():
            labels = in_order_of_appearance(labels)[1]
        return Grouping(columns, labels, self.factors, contrasts, means, directions)

    def link(self, coef: Floats, intercept: Intercept, rho: float) -> Floats:
        """The linear predictor of each row, from a solution at rho."""
        used = np.flatnonzero(coef)
        if self.model.outputs > 1:
            part = self if 2 * len(used) > len(coef) else self.restrict(used)
            own = coef if part is self else coef[used]
            return np.asarray(part.links(own[None], np.array([intercept]), slice(None))[0])
        product = self.X @ coef if len(used) == len(coef) else self.X[:, used] @ coef[used]
        return np.asarray(product + intercept + self.offset)

    def links(self, coef: Floats, intercept: Floats, rows: Indices | slice) -> Floats:
        """Of some rows, for each row of `coef`."""
        X, outputs = self.X[rows].astype(np.float64, copy=False), self.model.outputs
        product = X @ coef.T if outputs == 1 else products(X, self.features, coef, outputs)
        return np.asarray(np.swapaxes(product + intercept, 0, 1) + self.offset[rows])

    def fitted_columns(self, coef: Floats, rows: Indices) -> Floats | None:
        """Some rows of the columns that a fit uses; None if they are not to be had."""
        if self.model.has_groups:  # which may be dependent, or very many
            return None
        used = np.flatnonzero((coef != 0) | (self.factors == 0))
        columns = as_dense(self.X[:, used][rows]).astype(np.float64)
        return (
            np.column_stack([np.ones(len(rows)), columns - columns[0]])
            if self.is_centred
            else columns
        )

    def repeats(self) -> Repeats:
        """Among the rows that have weight."""
        used = np.flatnonzero(self.weights)
        rows = self.y[used], self.weights[used], self.offset[used]
        return find_repeats(self._digests(used), *rows, binned=self.binned)

    def _digests(self, rows: Indices) -> Digests:
        return digest_halves(self.X if len(rows) == len(self.y) else self.X[rows])

    @property
    def is_series(self) -> bool:
        """Whether the rows are in the order of time or place, so that neighbours may be alike."""
        return False

    def negative_factors(self) -> Floats:
        """The penalty factor of each coefficient while it is negative."""
        if not self.positive.any():
            return self.factors
        return np.where(self.positive, np.inf, self.factors)

    def positive_factors(self) -> Floats:
        return (
            self.factors if self.bounds is None else np.where(self.bounds[1], self.factors, np.inf)
        )

    def limits(self) -> Floats:
        """The rows of `bounds`, with what `positive` adds, and whether there are any or not."""
        lower, upper = (-np.inf, np.inf) if self.bounds is None else self.bounds
        return np.array(np.broadcast_arrays(np.where(self.positive, 0.0, lower), upper))

    def _core_loss(self) -> Any:
        kind: Any = self.model.family.kind(self.y)
        if self.model.loss != "multinomial":
            return kind
        return partial(kind, rank_classes(self.X, self.y * self.weights[:, None]))

    def solve(self, **options: Any) -> Solution:
        """Run the core with `options`. Its column indices are positions in this problem."""
        X, y, weights, offset = self._columns(), self.y, self.weights / self.normalizer, self.offset
        small = None
        if (
            self.model.loss == "gaussian"
            and isinstance(X, np.ndarray)
            and not options.get("waypoints")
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
        if self.bounds is not None and (np.isfinite(self.bounds) & (self.bounds != 0)).any():
            options["bounds"] = self.bounds
        options["runners_up"] = options.get("runners_up", False) and self.has_posterior
        try:
            solution = api.solve(
                self._grouped(X, None if small is None else small.x_mean),
                y,
                weights,
                offset,
                self.positive_factors(),
                self.negative_factors(),
                loss=self._core_loss(),
                penalty=self.penalty._kind,
                eta=self.penalty._core_eta,
                fit_intercept=self.is_centred,
                standardize=self.standardize,
                tol=self.tol,
                **options,
            )
        except ColumnError as error:
            raise self.explain(*error.args) from None
        return solution if small is None else small.restore(solution)

    def group_counts(self, rows: Solution) -> Indices:
        """The penalized groups that are nonzero at each point of a solution of this problem."""
        counted = (rows["values"] != 0) & (self.factors > 0)[rows["indices"]]
        if not self.model.has_groups:
            return np.diff(np.append(0, counted.cumsum())[rows["indptr"]])
        count = len(rows["indptr"]) - 1
        points = np.repeat(np.arange(count), np.diff(rows["indptr"]))[counted]
        pairs = self.labels[rows["indices"][counted]].astype(np.int64) * count + points
        return np.bincount(np.unique(pairs) % count, minlength=count)

    def scorer(self, solution: Solution, strength: float, noise: Noise) -> Scorer:
        """For a solution over this problem's columns, with strength * P on the sum scale."""
        # An unknown dispersion is estimated from the scalars.
        per_case = self.model.dimension if self.model.loss == "multinomial" else 1
        return make_scorer(
            self.design(),
            self.y,
            self.weights,
            self.offset,
            self.factors,
            self.limits(),
            solution,
            loss=self._core_loss(),
            penalty=self.penalty._kind,
            strength=strength,
            dispersion=noise.dispersion,
            n=noise.n * (per_case if noise.dispersion is None else 1),
            fit_intercept=self.is_centred,
            standardize=self.standardize,
        )

    def score_columns(self, link: Floats, members: Indices, others: Indices) -> Floats:
        """The z of each of the `others`, if it were to join a fit on the `members`."""
        return score_columns(
            self.design(),
            self.y,
            self.weights,
            np.where(self.weights > 0, link.T, 0.0).T,
            members,
            others,
            loss=self.model.family.kind(self.y),
            fit_intercept=self.is_centred,
        )

    def name_columns(self, columns: list[int]) -> str:
        return name_sources(self.model, self.features, columns)

    def explain(self, kind: str, columns: list[int]) -> ValueError:
        """The error for the arguments of the core's `ColumnError`."""
        if kind == "collinear":
            return dependence(self.model, self.features, columns)
        if kind == "not finite":
            own = np.unique(self.features // self.model.outputs)
            self.model.require_finite(self.X, own, self.model.input_names)
        return out_of_range(self.name_columns(np.searchsorted(self.sources, columns).tolist()))

    def point(self, solution: Solution, i: int) -> tuple[Floats, Intercept]:
        """Dense coefficients and intercept at point i, or -1, of a solution of this problem."""
        i %= len(solution["rho"])
        row = slice(*solution["indptr"][i : i + 2])
        coef = np.zeros(len(self.features))
        coef[solution["indices"][row]] = solution["values"][row]
        intercept = solution["intercept"][i]
        return coef, intercept.copy() if intercept.ndim else float(intercept)

    def make_fit(self, coef: Floats, intercept: Intercept, rho: float) -> Fit:
        """A `Fit` from coefficients of this problem's raw columns."""
        model, full = self.model, np.zeros(self.model.n_coefficients)
        if self.bounds is not None:  # scaling has rounded those that are at a bound
            nearer = np.where(coef > 0, self.bounds[1], self.bounds[0])
            coef = np.where(np.abs(coef) >= (1 - _ROUNDING) * np.abs(nearer), nearer, coef)
        full[self.features] = coef
        active = self.features[(coef != 0) & (self.factors > 0)].astype(np.intp)
        if model.outputs > 1:
            symmetry = self.symmetry
            active = np.setdiff1d(active // model.outputs, symmetry.columns)
            full = symmetry.centre(full[None])
        return Fit(
            rho=float(rho),
            coef=full.reshape(-1, model.outputs) if model.outputs > 1 else full,
            intercept=model.reported(intercept) if model.outputs > 1 else float(intercept),
            active=active,
            _penalty=self.penalty,
            _model=model,
            **self.survival_fields(coef),
        )

    def survival_fields(self, coef: Floats) -> dict[str, Any]:
        """What the fit of a Cox model holds beside its coefficients."""
        family = self.model.family
        if not family.relative:
            return {}
        mean = mean_links(self.X, self.weights, self.offset, coef[None])
        link = self.link(coef, 0.0, 0)
        return {
            "_baseline": float(origins(mean, "response")[0]),
            "_hazard": estimate_hazard(family, self.y, self.weights, link, float(mean[0])),
        }

    def keep(self, solution: Solution, *, restricted: bool) -> Training:
        """What a path needs later. A problem that is `restricted` has only those columns."""
        problem = self if restricted else self.restrict(solution["features"])
        if self.model.groups is not None and self.model.groups.sizes_by_column.max() > LARGE_GROUP:
            directions = sample_points(solution, self.model.n_coefficients)
            problem = replace(problem, directions=directions)
        return Training(problem, solution["scale"], solution["n_penalized"])

    def intercepts(self, solution: Solution) -> Floats:
        """Those of the fits at its points."""
        return np.asarray(self.model.reported(solution["intercept"]))

    @property
    def user_model(self) -> Model:
        """The model in terms of the user's coefficients, which need not be the solver's."""
        return self.model

    @property
    def coordinates(self) -> tuple[str, int]:
        """What the penalty acts on, and how many of those there are."""
        return "coefficient", self.model.n_coefficients

    def coordinate_name(self, j: int) -> str:
        return self.model.coefficient_name(j)

    def file_entries(self) -> dict[str, Any]:
        """What a file holds for this `kind` alone. The keys are the format's, and so are frozen."""
        return {}


@dataclass(frozen=True, eq=False)
class Training(Realigned):
    """All that a path keeps of its data."""

    problem: Problem  # restricted to the columns that selection may use
    scale: Floats  # of those columns: what standardizing divides by
    n_penalized: int  # usable penalized groups, among all of the user's; a single column is one

    @property
    def n_candidates(self) -> int:
        """About how many coefficients those have."""
        model = self.problem.model
        return model.n_coefficients if model.has_groups else self.n_penalized
