"""What cross-validation measures on held-out rows. Smaller is always better."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from inspect import signature
from typing import Any, Literal, TypeAlias

import numpy as np

from sparsepath._core.concordance import concordant
from sparsepath._objective.losses import LossLike, family_of
from sparsepath._objective.survival import count_concordant
from sparsepath._problem.problem import Problem
from sparsepath._support.arguments import REAL_KINDS, Floats, Indices, read_choice

ScoringLike: TypeAlias = (
    Literal["deviance", "mse", "mae", "auc", "accuracy", "concordance"] | Callable[..., float]
)

TITLES = {
    "deviance": "deviance",
    "mse": "mean squared error",
    "mae": "mean absolute error",
    "auc": "1 - AUC",
    "accuracy": "1 - accuracy",
    "concordance": "1 - concordance",
}
_BINARY = ("logistic", "probit")
_NEARLY = 0.9  # of the way from the mean to y: a good prediction, at which no logarithm fails


def discordance(loss: LossLike, y: Floats, weights: Floats, links: Floats) -> Floats:
    """For each row of `links`, the share of pairs that it puts in the wrong order; NaN if none."""
    scores = np.vstack([np.zeros(len(y)), links])
    if family_of(loss).relative:
        counts = count_concordant(y, weights, scores)
    elif loss in _BINARY:  # a proportion stands for cases of both classes
        shares = np.append(weights * y, weights * (1 - y))
        counts = concordant(np.repeat([0.0, 1.0], len(y)), shares, shares, np.tile(scores, 2))
    else:
        counts = concordant(-y, weights, weights, scores)
    with np.errstate(invalid="ignore"):  # ties count half, so the first is half of all pairs
        return np.asarray(1 - counts[1:] / (2 * counts[0]))


@dataclass(frozen=True)
class Scoring:
    name: str  # a key of TITLES, or else that of the function
    function: Callable[..., Any] | None = None
    is_weighted: bool = False  # the function gets sample_weight

    @property
    def title(self) -> str:
        return self.name if self.function else TITLES[self.name]

    @property
    def is_deviance(self) -> bool:
        return self.function is None and self.name == "deviance"

    def can_score(self, problem: Problem, rows: Indices) -> bool:
        """A ranking needs a pair to rank."""
        if self.function or self.name not in ("auc", "concordance"):
            return True
        return bool(np.isfinite(self.errors(problem, rows, np.zeros((1, len(rows))))[0]))

    def errors(self, problem: Problem, rows: Indices, links: Floats) -> Floats:
        """For each row of `links`, which has an entry for each of `rows`. Not the deviance."""
        y, weights = problem.y[rows], problem.weights[rows]
        if not self.function and self.name in ("auc", "concordance"):
            return discordance(problem.model.loss, y, weights, links)
        with np.errstate(over="ignore"):  # a wild prediction has an infinite error
            means = problem.model.family.mean(links)
            if self.function:
                return np.array([self.call(y, mean, weights) for mean in means])
            if self.name == "accuracy" and y.ndim > 1:
                losses = 1 - y[np.arange(len(y)), links.argmax(axis=-1)]
            elif self.name == "accuracy":
                losses = np.where(links > 0, 1 - y, y)
            else:
                losses = np.abs(y - means) ** (2 if self.name == "mse" else 1)
                losses = losses.sum(axis=-1) if y.ndim > 1 else losses
            return np.asarray(losses @ weights / weights.sum())

    def call(self, y: Floats, mean: Floats, weights: Floats) -> float:
        assert self.function is not None
        options = {"sample_weight": weights.copy()} if self.is_weighted else {}
        value = np.asarray(self.function(y.copy(), mean, **options))
        if value.shape != () or value.dtype.kind not in REAL_KINDS:
            raise TypeError(f"scoring must return one number, but {self.name} gave {value!r}")
        if np.isnan(value):
            raise ValueError(f"the scoring function {self.name} gave NaN for a fold")
        return float(value)


def read_scoring(value: object, problem: Problem, *, is_weighted: bool) -> Scoring:
    if hasattr(value, "_score_func"):
        raise TypeError(
            "scoring takes a function of (y, prediction) that is smaller for better, such as "
            "sklearn.metrics.log_loss, and not a scorer of estimators"
        )
    if callable(value):
        scoring = Scoring(getattr(value, "__name__", "error"), value, is_weighted)
        if is_weighted:
            _require_weights(scoring.name, value)
        _check_direction(scoring, problem)
        return scoring
    name, loss = read_choice("scoring", value, TITLES), problem.model.loss
    if name in ("auc", "accuracy") and loss not in _BINARY and problem.model.outputs == 1:
        raise ValueError(
            f"scoring={name!r} needs two classes, under the logistic or the probit loss, but the "
            f"loss is {loss!r}; 'concordance' ranks any response"
        )
    offered = ["deviance"]
    if problem.model.family.relative:
        offered.append("concordance")
    elif problem.model.outputs > 1:
        offered += ["mse", "mae", "accuracy"] if loss == "multinomial" else ["mse", "mae"]
    if name not in offered and problem.y.ndim > 1:
        others = ", ".join(map(repr, offered))
        raise ValueError(
            f"scoring={name!r} needs one response for each row; use {others} or a function"
        )
    return Scoring(name)


def _require_weights(name: str, function: Callable[..., Any]) -> None:
    try:
        signature(function).bind(None, None, sample_weight=None)
    except TypeError:
        raise TypeError(
            f"the rows have weights, from sample_weight or class_weight, so the scoring function "
            f"{name} must take (y, prediction, sample_weight=)"
        ) from None
    except ValueError:  # it has no signature to look at
        return


def _check_direction(scoring: Scoring, problem: Problem) -> None:
    """A score that is larger for better would choose the worst model, without a sign."""
    used = problem.weights > 0
    y, weights = problem.y[used], problem.weights[used]
    if problem.model.family.relative:  # the sooner, the higher the risk
        flat, close = np.ones(len(y)), 2 - np.searchsorted(np.sort(y[:, 0]), y[:, 0]) / len(y)
    else:
        flat = 0 * y + np.average(y, axis=0, weights=weights)
        close = flat + _NEARLY * (y - flat)
    good = poor = 0.0
    with suppress(ValueError, TypeError), np.errstate(all="ignore"):  # the folds will tell
        good, poor = (scoring.call(y, x, weights) for x in (close, flat))
    if good > poor:
        raise ValueError(
            f"scoring must be smaller for better, but {scoring.name} is {good:.3g} for a good "
            f"prediction and {poor:.3g} for a constant one; return its negative"
        )
