"""The Gaussian graphical model: a path of sparse precision matrices."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsepath._core.graphical import Precision
from sparsepath._objective.penalties import Penalty
from sparsepath._problem.fit import Fit
from sparsepath._problem.points import Points
from sparsepath._results.lines import Lines
from sparsepath._results.path import Path
from sparsepath._results.plots import plot_coefficients
from sparsepath._selection.criteria import CriterionName, ModelPrior
from sparsepath._smooth.direct import DirectModel, DirectProblem, pose, read_samples, trace
from sparsepath._support.arguments import Floats, Indices, as_array, read_floats, require
from sparsepath._support.labels import check_labels, column_labels, row_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sparsepath._core.loss import LossKind

# Of a correlation, or an eigenvalue of the correlation matrix: what single precision can blur.
_ROUNDING = 1e-6
_MOST_VARIABLES = 3_000  # each pair of them is a named column
_VARIANCES = 1e-60, 1e60  # their fourth powers must stay in range


@dataclass(frozen=True, eq=False)
class GraphicalModel(DirectModel):
    variables: tuple[str, ...]
    singular: bool
    constant: float

    def describe(self) -> tuple[str, LossKind, float]:
        return "Gaussian graphical model", partial(Precision, self.singular), self.constant

    def likelihood_settings(self) -> dict[str, object]:
        return {"scaling of S": self.constant}

    def pairs(self) -> NDArray[np.intp]:
        return np.column_stack(np.tril_indices(len(self.variables)))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GraphicalFit(Fit):
    """A `Fit` from `fit_graphical_path`.

    `coef` is the lower triangle of `precision` by rows, and `active` indexes its edges.
    """

    _model: GraphicalModel

    @property
    def precision(self) -> Floats:
        """Dense, symmetric and positive definite. Zeros are exact."""
        rows, columns = self._model.pairs().T
        matrix = np.zeros((len(self._model.variables),) * 2)
        matrix[rows, columns] = matrix[columns, rows] = self.coef
        return matrix

    @property
    def edges(self) -> NDArray[np.intp]:
        """Of shape (q, 2): the variables i > j of each entry in `active`."""
        return self._model.pairs()[self.active]

    def summary(self) -> str:
        """The model, how it was chosen, and a table of its edges."""
        names, precision = self._model.variables, self.precision
        lines = self._heading()
        lines.append(f"Edges: {len(self.active)} of {math.comb(len(names), 2)}")
        root = np.sqrt(precision.diagonal())
        rows = [("edge", "partial correlation")] + [
            (f"{names[j]} - {names[i]}", f"{-precision[i, j] / root[i] / root[j]:.6g}")
            for i, j in self.edges.tolist()
        ]
        width = max(len(name) for name, _ in rows)
        return "\n".join([*lines, "", *(f"{name:<{width}}  {value:>19}" for name, value in rows)])

    def _describe_size(self) -> str:
        return f"{len(self.active)} edges among {len(self._model.variables)} variables"

    def __repr__(self) -> str:
        criterion = "" if self.criterion is None else f", criterion={self.criterion:.6g}"
        size = self._describe_size()
        return f"<GraphicalFit {self._penalty!r}, rho={self.rho:.6g}, {size}{criterion}>"


@dataclass(frozen=True, eq=False)
class GraphicalProblem(DirectProblem):
    model: GraphicalModel

    kind = "graphical"

    def file_entries(self) -> dict[str, Any]:
        return {
            "variables": list(self.model.variables),
            "n_samples": self.model.n_samples,
            "singular": self.model.singular,
            "constant": float(self.model.constant),
        }

    def make_fit(self, coef: Floats, intercept: float, rho: float) -> GraphicalFit:
        fit = super().make_fit(coef, intercept, rho)
        return GraphicalFit(**{field.name: getattr(fit, field.name) for field in fields(fit)})


def _edge_lines(points: Points, columns: Indices, coef: Floats, standardized: bool | None) -> Lines:
    """The edges alone: the diagonal, which is among the columns, would dwarf them."""
    problem, features = points.problem, points.problem.features[columns]
    i, j = cast("GraphicalModel", problem.model).pairs()[features].T
    edges, root = np.flatnonzero(i != j), np.sqrt(coef[:, i == j])
    values, title = coef[:, edges], "entry of the precision matrix"
    if standardized is not False:
        values, title = -values / root[:, i[edges]] / root[:, j[edges]], "partial correlation"
    return Lines(values, title, lambda k: problem.coordinate_name(features[edges[k]]))


class GraphicalPath(Path):
    """A `Path` of `GraphicalFit`. Its features are the entries of the lower triangle, by rows."""

    @property
    def pairs(self) -> NDArray[np.intp]:
        """The variables i >= j of each feature: of each column of `coef`, or of an event."""
        return cast("GraphicalModel", self._training.problem.model).pairs()

    def _plot(self, ax: object, fit: Fit | None, count: int, standardized: bool | None) -> Axes:
        return plot_coefficients(self._points, ax, fit, count, _edge_lines, standardized)

    def at(self, rho: float) -> GraphicalFit:
        """As `Path.at`."""
        return cast("GraphicalFit", super().at(rho))

    def select(
        self,
        name: CriterionName = "eb",
        *,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        dispersion: float | Literal["auto"] = "auto",
    ) -> GraphicalFit:
        """As `Path.select`, with n = `n_samples` and a flat prior on the diagonal."""
        fit = super().select(name, model_prior=model_prior, refit=refit, dispersion=dispersion)
        return cast("GraphicalFit", fit)

    def _describe_end(self) -> tuple[str, str]:
        return "GraphicalPath", self.at(self.rho[-1])._describe_size()


def fit_graphical_path(
    S: ArrayLike,
    *,
    n_samples: float,
    penalty: Penalty | str = "lasso",
    penalty_factor: ArrayLike | None = None,
    max_active: int | None = None,
    rho_min: float = 0.0,
    tol: float = 1e-8,
    progress: bool = False,
) -> GraphicalPath:
    """Follow a sparse precision matrix Omega from the empty graph down to `rho_min`.

    At each rho it minimizes::

        -log det(Omega) + tr(S Omega) + sum_{i != j} P(|Omega_ij|, f_ij rho)

    so the lasso's rho is the alpha of scikit-learn's ``graphical_lasso``. Work grows with the cube
    of the number of edges, so with many variables set `max_active` or `rho_min`. The arguments not
    listed here are those of `fit_path`.

    Parameters
    ----------
    S : array or data frame of shape (d, d)
        A covariance matrix with divisor n, which may be singular. It is not standardized; for that,
        pass the correlation matrix.
    n_samples : float
        The observations behind S. Only `criterion` and `select` depend on it.
    penalty_factor : symmetric array of shape (d, d), optional
        f: 0 leaves an edge unpenalized and ``inf`` forbids it. The diagonal is never penalized.
    max_active : int, optional
        Stop before there are more than this many penalized edges.

    Returns
    -------
    GraphicalPath
        If S is singular there is no fit at rho = 0. A path that is sent there ends as "saturated"
        once the other variables explain all but 1e-3 of some variable's variance. A non-convex
        penalty may have no minimum beyond that, so there any path ends, as "separation".
    """
    samples = read_samples(n_samples)
    labels = column_labels(S)
    check_labels("the index of S", row_labels(S), labels, "its columns", "S.loc[S.columns]")
    for found in column_labels(penalty_factor), row_labels(penalty_factor):
        remedy = "penalty_factor.loc[S.columns, S.columns]"
        check_labels(
            "penalty_factor",
            found,
            labels or column_labels(penalty_factor),
            "the columns of S",
            remedy,
        )
    correlation, spread = _read_covariance(S)
    d, least = len(spread), float(np.linalg.eigvalsh(correlation)[0])
    if least < -_ROUNDING:
        raise ValueError(
            "S must be positive semidefinite, but its correlation matrix has the eigenvalue "
            f"{least:.3g}"
        )
    rows, columns = np.tril_indices(d)
    variables = labels or tuple(f"x{j}" for j in range(d))
    names = tuple(f"{variables[j]} - {variables[i]}" for i in range(d) for j in range(i + 1))
    constant = samples * (d / 2 * math.log(2 * math.pi) + float(np.log(spread).sum()))
    singular = least < _ROUNDING
    problem = pose(
        GraphicalProblem,
        GraphicalModel(
            "graphical",
            len(rows),
            names,
            None,
            False,
            False,
            samples,
            variables,
            singular,
            constant,
        ),
        scales=spread[rows] * spread[columns],
        y=correlation[rows, columns],
        start=(rows == columns).astype(np.float64),
        factors=np.where(rows == columns, 0, _read_factors(penalty_factor, d)[rows, columns]),
        positive=np.zeros(len(rows), np.bool_),
        penalty=penalty,
        tol=tol,
        multiplier=samples,
        width=d,
    )
    return trace(GraphicalPath, problem, max_active, rho_min, progress)


def _read_covariance(S: object) -> tuple[Floats, Floats]:
    """The correlation matrix and the standard deviations."""
    d = max(as_array("S", S).shape, default=0)
    if d > _MOST_VARIABLES:
        raise ValueError(
            f"the method is dense, and its limit is {_MOST_VARIABLES:,} variables, but S has "
            f"{d:,}; keep those that are most correlated with others"
        )
    matrix = read_floats("S", S)
    if matrix.ndim != 2 or not 2 <= len(matrix) == matrix.shape[1]:
        raise ValueError(
            f"S must be the covariance matrix of at least 2 variables, but has shape {matrix.shape}"
        )
    usable = (_VARIANCES[0] <= matrix) & (matrix <= _VARIANCES[1])
    off_diagonal = ~np.eye(len(matrix), dtype=np.bool_)
    require("S", matrix, usable | off_diagonal, "have positive variances, from 1e-60 to 1e60")
    spread = np.sqrt(matrix.diagonal())
    scaled = matrix / spread / spread[:, None]
    require("S", matrix, np.abs(scaled - scaled.T) <= _ROUNDING, "be symmetric")
    return (scaled + scaled.T) / 2, spread


def _read_factors(value: object, d: int) -> Floats:
    factors = read_floats("penalty_factor", 1 if value is None else value, finite=False)
    if factors.shape not in ((), (d, d)):
        raise ValueError(f"penalty_factor must have the shape of S, but has shape {factors.shape}")
    require("penalty_factor", factors, factors >= 0, "be 0, positive or inf")
    require("penalty_factor", factors, factors == factors.T, "be symmetric")
    return np.broadcast_to(factors, (d, d))
