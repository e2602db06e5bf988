"""The penalties P(|beta|, rho). Their formulas live in the core; these objects name them."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._core import api
from sparsepath._objective.custom import DERIVATIVES
from sparsepath._objective.penalty_analysis import PenaltyAnalysis, analyse
from sparsepath._support.arguments import Floats, read_choice, read_floats, read_number, require

_TERMS = ("value", "first", "second", "rho", "eta")  # the rows of api.penalty_terms
_RHO_STEP = 1e-5  # relative, of a central difference


class Penalty:
    """The base of all penalties. The built-in ones are immutable, hashable and picklable.

    Methods broadcast their arguments. Derivatives are in ``|beta|``, from the right at 0.

    For a penalty of your own, subclass this and define `value`, `derivative` and
    `second_derivative`. The solver calls them with a vector `beta` >= 0 and a number `rho` > 0.
    The penalty must be 0 at 0, grow with rho, and be either convex in beta, or concave with a
    second derivative that never falls.
    """

    eta: float
    _name: ClassVar[str | PenaltyAnalysis]  # of its family, in the core

    def value(self, beta: ArrayLike, rho: ArrayLike) -> Floats:
        """P(|beta|, rho), which is 0 at beta = 0."""
        return self._term("value", beta, rho)

    def derivative(self, beta: ArrayLike, rho: ArrayLike) -> Floats:
        """dP / d|beta|."""
        return self._term("first", beta, rho)

    def second_derivative(self, beta: ArrayLike, rho: ArrayLike) -> Floats:
        """d2P / d|beta|^2."""
        return self._term("second", beta, rho)

    def mixed_derivative(
        self, beta: ArrayLike, rho: ArrayLike, parameter: Literal["rho", "eta"] = "rho"
    ) -> Floats:
        """d2P / (d|beta| d parameter), which drives the path in that parameter."""
        read_choice("parameter", parameter, ("rho", "eta"))
        if not _is_custom(self):
            return self._term(parameter, beta, rho)
        if parameter == "eta":
            raise ValueError(f"{self!r} has no eta to vary")
        levels = _read_rho(rho)
        require("rho", levels, levels > 0, "be positive")
        t = np.abs(read_floats("beta", beta))
        above, below = (self.derivative(t, levels * (1 + h)) for h in (_RHO_STEP, -_RHO_STEP))
        return (above - below) / (2 * _RHO_STEP * levels)

    def threshold(self, a: ArrayLike, b: ArrayLike, rho: ArrayLike) -> Floats:
        """The global minimizer over t of a (t - b)^2 / 2 + P(|t|, rho), for a > 0.

        0 wins a tie.
        """
        a = read_floats("a", a)
        require("a", a, a > 0, "be positive")
        a, b, rho = np.broadcast_arrays(a, read_floats("b", b), _read_rho(rho))
        core = read_penalty(self)
        result = api.threshold(core._kind, core._core_eta, a.flatten(), b.flatten(), rho.flatten())
        return result.reshape(a.shape)[()]

    def _term(self, term: str, beta: ArrayLike, rho: ArrayLike) -> Floats:
        name = getattr(self, "_name", None)
        if not isinstance(name, str):
            raise NotImplementedError(_incomplete(self))
        t, rho = np.broadcast_arrays(np.abs(read_floats("beta", beta)), _read_rho(rho))
        terms = api.penalty_terms(self._kind, self._core_eta, t.flatten(), rho.flatten())
        row: Floats = terms[_TERMS.index(term)].copy()
        return row.reshape(t.shape)[()]

    @property
    def _kind(self) -> str | tuple[str, float] | PenaltyAnalysis:
        """As the core takes it."""
        return self._name

    @property
    def _core_eta(self) -> float:
        return 1.0 if math.isnan(self.eta) else self.eta

    @property
    def _is_smooth(self) -> bool:
        """Whether the slope at 0 is 0, so that no rho makes the fit sparse."""
        return False

    @property
    def _is_convex(self) -> bool:
        return False

    @property
    def _is_screened(self) -> bool:
        """Whether barriers are known to be concave in rho, as screening assumes."""
        return True

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _is_custom(penalty: Penalty) -> bool:
    return any(getattr(type(penalty), name) is not getattr(Penalty, name) for name in DERIVATIVES)


def _incomplete(penalty: Penalty) -> str:
    return f"the penalty {type(penalty).__name__} must define {', '.join(DERIVATIVES)}"


def _read_rho(rho: ArrayLike) -> Floats:
    values = read_floats("rho", rho)
    require("rho", values, values >= 0, "not be negative")
    return values


@dataclass(frozen=True)
class _Family(Penalty):
    """A penalty with a parameter eta."""

    eta: float
    _range: ClassVar[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "eta", read_number("eta", self.eta))
        if not self._allows(self.eta):
            raise ValueError(
                f"{type(self).__name__} needs {self._range}, not eta = {self.eta}{self._hint()}"
            )

    def _hint(self) -> str:
        return ""

    def _allows(self, eta: float) -> bool:
        raise NotImplementedError


@dataclass(frozen=True)
class Lasso(Penalty):
    """P = rho |beta|. Its ``eta`` is 1, as a member of the power and elastic net families."""

    eta = 1.0
    _name = "lasso"
    _is_convex = True


@dataclass(frozen=True)
class ElasticNet(_Family):
    """P = rho ((eta - 1) beta^2 / 2 + (2 - eta) |beta|): the lasso at eta = 1, ridge at 2."""

    _name = "elastic_net"
    _range = "1 <= eta <= 2"
    _is_convex = True

    @classmethod
    def from_l1_ratio(cls, l1_ratio: float) -> Self:
        """The penalty for scikit-learn's ``l1_ratio`` or glmnet's ``alpha``: eta = 2 - l1_ratio."""
        l1_ratio = read_number("l1_ratio", l1_ratio)
        if not 0 <= l1_ratio <= 1:
            raise ValueError(f"l1_ratio must lie in [0, 1], but is {l1_ratio}")
        return cls(2 - l1_ratio)

    def _allows(self, eta: float) -> bool:
        return 1 <= eta <= 2

    def _hint(self) -> str:
        if not 0 <= self.eta < 1:
            return ""
        return f"; for an l1_ratio, or glmnet's alpha, use ElasticNet.from_l1_ratio({self.eta})"

    @property
    def _is_smooth(self) -> bool:
        return self.eta == 2


@dataclass(frozen=True)
class Power(_Family):
    """P = rho |beta|^eta, for 0 < eta <= 2: non-convex below 1, never sparse above 1."""

    _name = "power"
    _range = "0 < eta <= 2"

    def _allows(self, eta: float) -> bool:
        return 0 < eta <= 2

    @property
    def _is_smooth(self) -> bool:
        return self.eta > 1

    @property
    def _is_convex(self) -> bool:
        return self.eta >= 1


@dataclass(frozen=True)
class Log(_Family):
    """P = rho log(1 + |beta| / eta), for eta > 0: the generalized double Pareto prior."""

    _name = "log"
    _range = "eta > 0"

    def _allows(self, eta: float) -> bool:
        return eta > 0


@dataclass(frozen=True)
class ContinuousLog(Penalty):
    """P = rho log(1 + |beta| / sqrt(rho)), whose thresholding rule is continuous for a >= 1.

    It has no parameter, so its ``eta`` is NaN.
    """

    eta = math.nan
    _name = "continuous_log"


@dataclass(frozen=True, repr=False)
class _Bounded(_Family):
    """A penalty that levels off, and that may therefore have a ridge part."""

    l1_ratio: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "l1_ratio", read_number("l1_ratio", self.l1_ratio))
        if not 0 < self.l1_ratio <= 1:
            raise ValueError(
                f"l1_ratio must be above 0 and at most 1, but is {self.l1_ratio:g}; the limit at 0 "
                "is penalty='ridge'"
            )

    @property
    def _kind(self) -> str | tuple[str, float]:
        return str(self._name) if self.l1_ratio == 1 else (str(self._name), self.l1_ratio)

    def __repr__(self) -> str:
        ridge = "" if self.l1_ratio == 1 else f", l1_ratio={self.l1_ratio}"
        return f"{type(self).__qualname__}(eta={self.eta}{ridge})"


@dataclass(frozen=True, repr=False)
class SCAD(_Bounded):
    """The slope is rho up to |beta| = rho, then falls linearly to 0 at eta rho; eta > 2.

    `l1_ratio` adds a ridge part, as for `MCP`.
    """

    eta: float = 3.7
    _name = "scad"
    _range = "eta > 2"

    def _allows(self, eta: float) -> bool:
        return eta > 2


@dataclass(frozen=True, repr=False)
class MCP(_Bounded):
    """The slope falls linearly from rho at beta = 0 to 0 at |beta| = eta rho; eta > 0.

    With an `l1_ratio` below 1, which is ncvreg's alpha, it is that penalty at l1_ratio rho, plus
    (1 - l1_ratio) rho beta^2 / 2. A finite minimum then exists even if the data are separated.
    """

    eta: float = 3.0
    _name = "mcp"
    _range = "eta > 0"

    def _allows(self, eta: float) -> bool:
        return eta > 0


class AnalysedPenalty(Penalty):
    """A user's penalty as a problem holds it."""

    def __init__(self, penalty: Penalty) -> None:
        self.shape, self.eta = analyse(penalty), getattr(penalty, "eta", math.nan)

    @property
    def _name(self) -> PenaltyAnalysis:  # type: ignore[override]
        return self.shape

    @property
    def _core_eta(self) -> float:
        return 1.0

    @property
    def _is_smooth(self) -> bool:
        return self.shape.smooth

    @property
    def _is_convex(self) -> bool:
        return self.shape.convex

    @property
    def _is_screened(self) -> bool:
        return self.shape.proportional

    def __repr__(self) -> str:
        return repr(self.shape.penalty)


_SHORTHANDS = {"lasso": Lasso(), "ridge": ElasticNet(2), "scad": SCAD(), "mcp": MCP()}


def read_penalty(penalty: object) -> Penalty:
    if isinstance(penalty, Penalty) and _is_custom(penalty):
        inherited = [getattr(type(penalty), name) is getattr(Penalty, name) for name in DERIVATIVES]
        if any(inherited) and not hasattr(penalty, "_name"):
            raise TypeError(_incomplete(penalty))
        return AnalysedPenalty(penalty)
    if isinstance(penalty, Penalty) and hasattr(penalty, "_name"):
        return penalty
    if isinstance(penalty, str) and penalty in _SHORTHANDS:
        return _SHORTHANDS[penalty]
    error = ValueError if isinstance(penalty, str) else TypeError
    hint = ""
    if isinstance(penalty, str) and penalty.lower().startswith(("elastic", "enet")):
        hint = "; for the elastic net pass ElasticNet.from_l1_ratio(0.5)"
    raise error(
        "penalty must be an object such as Power(0.5), or one of "
        f"{', '.join(map(repr, _SHORTHANDS))}, not {penalty!r}{hint}"
    )


def l1_ratio_of(penalty: Penalty) -> float:
    """Below 1 for MCP and SCAD with a ridge part."""
    return penalty.l1_ratio if isinstance(penalty, _Bounded) else 1.0


def with_eta(penalty: Penalty, eta: float) -> Penalty:
    """The member of the same family with another eta."""
    if not isinstance(penalty, _Family):
        advice = "; start from Power(1) or ElasticNet(1)" if isinstance(penalty, Lasso) else ""
        raise ValueError(f"{penalty!r} has no eta to vary{advice}")
    ratio = l1_ratio_of(penalty)
    return type(penalty)(eta, *([] if ratio == 1 else [ratio]))
