"""What the Python layer knows of each loss: its responses, its mean and its likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr, softmax

from sparsepath._core import canonical, cox, families
from sparsepath._core.callback_loss import PythonLoss
from sparsepath._core.loss import deviances, least_loss
from sparsepath._core.multinomial import Multinomial
from sparsepath._objective import likelihoods
from sparsepath._objective.custom import DERIVATIVES, Loss, call
from sparsepath._objective.finite_differences import check_loss, require_curvature
from sparsepath._objective.responses import Classes as Classes
from sparsepath._objective.responses import (
    check_shares,
    read_amounts,
    read_classes,
    read_counts,
    read_measurements,
    read_outcomes,
    read_table,
)
from sparsepath._objective.survival import check_survival, read_survival
from sparsepath._support.arguments import Flags, Floats, read_choice, read_number

if TYPE_CHECKING:
    from sparsepath._core.loss import LossKind

_DISPERSIONS = 1e-100, 1e100
_CHECKED_LINKS = (-1.37, 0.41, 2.23)  # no round numbers, where a formula may have a knot


class Family(NamedTuple):
    title: str
    mean: Callable[[Floats], Floats]  # of the response, from the linear predictor
    # From y and the rows that have weight, to a float64 copy of y and its classes.
    read_response: Callable[[object, Flags], tuple[Floats, Classes]]
    kind: Callable[[Floats], LossKind]  # from y to the loss as the core takes it
    # From y and the weights to minus the log-likelihood at deviance 0, less the dispersion's part.
    saturated: Callable[[Floats, Floats], float]
    dispersed: bool = False  # the dispersion is unknown
    discrete: bool = False  # y is whole, or else a mean over as many trials as its weight
    relative: bool = False  # a constant in the link changes nothing, so there is no intercept
    row_deviance: Callable[[Floats, Floats], Floats] | None = None  # where NumPy has it simply
    # If a problem holds y in another form than it is given in: raises unless that can be fitted.
    check: Callable[[Floats, Flags], None] | None = None
    quasi: bool = False  # only residuals tell the dispersion, since the deviance is far from it

    def deviances(self, y: Floats, weights: Floats, links: Iterable[Floats]) -> Floats:
        """The weighted deviance at each of several linear predictors."""
        used = weights > 0
        y, weights = y[used], weights[used]
        if self.row_deviance is None:
            return np.array(deviances(self.kind(y), y, weights, (link[used] for link in links)))
        cells = np.repeat(weights, y[0].size if len(y) else 0)
        if isinstance(links, np.ndarray):
            return self.row_deviance(y, links[:, used]).reshape(len(links), y.size) @ cells
        return np.array([cells @ self.row_deviance(y, link[used]).ravel() for link in links])


@dataclass(frozen=True)
class NegativeBinomial:
    """The loss for counts of mean mu = exp(link) and variance mu + dispersion mu^2.

    `dispersion` is statsmodels' alpha, and 1 over the theta of R's ``MASS::negative.binomial``.
    If it is None, it is estimated by maximum likelihood: for a path at the model that `select`
    chooses, and for `fit` at that fit. The result's `loss` has the estimate.
    """

    dispersion: float | None = None

    def __post_init__(self) -> None:
        if self.dispersion is None:
            return
        object.__setattr__(self, "dispersion", read_number("dispersion", self.dispersion))
        if not _DISPERSIONS[0] <= self.dispersion <= _DISPERSIONS[1]:
            raise ValueError(
                f"dispersion must be positive, from 1e-100 to 1e100, but is {self.dispersion:g}; "
                "the limit at 0 is loss='poisson'"
            )

    @property
    def _family(self) -> Family:
        dispersion = self.dispersion or math.nan  # until it is estimated, only y can be read
        return Family(
            f"Negative binomial regression (dispersion {dispersion:g})",
            np.exp,
            partial(read_counts, name="negative binomial"),
            lambda y: partial(families.NegativeBinomial, dispersion),
            partial(likelihoods.negative_binomial_saturated, size=1 / dispersion),
            discrete=True,
        )


@dataclass(frozen=True)
class Tweedie:
    """The loss for amounts that may be exactly 0, of mean mu = exp(link) and variance phi mu^power.

    `power` lies strictly between 1 and 2. The path does not depend on phi.
    """

    power: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", read_number("power", self.power))
        if not 1 < self.power < 2:
            raise ValueError(
                f"power must lie strictly between 1 and 2, but is {self.power:g}; for 0, 1 and 2 "
                "use the losses 'gaussian', 'poisson' and 'gamma'"
            )

    @property
    def _family(self) -> Family:
        return Family(
            f"Tweedie regression (power {self.power:g})",
            np.exp,
            partial(read_counts, name="Tweedie", noun="amounts"),
            lambda y: partial(families.Tweedie, self.power),
            lambda y, weights: 0.0,
            dispersed=True,
            quasi=True,
        )


@dataclass(frozen=True)
class Cox:
    """Cox's partial likelihood, with a rule for tied events. ``loss="cox"`` is ``Cox("efron")``."""

    ties: Literal["efron", "breslow"] = "efron"

    def __post_init__(self) -> None:
        read_choice("ties", self.ties, ("efron", "breslow"))

    @property
    def _family(self) -> Family:
        kind = partial(cox.Cox, self.ties == "efron")
        return Family(
            "Cox regression" + ("" if self.ties == "efron" else " (Breslow's ties)"),
            np.exp,
            read_survival,
            lambda y: kind,
            partial(least_loss, kind),
            relative=True,
            check=check_survival,
        )


LossLike: TypeAlias = str | NegativeBinomial | Tweedie | Cox | Loss


def _identity(link: Floats) -> Floats:
    return link


def _probability(link: Floats) -> Floats:
    small: Floats = np.exp(-np.abs(link))
    return np.where(link >= 0, 1 / (1 + small), small / (1 + small))


LOSSES = {
    "gaussian": Family(
        "Linear regression",
        _identity,
        read_measurements,
        lambda y: canonical.Gaussian,
        lambda y, weights: 0.0,
        dispersed=True,
        row_deviance=likelihoods.gaussian_deviance,
    ),
    "logistic": Family(
        "Logistic regression",
        _probability,
        partial(read_outcomes, name="logistic"),
        lambda y: canonical.Logistic,
        likelihoods.binomial_saturated,
        discrete=True,
        row_deviance=likelihoods.logistic_deviance,
    ),
    "poisson": Family(
        "Poisson regression",
        np.exp,
        partial(read_counts, name="Poisson"),
        lambda y: canonical.Poisson,
        likelihoods.poisson_saturated,
        discrete=True,
        row_deviance=likelihoods.poisson_deviance,
    ),
    "probit": Family(
        "Probit regression",
        ndtr,
        partial(read_outcomes, name="probit"),
        lambda y: families.Probit,
        likelihoods.binomial_saturated,
        discrete=True,
    ),
    "gamma": Family(
        "Gamma regression",
        np.exp,
        read_amounts,
        lambda y: families.Gamma,
        likelihoods.gamma_saturated,
        dispersed=True,
    ),
    "multinomial": Family(
        "Multinomial regression",
        partial(softmax, axis=-1),
        read_classes,
        lambda y: Multinomial,
        likelihoods.multinomial_saturated,
        discrete=True,
        row_deviance=likelihoods.multinomial_deviance,
        check=check_shares,
    ),
    "cox": Cox()._family,
}


def _custom_family(loss: Loss) -> Family:
    methods = [getattr(loss, name) for name in DERIVATIVES]

    def read_response(y: object, used: Flags) -> tuple[Floats, Classes]:
        values = read_table(y, len(used))
        for link in _CHECKED_LINKS:
            check_loss(loss, values.copy(), np.full(len(used), link))
        if values.ndim == 1:  # a loss of the residual is most curved here
            check_loss(loss, values.copy(), values + _CHECKED_LINKS[1])
        require_curvature(loss, values.copy())
        return values, None

    def kind(y: Floats) -> LossKind:
        compiled: LossKind | None = getattr(loss, "_compiled", None)  # callbacks from Cython
        if compiled is not None:
            return compiled
        view = y.view()
        view.flags.writeable = False
        return partial(PythonLoss, lambda order, link: call(methods[order], link.shape, view, link))

    return Family(
        f"Regression under {loss!r}",
        lambda link: np.asarray(loss.mean(link.ravel()), np.float64).reshape(link.shape),
        read_response,
        kind,
        lambda y, weights: least_loss(kind(y), y, weights),
    )


def family_of(loss: LossLike) -> Family:
    if isinstance(loss, str):
        return LOSSES[loss]
    return _custom_family(loss) if isinstance(loss, Loss) else loss._family


def is_for_counts(loss: object) -> bool:
    return loss == "poisson" or isinstance(loss, NegativeBinomial)


def read_loss(loss: object) -> LossLike:
    if isinstance(loss, NegativeBinomial | Tweedie | Cox | Loss):
        return "cox" if loss == Cox() else loss
    if isinstance(loss, str) and loss in LOSSES:
        return loss
    error = ValueError if isinstance(loss, str) else TypeError
    raise error(
        f"loss must be one of {', '.join(map(repr, LOSSES))}, NegativeBinomial(dispersion), "
        f"Tweedie(power), Cox(ties) or an instance of a subclass of Loss, not {loss!r}"
    )
