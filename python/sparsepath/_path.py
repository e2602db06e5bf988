"""A computed path: its stored points, and the exact solution anywhere between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sparsepath import _path_plots
from sparsepath._alignment import Realigned
from sparsepath._arguments import (
    Floats,
    Indices,
    read_choice,
    read_flag,
    read_floats,
    read_nonnegative,
)
from sparsepath._criteria import CRITERIA, MODEL_PRIORS, Criteria, CriterionName, ModelPrior
from sparsepath._fit import Fit
from sparsepath._frame import to_frame
from sparsepath._losses import Classes
from sparsepath._matrix import Names
from sparsepath._model import Model
from sparsepath._problem import Problem, Training
from sparsepath._selection import choose, least

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sparsepath._archive import File
    from sparsepath._core.api import Solution

EventKind = Literal["enter", "leave", "knot", "jump"]

_EVENT_KINDS: tuple[EventKind, ...] = ("enter", "leave", "knot", "jump")  # in the core's order
_ADVICE = {  # on how to get past the end of a path
    "max_active": "fit again with a larger max_active",
    "saturated": "the fit all but interpolates there; a positive rho_min or fit(X, y, rho=...) "
    "goes on for as long as the rank of X allows",
    "separation": "the data are separated there; the lasso and the elastic net have a finite "
    "solution at every positive rho",
    "numerical": "a larger tol, or dropping nearly dependent columns, may get further",
}


@dataclass(frozen=True, slots=True)
class Event:
    """A change in one coefficient: it enters, leaves, crosses a knot of the penalty, or jumps.

    `feature` is the index of its column, and `name` that column's name if X was a data frame.
    """

    rho: float
    eta: float
    kind: EventKind
    feature: int
    name: str | None


class Path(Realigned):
    """A regularization path, from `fit_path` or `fit_eta_path`.

    It keeps a copy of the response, weights, offset and the columns that were ever active, so it
    still works after pickling, or after X has changed.

    Attributes
    ----------
    rho, eta, intercept : ndarray of shape (m,)
        One entry per stored point; rho never increases. Every event is a stored point, and a
        jump is two consecutive ones.
    status : str
        Why the path ended: "complete", "max_active", "saturated", "separation" or "numerical".
    stats : dict
        Counts of the solver's work: integrator steps, hops and rejections, derivatives,
        factorizations, factor updates, descents, full passes and products with single columns.
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        *,
        in_eta: bool = False,
        restricted: bool = False,
    ) -> None:
        self.rho = _read_only(solution["rho"])
        self.eta = _read_only(
            solution["eta"] if in_eta else np.full(len(self.rho), problem.penalty.eta)
        )
        self.intercept = _read_only(solution["intercept"])
        self.status = solution["status"]
        self.stats = solution["stats"]

        self._solution = solution
        self._in_eta = in_eta
        self._training = Training(
            problem=problem if restricted else problem.restrict(solution["features"]),
            center=solution["center"],
            scale=solution["scale"],
            n_penalized=solution["n_penalized"],
            deviance=solution["deviance"],
            null_deviance=solution["null_deviance"],
        )

    @cached_property
    def coef(self) -> sparse.csr_array[np.float64, tuple[int, int]]:
        """Sparse, of shape (m, p): the coefficients at each stored point, on the scale of X."""
        solution = self._solution
        indptr: Any = solution["indptr"]
        if indptr[-1] <= np.iinfo(np.int32).max:  # or SciPy would widen the indices to match
            indptr = indptr.astype(np.int32)
        shape = len(self.rho), self._training.problem.model.n_features
        coef = sparse.csr_array((solution["values"], solution["indices"], indptr), shape, copy=True)
        coef.eliminate_zeros()
        return coef

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The events, in the order in which the path meets them."""
        names = self._training.problem.model.feature_names  # the rows of a penalty have none
        rho, eta = self.rho.tolist(), self.eta.tolist()
        return tuple(
            Event(rho[i], eta[i], _EVENT_KINDS[kind], j, names[j] if names else None)
            for i, kind, j in self._solution["events"].tolist()
        )

    @property
    def feature_names(self) -> Names:
        """The column names, if X was a data frame."""
        return self._model.feature_names

    @property
    def classes(self) -> Classes:
        """The two labels of a logistic response. Predictions are the chance of the second."""
        return self._training.problem.model.classes

    def at(self, rho: float) -> Fit:
        """The exact solution at any rho or, on a path in eta, at any eta.

        Above the start this is the null model, and at a jump the side that the path jumps to.
        Beyond the end it is a ValueError.
        """
        value = self._read_position(rho)
        level = self.rho[0] if self._in_eta else value
        return self._problem_at(value).make_fit(*self._solve_at(value), level)

    def predict(
        self,
        X: object,
        rho: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        kind: Literal["response", "link"] = "response",
    ) -> Floats:
        """Predict as `Fit.predict` does, at one rho, at several, or at every stored point.

        The result has shape (n,) for one rho, and otherwise a column for each, in the order asked.
        On a path in eta, `rho` holds values of eta.
        """
        problem = self._training.problem
        if rho is None:
            points = [self._point(i) for i in range(len(self.rho))]
        else:
            asked = read_floats(self._parameter, rho)
            if asked.ndim > 1:
                raise ValueError(f"{self._parameter} must be a number or a flat list of numbers")
            positions = [self._read_position(value) for value in asked.flat]
            points = [self._solve_at(value) for value in positions]
        coef = np.reshape([coef for coef, _ in points], (len(points), len(problem.features)))
        intercept = np.array([intercept for _, intercept in points])
        result = problem.model.predict(X, problem.features, coef, intercept, offset, kind)
        return result[:, 0] if rho is not None and asked.ndim == 0 else result

    def criterion(
        self, name: CriterionName = "eb", *, model_prior: ModelPrior = "beta-binomial"
    ) -> Floats:
        """A criterion at each stored point; smaller is better.

        Parameters
        ----------
        name : {"eb", "aic", "bic", "ebic"}
            "eb" is Laplace's approximation to minus the log marginal likelihood, under the prior
            that the penalty stands for. It is ``inf`` where that prior is improper or the Hessian
            all but singular. The others are -2 loglik plus 2 df, df log n, or
            df log n + 2 log C(p, q), for q of p penalized coefficients. df counts the nonzero
            coefficients, less what a strictly convex penalty shrinks away, and a Gaussian variance.
            n is the sum of the weights.
        model_prior : {"beta-binomial", "uniform"}
            For "eb". "beta-binomial" adds log C(p, q) + log(p + 1).
        """
        read_choice("name", name, CRITERIA)
        read_choice("model_prior", model_prior, MODEL_PRIORS)
        return Criteria(self._training, self._rows).values(name, model_prior)

    def select(
        self,
        name: CriterionName = "eb",
        *,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
    ) -> Fit:
        """The best model by a criterion, whose value is the result's `criterion`.

        Parameters
        ----------
        name, model_prior
            As for `criterion`. "aic", "bic" and "ebic" choose a stored point; if p >= n, one with
            at most n / 2 degrees of freedom in its penalized coefficients.
        refit : bool
            For "eb". If true, the path only proposes supports, of up to n / 2 coefficients. Each
            is refitted at the rho that its evidence favours, and the best is improved by adding
            and dropping columns that the path used. So the result need not lie on the path. MCP
            and SCAD have no proper prior, and are refitted under the lasso's.
            If false, the result is the best stored point.
        """
        read_choice("name", name, CRITERIA)
        read_choice("model_prior", model_prior, MODEL_PRIORS)
        return choose(self, name, model_prior, read_flag("refit", refit))

    def save(self, file: File) -> None:
        """Write the path as an .npz file without pickles, for `load` in this or any later release.

        The file holds training data: y, the weights, the offset and the columns that were ever
        active. `file` is a binary file or a name, which is used as given. An existing file is
        replaced only once the new one is complete.
        """
        from sparsepath._saving import save  # it imports every kind of path

        save(self, file)

    def to_frame(self) -> Any:
        """A pandas data frame of the stored points, indexed by rho or, on a path in eta, by eta.

        Its columns are "(intercept)", if there is one, and the coefficients that are ever nonzero.
        """
        return to_frame(self)

    def plot(
        self, *, selected: Fit | bool = True, labels: int = 10, ax: Axes | None = None
    ) -> Axes:
        """Draw the coefficients along the path, with jumps dotted. Needs matplotlib.

        Parameters
        ----------
        selected : Fit or bool
            The fit to mark. True is that of `select`, if it has one. A fit that does not lie on the
            path is shown at the right edge.
        labels : int
            How many lines to colour and name: the selected ones, and then the first to enter.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        """
        return _path_plots.plot_coefficients(self, ax, selected, labels)

    def plot_criterion(
        self,
        name: CriterionName = "eb",
        *,
        model_prior: ModelPrior = "beta-binomial",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `criterion` along the path, and circle its least value."""
        values = self.criterion(name, model_prior=model_prior)
        return _path_plots.plot_criterion(self, ax, name, values)

    def plot_deviance(self, *, ax: Axes | None = None) -> Axes:
        """Draw the share of the null deviance that is explained, against the model's size."""
        return _path_plots.plot_deviance(self, ax)

    def plot_error(
        self,
        X: object,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the mean deviance of other rows, against the model's size.

        For the Gaussian loss that is their mean squared error.
        """
        link = self.predict(X, offset=offset, kind="link")
        return _path_plots.plot_error(self, ax, link, y, sample_weight)

    def __repr__(self) -> str:
        problem, (first, last) = self._training.problem, self._positions[[0, -1]]
        fixed = f" at rho={self.rho[0]:.4g}" if self._in_eta else ""
        active = np.count_nonzero(self._point(-1)[0][problem.factors > 0])
        return (
            f"<Path {problem.model.loss}, {problem.penalty!r}, {len(self.rho)} points, "
            f"{self._parameter} from {first:.4g} to {last:.4g}{fixed}, ends with {active} of "
            f"{problem.model.n_features} features active, status={self.status!r}>"
        )

    @property
    def _model(self) -> Model:
        """In terms of the user's coefficients."""
        return self._training.problem.model

    @property
    def _coordinates(self) -> tuple[str, int]:
        """What the penalty acts on, and how many of those there are."""
        return "coefficient", self._model.n_features

    def _coefficient_names(self, indices: Indices) -> list[str]:
        names = self.feature_names
        return [names[j] if names else f"x{j}" for j in indices]

    def _coordinate_names(self, indices: Indices) -> list[str]:
        return self._coefficient_names(indices)

    @property
    def _parameter(self) -> str:
        return "eta" if self._in_eta else "rho"

    @property
    def _positions(self) -> Floats:
        """The parameter that moves, at each stored point."""
        return self.eta if self._in_eta else self.rho

    @cached_property
    def _rows(self) -> Solution:
        """The solution, with its columns numbered as in the training problem."""
        indices = np.searchsorted(self._training.problem.features, self._solution["indices"])
        return {**self._solution, "indices": indices.astype(np.int32)}

    def _point(self, i: int) -> tuple[Floats, float]:
        """Coefficients of the training problem's columns, and the intercept, at stored point i."""
        return self._training.problem.point(self._rows, i)

    def _problem_at(self, value: float) -> Problem:
        problem = self._training.problem
        return problem.at_eta(value) if self._in_eta else problem

    def _read_position(self, requested: object) -> float:
        value = read_nonnegative(self._parameter, requested)
        first, last = map(float, self._positions[[0, -1]])
        if self._in_eta and not min(first, last) <= value <= max(first, last):
            raise ValueError(
                f"eta = {value} is outside the path, which runs from {first} to {last} "
                f"(status {self.status!r}); {advise(self.status, 'another eta_end')}"
            )
        if not self._in_eta and value < last:
            raise ValueError(
                f"rho = {value} is below the end of the path, {last} (status {self.status!r}); "
                f"{advise(self.status, 'a smaller rho_min')}"
            )
        return value

    def _solve_at(self, value: float) -> tuple[Floats, float]:
        """Like `_point`, at any position that `_read_position` has accepted."""
        positions, solution, problem = self._positions, self._rows, self._problem_at(value)
        sign = 1 if positions[-1] > positions[0] else -1
        i = int(np.searchsorted(sign * positions, sign * value, side="right")) - 1
        if i < 0 and solution["smooth"]:
            return _resume(problem, np.zeros(len(problem.features)), None, value, rho_min=value)
        if i < 0 or positions[i] == value:
            return self._point(max(i, 0))

        if solution["leap"][i + 1]:  # no segment joins the two points: descend from the later one
            rho = self.rho[0] if self._in_eta else value
            return _resume(problem, *self._point(i + 1), rho, rho_min=rho)

        coef, intercept = self._point(i)
        is_ridge = solution["smooth"] and problem.penalty.eta == 2
        if (solution["linear"] or is_ridge) and not self._in_eta:
            # Measured from the lower end, which keeps its digits when the ends are decades apart.
            share = (value - positions[i + 1]) / (positions[i] - positions[i + 1])
            low, low_intercept = self._point(i + 1)
            chord = low + share * (coef - low), low_intercept + share * (intercept - low_intercept)
            # Ridge has one solution, which Newton finds from anywhere.
            return chord if solution["linear"] else _resume(problem, *chord, value, rho_min=value)

        # No event lies inside a segment, so its own columns are all that can matter.
        support = solution["indices"][slice(*solution["indptr"][i : i + 2])]
        segment = self._problem_at(positions[i]).restrict(support)
        end = {"eta_end" if self._in_eta else "rho_min": value}
        coef[support], intercept = _resume(
            segment, coef[support], intercept, self.rho[i], jumps=False, **end
        )
        return coef, intercept


def select(
    paths: Iterable[Path],
    name: CriterionName = "eb",
    *,
    model_prior: ModelPrior = "beta-binomial",
    refit: bool = True,
) -> Fit:
    """The best of `Path.select` over paths of the same data, such as one for each eta."""
    listed = [paths] if isinstance(paths, Path) else list(paths)
    if not listed:
        raise ValueError("paths is empty")
    for i, path in enumerate(listed):
        if not isinstance(path, Path):
            raise TypeError(f"paths must hold Path objects, but paths[{i}] is {path!r}")
        this, first = path._training.problem, listed[0]._training.problem
        agrees = {
            "loss": this.model.loss == first.model.loss,
            "y": np.array_equal(this.y, first.y),
            "sample_weight": np.array_equal(this.weights, first.weights),
        }
        if name == "eb":  # a flat prior has an arbitrary constant, which must cancel
            agrees["choice or scaling of unpenalized columns"] = _same_unpenalized(
                path._training, listed[0]._training
            )
        for what, same in agrees.items():
            if not same:
                raise ValueError(
                    f"paths[{i}] has another {what} than paths[0], so their criteria do not compare"
                )
    return least(path.select(name, model_prior=model_prior, refit=refit) for path in listed)


def _same_unpenalized(a: Training, b: Training) -> bool:
    first, second = (training.scale[training.problem.factors == 0] for training in (a, b))
    return (
        a.problem.model.has_intercept == b.problem.model.has_intercept
        and first.shape == second.shape
        and np.allclose(np.sort(first), np.sort(second), atol=0)
    )


def advise(status: str, further: str) -> str:
    """How to get beyond a path's end; `further` is the argument that extends a complete one."""
    return _ADVICE.get(status, f"fit again with {further}")


def _resume(
    problem: Problem, coef: Floats, intercept: float | None, rho: float, **options: Any
) -> tuple[Floats, float]:
    """The last point of the path that starts from the given one."""
    solution = problem.solve(start=(coef, intercept, float(rho)), saturate=False, **options)
    if solution["status"] != "complete":
        raise RuntimeError(
            f"could not continue the path from rho = {rho:.10g}: "
            f"{solution['cause'] or solution['status']}"
        )
    return problem.point(solution, -1)


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
