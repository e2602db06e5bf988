"""scikit-learn estimators that fit a path and keep one model from it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import expit, log_expit, log_ndtr, ndtr
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from sparsepath._objective.losses import LossLike, is_for_counts
from sparsepath._objective.penalties import ElasticNet, Penalty, Power, read_penalty, with_eta
from sparsepath._objective.responses import read_labels
from sparsepath._problem.fit import Fit
from sparsepath._problem.run import warn_of_end
from sparsepath._regression.cross_validation import cross_validate
from sparsepath._regression.curve import CrossValidation
from sparsepath._regression.estimator_input import read_first, require_numbers, weigh_classes
from sparsepath._regression.fitting import quiet_path
from sparsepath._regression.scoring import ScoringLike
from sparsepath._results.criteria import CRITERIA, MODEL_PRIORS, CriterionName, ModelPrior
from sparsepath._results.dispersion import read_dispersion
from sparsepath._results.path import Path, points_of
from sparsepath._results.selection import Rule, choose
from sparsepath._support.arguments import Floats, read_choice, read_flag, read_nonnegative
from sparsepath._support.labels import check_rows, column_labels
from sparsepath._support.public import publish

_CROSS_VALIDATED = ("cv", "cv-1se", "blend")
# From the linear predictor, for each loss that classifies.
_CHANCES = {"logistic": expit, "probit": ndtr}
_LOG_CHANCES = {expit: log_expit, ndtr: log_ndtr}
_PATH_OPTIONS = (
    "loss",
    "penalty",
    "penalty_factor",
    "positive",
    "fit_intercept",
    "standardize",
    "scale",
    "max_active",
    "rho_min",
    "tol",
    "progress",
)
_MATRICES = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}
_TRAINING = {**_MATRICES, "ensure_min_samples": 2}


def _with_ridge(penalty: Any) -> list[Any]:
    listed = list(penalty) if isinstance(penalty, list | tuple) else [penalty]
    has_ridge = any(read_penalty(each) in (ElasticNet(2), Power(2)) for each in listed)
    return listed if has_ridge else [*listed, "ridge"]


class _SparseModel(BaseEstimator):
    # Arguments that a released pickle may lack.
    dispersion: float | Literal["auto"] = "auto"
    random_state: Any = 0
    scoring: ScoringLike = "deviance"

    path_: Path
    fit_: Fit
    cv_: CrossValidation | None
    rho_: float

    def _keep(self, parameters: dict[str, Any]) -> None:
        """Store the constructor's arguments untouched, as scikit-learn asks."""
        for name in self._get_param_names():
            setattr(self, name, parameters[name])

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. ``penalty__eta`` replaces the penalty by another of its family."""
        penalty = params.get("penalty", self.penalty)
        if "penalty__eta" in params and not hasattr(penalty, "set_params"):
            params["penalty"] = with_eta(read_penalty(penalty), params.pop("penalty__eta"))
        super().set_params(**params)
        return self

    def _fit(self, given: Any, X: Any, y: Any, sample_weight: Any, groups: Any) -> None:
        """Set every fitted attribute, or none. `given` is X before scikit-learn converted it."""
        if column_labels(given) is not None:
            X = given  # so that the path and its pictures know the names
        path, fit, validation = self._choose(X, y, sample_weight, groups)
        validate_data(self, given, skip_check_array=True)
        self.path_, self.fit_, self.cv_, self.rho_ = path, fit, validation, fit.rho

    def _choose(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[Path, Fit, CrossValidation | None]:
        read_choice("criterion", self.criterion, (*CRITERIA, *_CROSS_VALIDATED))
        read_choice("model_prior", self.model_prior, MODEL_PRIORS)
        rule = Rule(self.criterion, self.model_prior, read_flag("refit", self.refit))
        dispersion = read_dispersion(self.dispersion)
        options = {name: getattr(self, name) for name in _PATH_OPTIONS}
        options |= {"sample_weight": sample_weight, "offset": None}
        if self.rho is None and self.criterion in _CROSS_VALIDATED:
            options |= {"cv": self.cv, "n_jobs": self.n_jobs, "random_state": self.random_state}
            if self.criterion == "blend":
                options |= {"penalty": _with_ridge(self.penalty), "blend": True}
            result = cross_validate(X, y, groups=groups, scoring=self.scoring, **options)
            if result.fit_blend is not None:
                return result.results[0].path, result.fit_blend, result
            return result.path, result.fit_min if self.criterion == "cv" else result.fit_1se, result
        if groups is not None:
            raise ValueError("groups is for cross-validation: set criterion='cv' and rho=None")
        options["n_threads"] = self.n_threads
        if self.rho is not None:
            options["rho_min"] = read_nonnegative("rho", self.rho)
        elif self.max_active is None and read_nonnegative("rho_min", self.rho_min) == 0:
            options |= {"rule": rule, "dispersion": dispersion}
        path = quiet_path(X, y, **options)
        if self.rho is not None:
            fit = path.at(self.rho)
        else:
            fit = choose(points_of(path), rule, dispersion).fit()
        if path.status != "separation" or fit.rho == path.rho[-1] < path.rho[0]:
            warn_of_end(points_of(path).solution, "rho")
        return path, fit, None

    def _predict(self, X: Any, kind: Literal["response", "link"]) -> Floats:
        check_is_fitted(self)
        matrix = check_array(read_first(X), estimator=self, input_name="X", **_MATRICES)
        names = column_labels(X)
        if names is not None:
            self.fit_._model.check_order(X, "estimator.fit_")
        validate_data(self, matrix if names is None else X, reset=False, skip_check_array=True)
        self.fit_._model.check_columns(X, matrix.shape[1])
        return self.fit_.predict(matrix, kind=kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@publish
class SparseRegressor(RegressorMixin, _SparseModel):
    """A regressor that follows a regularization path and selects one model from it.

    The arguments not listed here are those of `fit_path`.

    Parameters
    ----------
    criterion : {"eb", "loo", "aic", "bic", "ebic", "cv", "cv-1se", "blend"}
        The first five are those of `Path.select`. "cv" takes the least cross-validated error, and
        "cv-1se" the largest rho within one standard error of it. "blend" is `cross_validate`'s, of
        this penalty, ridge and empirical Bayes: it predicts best, but is not sparse.
    rho : float, optional
        Fit at this rho, and ignore `criterion` and `rho_min`.
    model_prior, refit, dispersion
        As for `Path.select`, under its criteria. The blend keeps their defaults.
    cv, n_jobs, random_state, scoring
        As for `cross_validate`, whose paths take one thread each, whatever `n_threads` is.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
    intercept_, rho_ : float
    fit_ : Fit
        The selected model.
    path_ : Path
        It ends once the choice is clear, as with `until`, unless `max_active` or `rho_min` is set.
        It holds y and the columns of X that were ever active, and so does a pickled estimator.
    cv_ : CrossValidation or None
    n_features_in_, feature_names_in_
    """

    def __init__(
        self,
        penalty: Penalty | str = "lasso",
        *,
        loss: LossLike = "gaussian",
        criterion: CriterionName | Literal["cv", "cv-1se", "blend"] = "eb",
        rho: float | None = None,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        cv: object = 10,
        n_jobs: int | None = None,
        penalty_factor: ArrayLike | None = None,
        positive: ArrayLike = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        scale: Literal["mean", "sum"] = "mean",
        max_active: int | None = None,
        rho_min: float = 0.0,
        tol: float = 1e-8,
        progress: bool = False,
        n_threads: int | None = None,
        dispersion: float | Literal["auto"] = "auto",
        random_state: Any = 0,
        scoring: ScoringLike = "deviance",
    ) -> None:
        self._keep(locals())

    def fit(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the path and select. `groups` goes to the splitter `cv`."""
        if self.loss == "cox":
            raise ValueError(
                "SparseRegressor predicts one response, so it has no Cox loss; "
                "use fit_path or cross_validate"
            )
        check_rows(X, y=y, sample_weight=sample_weight, groups=groups)
        require_numbers(y)
        matrix, y = check_X_y(read_first(X), y, y_numeric=True, estimator=self, **_TRAINING)
        self._fit(X, matrix, y, sample_weight, groups)
        self.coef_, self.intercept_ = self.fit_.coef, self.fit_.intercept
        return self

    def predict(self, X: object) -> Floats:
        """The mean response for each row of X."""
        return self._predict(X, "response")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "gamma" or is_for_counts(self.loss)
        return tags


@publish
class SparseClassifier(ClassifierMixin, _SparseModel):
    """A binary classifier that follows a regularization path and selects one model from it.

    It has the arguments and attributes of `SparseRegressor`, but for these. For more than two
    classes, wrap it in ``OneVsRestClassifier``.

    Parameters
    ----------
    class_weight : dict or "balanced", optional
        Multiplies `sample_weight`. "balanced" gives both classes half of the total weight.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
    coef_ : ndarray of shape (1, p)
    intercept_ : ndarray of shape (1,)
    """

    class_weight: Any = None  # a released pickle may lack it

    def __init__(
        self,
        penalty: Penalty | str = "lasso",
        *,
        loss: str = "logistic",
        criterion: CriterionName | Literal["cv", "cv-1se", "blend"] = "eb",
        rho: float | None = None,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        cv: object = 10,
        n_jobs: int | None = None,
        penalty_factor: ArrayLike | None = None,
        positive: ArrayLike = False,
        fit_intercept: bool = True,
        standardize: bool = True,
        scale: Literal["mean", "sum"] = "mean",
        max_active: int | None = None,
        rho_min: float = 0.0,
        tol: float = 1e-8,
        progress: bool = False,
        n_threads: int | None = None,
        dispersion: float | Literal["auto"] = "auto",
        random_state: Any = 0,
        class_weight: Mapping[Any, float] | Literal["balanced"] | None = None,
        scoring: ScoringLike = "deviance",
    ) -> None:
        self._keep(locals())

    def fit(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the path and select. `groups` goes to the splitter `cv`."""
        read_choice("loss", self.loss, _CHANCES)
        check_rows(X, y=y, sample_weight=sample_weight, groups=groups)
        if y is not None and not sparse.issparse(y):
            read_labels(y)
        matrix, y = check_X_y(read_first(X), y, estimator=self, **_TRAINING)
        check_classification_targets(y)
        classes, first, counts = np.unique(y, return_index=True, return_counts=True)
        if len(classes) > 2:
            rarest = counts.argmin()
            raise ValueError(
                f"Only binary classification is supported, but y has {len(classes)} classes, of "
                f"which the rarest is {classes.tolist()[rarest]!r}, first at y[{first[rarest]}]; "
                "use OneVsRestClassifier(SparseClassifier())"
            )
        if self.class_weight is not None:
            sample_weight = weigh_classes(self.class_weight, y, sample_weight)
        self._fit(X, matrix, y, sample_weight, groups)
        self.classes_, self._chance = classes, _CHANCES[self.loss]
        self.coef_, self.intercept_ = self.fit_.coef[None], np.array([self.fit_.intercept])
        return self

    def decision_function(self, X: object) -> Floats:
        """The linear predictor, which is positive where ``classes_[1]`` is the likelier."""
        return self._predict(X, "link")

    def predict_proba(self, X: object) -> Floats:
        """The chance of each of `classes_`, of shape (n, 2)."""
        link = self.decision_function(X)
        # The link is symmetric, and 1 - chance would lose the digits of a small chance.
        return np.asarray(self._chance(np.column_stack([-link, link])))

    def predict_log_proba(self, X: object) -> Floats:
        """The logarithm of `predict_proba`, which stays finite where that underflows."""
        link = self.decision_function(X)
        return np.asarray(_LOG_CHANCES[self._chance](np.column_stack([-link, link])))

    def predict(self, X: object) -> NDArray[Any]:
        """The likelier class for each row of X."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(np.intp)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
