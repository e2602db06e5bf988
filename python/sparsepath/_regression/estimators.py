"""scikit-learn estimators that fit a path and keep one model from it."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import expit, log_expit, log_ndtr, log_softmax, ndtr, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_X_y

from sparsepath._objective.losses import Cox, LossLike, Tweedie, is_for_counts
from sparsepath._objective.penalties import Penalty
from sparsepath._objective.responses import number_labels, read_labels
from sparsepath._problem.reading import Bounds, read_test_response, read_weights
from sparsepath._regression.estimator_base import TRAINING, SparseModel
from sparsepath._regression.estimator_input import (
    has_several_columns,
    read_first,
    require_numbers,
    weigh_classes,
)
from sparsepath._regression.scoring import ScoringLike, discordance
from sparsepath._results.path import points_of
from sparsepath._selection.criteria import CriterionName, ModelPrior
from sparsepath._support.arguments import Floats, read_choice
from sparsepath._support.labels import check_rows, column_labels
from sparsepath._support.public import publish

# From the linear predictor, for each loss that classifies.
_CHANCES = {"logistic": expit, "probit": ndtr}
_LOG_CHANCES = {expit: log_expit, ndtr: log_ndtr}


@publish
class SparseRegressor(RegressorMixin, SparseModel):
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
    coef_ : ndarray of shape (p,), or (K, p) for K targets under the Gaussian loss
        A category column has an entry for each level, as ``fit_.feature_names`` lists them.
    intercept_ : float, or ndarray of shape (K,)
    rho_ : float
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
        bounds: Bounds = None,
        feature_groups: ArrayLike | None = None,
        joint: bool = False,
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
        if self.loss in ("cox", "multinomial") or isinstance(self.loss, Cox):
            raise ValueError(
                "SparseRegressor predicts a response, so it has no Cox loss and no multinomial "
                "loss; use SparseCox or SparseClassifier"
            )
        check_rows(X, y=y, sample_weight=sample_weight, groups=groups)
        require_numbers(y)
        several = self.loss == "gaussian" and has_several_columns(y)
        options = {"y_numeric": True, "multi_output": several, "estimator": self, **TRAINING}
        matrix, values = check_X_y(read_first(X), y, **options)
        named = several and column_labels(y) is not None
        self._fit(
            X, matrix, y if named else values, groups, loss=self.loss, sample_weight=sample_weight
        )
        self.coef_, self.intercept_ = self.fit_.coef.T, self.fit_.intercept
        return self

    def predict(self, X: object) -> Floats:
        """The mean response for each row of X."""
        return self._predict(X, "response")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        is_amount = self.loss == "gamma" or isinstance(self.loss, Tweedie)
        tags.target_tags.positive_only = is_amount or is_for_counts(self.loss)
        tags.target_tags.multi_output = self.loss == "gaussian"
        return tags


@publish
class SparseClassifier(ClassifierMixin, SparseModel):
    """A classifier that follows a regularization path and selects one model from it.

    It has the arguments and attributes of `SparseRegressor`, but for these.

    Parameters
    ----------
    loss : {"logistic", "probit", "multinomial"}
        With more than two classes "logistic" is the multinomial loss. "probit" takes only two.
    class_weight : dict or "balanced", optional
        Multiplies `sample_weight`. "balanced" gives all classes the same total weight.

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        Those that have weight.
    coef_ : ndarray of shape (K, p), or (1, p) for two classes
    intercept_ : ndarray of shape (K,), or (1,)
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
        bounds: Bounds = None,
        feature_groups: ArrayLike | None = None,
        joint: bool = False,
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
        loss = read_choice("loss", self.loss, (*_CHANCES, "multinomial"))
        check_rows(X, y=y, sample_weight=sample_weight, groups=groups)
        if y is not None and not sparse.issparse(y):
            read_labels(y)
        matrix, labels = check_X_y(read_first(X), y, estimator=self, **TRAINING)
        check_classification_targets(labels)
        if self.class_weight is not None:
            sample_weight = weigh_classes(self.class_weight, labels, sample_weight)
        classes, numbers = number_labels(labels, read_weights(sample_weight, len(labels)) > 0)
        if len(classes) > 2 and loss == "probit":
            raise ValueError(
                f"Only binary classification is supported by the probit loss, but y has "
                f"{len(classes)} classes; use loss='logistic', or OneVsRestClassifier"
            )
        loss = "multinomial" if len(classes) > 2 else loss
        data: dict[str, Any] = {"loss": loss, "sample_weight": sample_weight}
        if loss != "multinomial":  # two classes have one coefficient for each column anyway
            data["joint"] = False
        self._fit(X, matrix, classes[numbers], groups, **data)
        self.classes_, self._chance = classes, _CHANCES.get(loss, expit)
        self.coef_ = np.atleast_2d(self._contrast(self.fit_.coef, 1).T)
        self.intercept_ = np.atleast_1d(self._contrast(self.fit_.intercept, 0))
        return self

    def _contrast(self, values: Any, axis: int) -> Any:
        """Of two classes that each have coefficients, scikit-learn wants the difference."""
        is_pair = len(self.classes_) == 2 and np.ndim(values) > axis
        return values[..., 1] - values[..., 0] if is_pair else values

    def decision_function(self, X: object) -> Floats:
        """Each class's linear predictor; of two, one that is positive for ``classes_[1]``."""
        return np.asarray(self._contrast(self._predict(X, "link"), 1))

    def predict_proba(self, X: object) -> Floats:
        """The chance of each of `classes_`, of shape (n, K)."""
        link = self.decision_function(X)
        if link.ndim > 1:
            return softmax(link, axis=1)
        # The link is symmetric, and 1 - chance would lose the digits of a small chance.
        return np.asarray(self._chance(np.column_stack([-link, link])))

    def predict_log_proba(self, X: object) -> Floats:
        """The logarithm of `predict_proba`, which stays finite where that underflows."""
        link = self.decision_function(X)
        if link.ndim > 1:
            return log_softmax(link, axis=1)
        return np.asarray(_LOG_CHANCES[self._chance](np.column_stack([-link, link])))

    def predict(self, X: object) -> NDArray[Any]:
        """The likeliest class for each row of X."""
        link = self.decision_function(X)
        return self.classes_[link.argmax(axis=1) if link.ndim > 1 else (link > 0).astype(np.intp)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.loss != "probit"
        return tags


@publish
class SparseCox(SparseModel):
    """A Cox model that follows a regularization path and selects one model from it.

    It has the arguments and attributes of `SparseRegressor`, but `ties` in place of a loss, and no
    intercept. y is as for `fit_path`: (time, event), (start, stop, event), or scikit-survival's.
    To be scored with `strata` in a search, it needs scikit-learn's metadata routing.

    Parameters
    ----------
    ties : {"efron", "breslow"}
    """

    fit_intercept = False
    __metadata_request__fit = __metadata_request__score = MappingProxyType({"strata": True})

    def __init__(
        self,
        penalty: Penalty | str = "lasso",
        *,
        ties: Literal["efron", "breslow"] = "efron",
        criterion: CriterionName | Literal["cv", "cv-1se", "blend"] = "eb",
        rho: float | None = None,
        model_prior: ModelPrior = "beta-binomial",
        refit: bool = True,
        cv: object = 10,
        n_jobs: int | None = None,
        penalty_factor: ArrayLike | None = None,
        positive: ArrayLike = False,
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
        bounds: Bounds = None,
        feature_groups: ArrayLike | None = None,
    ) -> None:
        self._keep(locals())

    def fit(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Self:
        """Fit the path and select. `groups` goes to the splitter `cv`."""
        if y is None:
            raise ValueError("SparseCox requires y to be passed, but the target y is None")
        check_rows(X, y=y, sample_weight=sample_weight, groups=groups, strata=strata)
        matrix = check_array(read_first(X), estimator=self, input_name="X", **TRAINING)
        data = {"loss": Cox(self.ties), "sample_weight": sample_weight, "strata": strata}
        self._fit(X, matrix, y, groups, **data)
        self.coef_ = self.fit_.coef
        return self

    def predict(self, X: object) -> Floats:
        """The risk score X coef_, which is the larger the sooner an event is expected."""
        return self._predict(X, "link")

    def predict_survival(
        self, X: object, times: ArrayLike, strata: ArrayLike | None = None
    ) -> Floats:
        """As `Fit.survival`."""
        check_rows(X, strata=strata)
        matrix = self._read_rows(X)
        return self.fit_.survival(matrix, times, strata)

    def score(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance: the share of pairs, within strata, that are ordered rightly."""
        link, problem = self.predict(X), points_of(self.path_).problem
        check_rows(X, y=y, sample_weight=sample_weight, strata=strata)
        times, weights = read_test_response(problem, y, sample_weight, strata, len(link))
        used = weights > 0
        (wrong,) = discordance(problem.model.loss, times[used], weights[used], link[None, used])
        if np.isnan(wrong):
            raise ValueError("there is no pair to order: no row outlives an event in its stratum")
        return float(1 - wrong)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
