"""Additive models: each column is binned, and the effects of its bins are trend filtered."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from sparsepath._generalized.differences import difference_matrix
from sparsepath._generalized.mapped import require_one_output, require_room
from sparsepath._generalized.plots import plot_effect, plot_effects
from sparsepath._generalized.results import GeneralizedFit, GeneralizedPath, trace
from sparsepath._generalized.transform import DependenceError, Transformed, invert, reparametrize
from sparsepath._objective.losses import LossLike
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.model import Kind
from sparsepath._problem.reading import read_problem
from sparsepath._support.arguments import Floats, Indices, read_count, read_flag
from sparsepath._support.labels import check_rows
from sparsepath._support.matrix import Matrix, as_dense, name_columns, read_matrix, require_finite

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NATURAL_DEGREE = 3  # the least that has ends to straighten
_QUANTILE_ROUNDING = 1e-12  # of the total weight: a cumulative share this near a quantile is at it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdditiveFit(GeneralizedFit):
    """A fit of `additive_trend_filter`. `coef` holds the `effects` of all columns, end to end.

    Attributes
    ----------
    edges : tuple of ndarray
        For each column, the upper ends of all its bins but the last, which belong to their bins.
    """

    edges: tuple[Floats, ...]

    @property
    def effects(self) -> tuple[Floats, ...]:
        """For each column, what each of its bins adds to the linear predictor. They sum to 0."""
        return tuple(np.split(self.coef, np.cumsum([len(e) + 1 for e in self.edges])[:-1]))

    def predict(
        self,
        X: object = None,
        *,
        offset: ArrayLike | None = None,
        kind: Kind = "response",
    ) -> Floats:
        """As `Fit.predict`, from raw columns. Values beyond the data fall into the end bins."""
        if X is None:
            raise TypeError("predict needs X")
        matrix, names = read_matrix(X)
        self._model.check_columns(X, matrix.shape[1])
        check_rows(X, offset=offset)
        require_finite(matrix, names)
        coded = replace(self._model, n_features=len(self.coef), feature_names=None)
        bins, intercept = np.arange(len(self.coef)), np.array([self.intercept - self._origin(kind)])
        indicators = _indicators(matrix, self.edges)
        return coded.predict(indicators, bins, self.coef[None], intercept, offset, kind)[:, 0]

    def plot(self, feature: int | str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the effects of all columns by bin, or those of one column against its values."""
        if feature is None:
            return plot_effects(ax, self.effects, self._model.feature_name)
        j = self._read_feature(feature)
        return plot_effect(ax, self.edges[j], self.effects[j], self._model.feature_name(j))

    def _read_feature(self, feature: object) -> int:
        if isinstance(feature, str):
            if feature not in (self.feature_names or ()):
                raise ValueError(f"X had no column named {feature!r}")
            return (self.feature_names or ()).index(feature)
        j = read_count("feature", feature)
        if j >= len(self.edges):
            raise ValueError(
                f"feature must be below {len(self.edges)}, the columns of X, but is {j}"
            )
        return j

    def _coefficient_names(self, indices: Indices) -> list[str]:
        names = [
            f"{self._model.feature_name(j)}[{k}]"
            for j, cuts in enumerate(self.edges)
            for k in range(len(cuts) + 1)
        ]
        return [names[j] for j in indices]

    def _table(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("feature", "up to", "effect")]
        rows.append((self._model.unused_name("(intercept)"), "", f"{self.intercept:.6g}"))
        for j, (edges, effects) in enumerate(zip(self.edges, self.effects, strict=True)):
            for edge, effect in zip([*edges, np.inf], effects, strict=True):
                rows.append((self._model.feature_name(j), f"{edge:.6g}", f"{effect:.6g}"))
        return rows


@dataclass(frozen=True, eq=False)
class Binned(Transformed):
    edges: tuple[Floats, ...]

    kind = "additive"
    binned = True

    def file_entries(self) -> dict[str, Any]:
        counts = np.array([len(edges) for edges in self.edges], np.int64)
        return super().file_entries() | {"edges": np.concatenate(self.edges), "edge_counts": counts}

    def coordinate_name(self, j: int) -> str:
        """With the column whose bins the row compares: those that its part of T moves."""
        moved = np.abs(self.transform[:, np.searchsorted(self.features, j)]).argmax()
        owner = np.cumsum([len(cuts) + 1 for cuts in self.edges]).searchsorted(moved, "right")
        return f"{self.outer.feature_name(int(owner))}: row {j}"

    def make_fit(self, coef: Floats, intercept: float, rho: float) -> AdditiveFit:
        return AdditiveFit(
            coef=self.transform @ coef,
            intercept=float(intercept),
            edges=self.edges,
            **self.fit_fields(coef, rho),
        )


def additive_trend_filter(
    X: object,
    y: ArrayLike,
    *,
    bins: int = 10,
    degree: int = 3,
    natural: bool = True,
    loss: LossLike = "gaussian",
    penalty: Penalty | str = "lasso",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    scale: Literal["mean", "sum"] = "mean",
    max_active: int | None = None,
    rho_min: float = 0.0,
    rho: float | None = None,
    eta_end: float | None = None,
    tol: float = 1e-8,
    progress: bool = False,
) -> GeneralizedPath[AdditiveFit]:
    """Follow the path of an additive model, with an intercept and a step function of each column.

    Each column is cut at its weighted quantiles. The effects of its bins sum to 0, and the penalty
    is on their differences of order degree + 1, taken over the bins' numbers. The arguments not
    listed here are those of `fit_generalized_path`.

    Parameters
    ----------
    bins : int
        For each column; ties can leave fewer. A column with no more distinct values than this has
        a bin for each.
    degree : int
        Of the polynomial pieces that the effects follow.
    natural : bool
        From degree 3, also penalize the second difference at each end, so that the path starts
        from effects that are linear in the bin's number.

    Returns
    -------
    GeneralizedPath
        Of `AdditiveFit`. Its rows are those of each column's `difference_matrix` in turn.
    """
    bins, degree = read_count("bins", bins), read_count("degree", degree)
    natural = read_flag("natural", natural) and degree >= _NATURAL_DEGREE
    if bins < 2:
        raise ValueError(f"bins must be at least 2, but is {bins}")
    problem = read_problem(
        X,
        y,
        loss=loss,
        penalty=penalty,
        sample_weight=sample_weight,
        offset=offset,
        penalty_factor=None,
        positive=False,
        fit_intercept=True,
        standardize=False,
        scale=scale,
        tol=tol,
        takes_categories=False,
    )
    require_one_output(problem)
    matrix, names = problem.X, problem.model.feature_names
    require_finite(matrix, names)
    fewer = "lower bins, or keep fewer columns, such as those that fit_path selects"
    require_room(problem, matrix.shape[1], "bins in all", fewer)
    edges = tuple(_cut(_column(matrix, j), problem.weights, bins) for j in range(matrix.shape[1]))
    require_room(problem, sum(len(cuts) + 1 for cuts in edges), "bins in all", fewer)
    if not any(map(len, edges)):
        raise ValueError("there is nothing to fit: every column of X is constant")

    inverses, frees = [], []
    for cuts in edges:  # a last row of ones is held at 0: that is the effect coding
        D = difference_matrix(len(cuts) + 1, degree + 1, natural=natural).toarray()
        inverse, free = invert(np.vstack([D, np.ones(D.shape[1])]), str)
        inverses.append(inverse[:, :-1])
        frees.append(free)
    unpenalized, cases = sum(free.shape[1] for free in frees), np.count_nonzero(problem.weights)
    if unpenalized >= cases:
        raise ValueError(
            f"the fit is not unique: the unpenalized trends have {unpenalized} coefficients beside "
            f"the intercept, for {cases} rows; keep fewer columns, or pass degree=0"
        )
    rows = sum(inverse.shape[1] for inverse in inverses)
    try:
        transformed = reparametrize(
            replace(problem, X=_indicators(matrix, edges)),
            linalg.block_diag(*inverses),
            linalg.block_diag(*frees),
            np.ones(rows),
            np.zeros(rows, np.bool_),
        )
    except DependenceError as error:
        owners = np.repeat(np.arange(len(edges)), [free.shape[1] for free in frees])
        named = name_columns(np.unique(owners[error.args[0]]).tolist(), names)
        raise ValueError(
            f"the fit is not unique: the unpenalized trends of {named} of X are linearly "
            "dependent once binned; drop a column, or lower the degree"
        ) from None
    return trace(
        transformed.recast(Binned, edges=edges),
        max_active=max_active,
        rho_min=rho_min,
        rho=rho,
        eta_end=eta_end,
        progress=progress,
    )


def _column(X: Matrix, j: int) -> Floats:
    return as_dense(X[:, [j]]).ravel().astype(np.float64)


def _cut(column: Floats, weights: Floats, bins: int) -> Floats:
    """Edges at values of the data, so that no bin is empty."""
    values, which = np.unique(column[weights > 0], return_inverse=True)
    last = np.arange(len(values))
    if len(values) > bins:
        shares = np.cumsum(np.bincount(which, weights[weights > 0])) / weights.sum()
        last = np.unique(np.searchsorted(shares, np.arange(1, bins) / bins - _QUANTILE_ROUNDING))
    # Where the largest value holds a quantile, it gets a bin of its own.
    edges: Floats = values[np.unique(np.minimum(last, len(values) - 2))[: len(values) - 1]]
    edges.flags.writeable = False
    return edges


def _indicators(X: Matrix, edges: tuple[Floats, ...]) -> Matrix:
    """A column for each bin of each column."""
    n, p = X.shape
    starts = np.cumsum([0, *(len(cuts) + 1 for cuts in edges)])
    bins = np.column_stack([starts[j] + np.searchsorted(edges[j], _column(X, j)) for j in range(p)])
    rows = np.repeat(np.arange(n), p)
    return sparse.csc_array((np.ones(n * p), (rows, bins.ravel())), shape=(n, starts[-1]))
