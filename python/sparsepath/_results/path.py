"""A computed path: its stored points, and the exact solution anywhere between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sparsepath._objective.losses import Classes, LossLike
from sparsepath._posterior.posterior import Posterior
from sparsepath._problem.between import solve_at
from sparsepath._problem.companion import with_reserves
from sparsepath._problem.fit import Fit
from sparsepath._problem.hazard import mean_links, origins
from sparsepath._problem.model import Kind
from sparsepath._problem.points import EVENT_KINDS, EventKind, Points
from sparsepath._problem.problem import Problem, Training
from sparsepath._problem.reading import read_test_response
from sparsepath._results import lines, plots
from sparsepath._results.saving import save
from sparsepath._selection.averaging import average, read_effort
from sparsepath._selection.criteria import (
    CRITERIA,
    MODEL_PRIORS,
    Criteria,
    CriterionName,
    ModelPrior,
)
from sparsepath._selection.dispersion import read_dispersion
from sparsepath._selection.left_out import LeftOut
from sparsepath._selection.selection import Rule, Selector, choose, settle
from sparsepath._support.alignment import Realigned
from sparsepath._support.arguments import (
    Floats,
    Indices,
    read_choice,
    read_count,
    read_flag,
)
from sparsepath._support.extras import import_extra
from sparsepath._support.labels import check_rows
from sparsepath._support.matrix import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sparsepath._core.api import Solution
    from sparsepath._support.archive import File


@dataclass(frozen=True)
class Event:
    """A change in one coefficient, or in one group.

    It enters, leaves, crosses a knot of the penalty, jumps, or reaches or leaves a bound.
    `feature` is the index of its column, and `name` that column's name if X was a data frame.
    With several classes or responses, `output` is the index of the one that it belongs to,
    unless they are `joint`. A group has the label `group`, its own name, and its first column.
    """

    rho: float
    eta: float
    kind: EventKind
    feature: int
    name: str | None
    output: int | None = None
    group: Any = None

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, list):  # released pickles hold the first five fields
            state = dict(zip(self.__match_args__, state, strict=False))
        vars(self).update(state)


class Path(Realigned):
    """A regularization path, from `fit_path` or `fit_eta_path`.

    It keeps a copy of the response, weights, offset and the columns that were ever active or that
    `select` and `posterior` may need, so it still works after pickling, or after X has changed.

    Attributes
    ----------
    rho, eta, intercept : ndarray of shape (m,)
        One entry per stored point; rho never increases. Every event is a stored point, and a
        jump is two consecutive ones. With K classes or responses `intercept` has shape (m, K).
    status : str
        Why the path ended: "complete", "max_active", "selected", "saturated", "separation" or
        "numerical".
    stats : dict
        Counts of the solver's work: steps along segments, in closed form or integrated; hops and
        rejections, derivatives, factorizations, factor updates, descents, full passes and products
        with single columns; blocks of events, the events in them, the corrections of their points,
        and the multiplications in products of matrices. On a Dask array "passes" counts the reads
        of that array, and there are also "bytes_sent" and "bytes_fetched".
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        *,
        in_eta: bool = False,
        restricted: bool = False,
        runners_up: Problem | None = None,
    ) -> None:
        if not restricted:
            solution = with_reserves(problem, solution)
        if "runners_up" in solution:
            others = np.setdiff1d(solution.pop("runners_up"), solution["features"])
            runners_up = problem.restrict(others) if len(others) else None
        self.rho = _read_only(solution["rho"])
        self.eta = _read_only(
            solution["eta"] if in_eta else np.full(len(self.rho), problem.penalty.eta)
        )
        self.intercept = _read_only(problem.intercepts(solution))
        self.status = solution["status"]
        self.stats = solution["stats"]
        training = problem.keep(solution, restricted=restricted)
        self._points = Points(training, solution, in_eta, runners_up)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_points" not in state:  # released pickles hold its parts
            parts = [state.pop(name) for name in ("_training", "_solution", "_in_eta")]
            state.pop("_rows", None)
            state["_points"] = Points(*parts)
        super().__setstate__(state)

    @cached_property
    def coef(self) -> sparse.csr_array[np.float64, tuple[int, int]]:
        """Sparse, of shape (m, p): the coefficients at each stored point, on the scale of X.

        With K classes or responses it is (m, p K), and column j K + k is that of feature j for k.
        """
        solution = self._points.solution
        indptr: Any = solution["indptr"]
        if indptr[-1] <= np.iinfo(np.int32).max:  # or SciPy would widen the indices to match
            indptr = indptr.astype(np.int32)
        shape = len(self.rho), self._training.problem.model.n_coefficients
        coef = sparse.csr_array((solution["values"], solution["indices"], indptr), shape, copy=True)
        coef = sparse.csr_array(self._training.problem.symmetry.centre(coef))
        coef.eliminate_zeros()
        return coef

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The events, in the order in which the path meets them."""
        model, rho, eta = self._training.problem.model, self.rho.tolist(), self.eta.tolist()
        names, events = model.feature_names, []  # the rows of a penalty have none
        for i, kind, cell in self._points.solution["events"].tolist():
            j, k = divmod(cell, model.outputs)
            name = model.group_name(j) if model.is_in_group(j) else names[j] if names else None
            output = k if model.outputs > 1 and not model.joint else None
            group = None if model.groups is None else model.groups.label(j)
            events.append(Event(rho[i], eta[i], EVENT_KINDS[kind], j, name, output, group))
        return tuple(events)

    @property
    def loss(self) -> LossLike:
        """As for a `Fit`."""
        return self._training.problem.model.loss

    @property
    def feature_names(self) -> Names:
        """As for a `Fit`."""
        return self._training.problem.user_model.feature_names

    @property
    def classes(self) -> Classes:
        """As for a `Fit`."""
        return self._training.problem.model.classes

    def at(self, rho: float) -> Fit:
        """The exact solution at any rho or, on a path in eta, at any eta.

        Above the start this is the null model, and at a jump the side that the path jumps to.
        Beyond the end it is a ValueError.
        """
        position = self._points.read_position(rho)
        return self._points.make_fit(position, *solve_at(self._points, position))

    def predict(
        self,
        X: object,
        rho: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        kind: Kind = "response",
    ) -> Floats:
        """Predict as `Fit.predict` does, at one rho, at several, or at every stored point.

        The result has shape (n,) for one rho, and otherwise a column for each, in the order asked.
        With K classes or responses it is (n, K) for one rho, and (n, K, m) for m of them.
        On a path in eta, `rho` holds values of eta.
        """
        points, problem = self._points, self._training.problem
        if rho is None:
            fits = [points.coefficients(i) for i in range(len(points))]
        else:
            asked = points.read_positions(rho)
            fits = [solve_at(points, position) for position in asked.ravel().tolist()]
        coef = np.reshape([coef for coef, _ in fits], (len(fits), len(problem.features)))
        intercept = np.reshape([b for _, b in fits], (len(fits), *self.intercept.shape[1:]))
        intercept = problem.model.reported(intercept)
        if problem.model.read_kind(kind) != "link" and problem.model.family.relative:
            intercept -= origins(mean_links(problem.X, problem.weights, problem.offset, coef), kind)
        features, coef = problem.symmetry.centre_some(problem.features, coef)
        result = problem.model.predict(X, features, coef, intercept, offset, kind)
        return result[..., 0] if rho is not None and asked.ndim == 0 else result

    def criterion(
        self, name: CriterionName = "eb", *, model_prior: ModelPrior = "beta-binomial"
    ) -> Floats:
        """A criterion at each stored point; smaller is better.

        Parameters
        ----------
        name : {"eb", "loo", "aic", "bic", "ebic"}
            "eb" is Laplace's approximation to minus the log marginal likelihood, under the prior
            that the penalty stands for. It is ``inf`` where that prior is improper or the Hessian
            all but singular. "loo" is the weighted mean deviance of each row under the fit without
            it, as one Newton step gives that. The others are -2 loglik plus 2 df, df log n, or
            df log n + 2 log C(p, q), for q of p penalized columns or groups. df counts the nonzero
            coefficients, less what the penalty's curvature shrinks away, and a Gaussian variance.
            n is the sum of the weights. Several responses share one variance. The Tweedie loss has
            the dispersion that the criterion's own choice leaves.
        model_prior : {"beta-binomial", "uniform"}
            For "eb". "beta-binomial" adds log C(p, q) + log(p + 1).
        """
        rule = read_rule(self, name, model_prior, refit=False)
        if name == "loo":
            return LeftOut(self._points).values()
        noise = None
        if self._training.problem.model.family.quasi:
            noise = settle(Selector(self._points, rule), rule, None).noise
        return Criteria(self._training, self._points.rows, noise).values(name, model_prior)

    def select(
        self,
        name: CriterionName = "eb",
        *,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        dispersion: float | Literal["auto"] = "auto",
    ) -> Fit:
        """The best model by a criterion, whose value is the result's `criterion`.

        Parameters
        ----------
        name, model_prior
            As for `criterion`. "aic", "bic" and "ebic" choose a stored point; if p >= n, one with
            at most n / 2 degrees of freedom in its penalized coefficients. "loo" chooses one by
            that criterion smoothed in log(rho), and is meant for prediction.
        refit : bool
            For "eb". If true, the path only proposes supports, of up to n / 2 coefficients. Each
            is refitted at the rho that its evidence favours, and the best is improved by adding
            and dropping columns that the path used. So the result need not lie on the path. MCP
            and SCAD have no proper prior, and are refitted under the lasso's. Each of several
            responses gets its own rho and variance.
            If false, the result is the best stored point.
        dispersion : "auto" or float
            What the log-likelihood is divided by; for the Gaussian loss, the noise's variance.
            With "auto" the refit allows for overdispersed counts and proportions, for class and
            survey weights, and for repeated rows. The stored points are scored as by `criterion`.

        Warns
        -----
        PathWarning
            If the result is so near to where `max_active`, `rho_min` or separation ended the path
            that a better model may lie beyond; if a trend's noise is autocorrelated; or if the
            choice of a stored point is due to overdispersion.
        """
        rule = read_rule(self, name, model_prior, refit)
        return choose(self._points, rule, read_dispersion(dispersion)).fit()

    def posterior(
        self, *, dispersion: float | Literal["auto"] = "auto", effort: float = 1.0
    ) -> Posterior:
        """Average over supports by their evidence, to tell how sure the selection is.

        A coefficient is 0, or normal with one of three scales whose shares the data decide. The
        supports are made of the columns that the path keeps. Every call gives the same result.

        Parameters
        ----------
        dispersion : "auto" or float
            As for `select`.
        effort : float
            At least 1. Multiplies the time, and divides `Posterior.error` by its square root.

        Warns
        -----
        PathWarning
            If the path may have ended too early, or the probabilities have not settled.
        """
        return average(self._points, read_dispersion(dispersion), read_effort(effort))

    def _check_criterion(self, name: str, *, refit: bool) -> None:
        """Refuse one that has no meaning for this kind of path."""

    def save(self, file: File) -> None:
        """Write the path as an .npz file without pickles, for `load` in this or any later release.

        The file holds training data: y, the weights, the offset and the columns that the path
        keeps. `file` is a binary file or a name, which is used as given. An existing file is
        replaced only once the new one is complete.
        """
        save(self._points, file)

    def to_frame(self) -> Any:
        """A pandas data frame of the stored points, indexed by rho or, on a path in eta, by eta.

        Its columns are "(intercept)", if there is one, and the coefficients that are ever nonzero.
        If a feature has the name of the index or the intercept, those get a trailing underscore.
        """
        pandas = import_extra("pandas", "to_frame")
        used = np.unique(self.coef.indices)
        values, names = self.coef[:, used].toarray(), self._coefficient_names(used)
        model = self._training.problem.user_model
        if model.has_intercept:
            values = np.column_stack([self.intercept, values])
            name = model.unused_name("(intercept)")
            own = [f"{name}: {model.output_name(k)}" for k in range(model.outputs)]
            names = [*(own if model.outputs > 1 else [name]), *names]
        parameter = model.unused_name(self._points.parameter)
        index = pandas.Index(self._points.positions.copy(), name=parameter)
        return pandas.DataFrame(values, index=index, columns=names)

    def plot(
        self,
        *,
        selected: Fit | bool = True,
        labels: int = 10,
        ax: Axes | None = None,
        standardized: bool | None = None,
    ) -> Axes:
        """Draw the coefficients along the path, with jumps dotted. Needs matplotlib.

        A group is one line, its size t. Single columns beside it are then on the same scale.
        If late values dwarf the early ones, as near separation, the y axis is linear around 0 and
        logarithmic beyond, where it is shaded.

        Parameters
        ----------
        selected : Fit or bool
            The fit to mark. True is that of `select`, if it has one. A fit that does not lie on the
            path is shown at the right edge.
        labels : int
            How many lines to colour and name: the selected ones, in bold, then the first to enter.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        standardized : bool, optional
            Whether to multiply each coefficient by its column's standard deviation. By default, as
            `standardize` was. Unless this is False, a graphical path draws partial
            correlations, and a trend of degree 1 or more draws where its knots lie.
        """
        count = read_count("labels", labels)
        if standardized is not None:
            standardized = read_flag("standardized", standardized)
        return self._plot(ax, self._read_selected(selected), count, standardized)

    def _plot(self, ax: object, fit: Fit | None, count: int, standardized: bool | None) -> Axes:
        return plots.plot_coefficients(self._points, ax, fit, count, lines.measure, standardized)

    def _read_selected(self, selected: object) -> Fit | None:
        if isinstance(selected, Fit):
            return selected
        if not isinstance(selected, bool | np.bool_):
            raise TypeError(f"selected must be a Fit, True or False, not {selected!r}")
        try:
            return self.select() if selected else None
        except ValueError:  # the path has no marginal likelihood, but is still worth a look
            return None

    def plot_criterion(
        self,
        name: CriterionName = "eb",
        *,
        model_prior: ModelPrior = "beta-binomial",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `criterion` along the path, and circle its least value."""
        values = self.criterion(name, model_prior=model_prior)
        return plots.plot_criterion(self._points, ax, name, values)

    def plot_deviance(self, *, ax: Axes | None = None) -> Axes:
        """Draw the share of the null deviance that is explained, against the model's size.

        That counts nonzero penalized coefficients. If it never changes, rho or eta takes its place.
        """
        return plots.plot_deviance(self._points, ax)

    def plot_error(
        self,
        X: object,
        y: ArrayLike,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the mean deviance of other rows as `plot_deviance` does, and circle its least value.

        For the Gaussian loss that is their mean squared error.
        """
        link = self.predict(X, offset=offset, kind="link")
        if len(link) == 0:
            raise ValueError("X has no rows")
        check_rows(X, y=y, sample_weight=sample_weight, strata=strata)
        response = read_test_response(self._training.problem, y, sample_weight, strata, len(link))
        return plots.plot_error(self._points, ax, link, *response)

    def __repr__(self) -> str:
        problem, (first, last) = self._training.problem, self._points.positions[[0, -1]]
        fixed = f" at rho={self.rho[0]:.4g}" if self._points.in_eta else ""
        kind, size = self._describe_end()
        return (
            f"<{kind}, {problem.penalty!r}, {len(self.rho)} points, {self._points.parameter} from "
            f"{first:.4g} to {last:.4g}{fixed}, ends with {size}, status={self.status!r}>"
        )

    def _describe_end(self) -> tuple[str, str]:
        """For the repr: the kind of path, and the size of its last model."""
        problem = self._training.problem
        model, used = problem.model, (self._points.coefficients(-1)[0] != 0) & (problem.factors > 0)
        active = len(np.unique(problem.features[used] // model.outputs))
        return f"Path {model.loss}", f"{active} of {model.n_features} features active"

    @property
    def _training(self) -> Training:
        return self._points.training

    def _coefficient_names(self, indices: Indices) -> list[str]:
        return [self._training.problem.model.coefficient_name(j) for j in indices]


def points_of(path: Path) -> Points:
    """How the rest of the package gets at what a path holds."""
    return path._points


def read_rule(path: Path, name: object, model_prior: object, refit: object) -> Rule:
    rule = Rule(
        read_choice("name", name, CRITERIA),
        read_choice("model_prior", model_prior, MODEL_PRIORS),
        read_flag("refit", refit),
    )
    path._check_criterion(rule.name, refit=rule.refit)
    return rule


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array
