"""What the core must know of a user's penalty, read off its values on a grid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsepath._core.python_penalty import PythonPenalty, TabulatedPrior
from sparsepath._objective.custom import DERIVATIVES, call
from sparsepath._objective.finite_differences import check_penalty
from sparsepath._support.arguments import Floats

_SIZES = np.geomspace(1.1e-4, 1.3e4, 97)  # no round numbers, where a formula may have a knot
_LEVELS = (1e-3, 0.03, 1.0, 30.0, 1e3)  # of rho
_ROUNDING = 1e-9  # relative, in a test of shape
_NUDGE = 1e-3  # relative change of rho, for the elasticity
# The prior's table in log |beta|. At this step the trapezoid rule is exact to rounding.
_TABLE_REACH, _TABLE_STEP = 200.0, 0.125
_HUGE = 1e100  # stands for infinity in it
_BOUNDED = 1e-6  # a penalty that grows by less per unit of log |beta| has no proper prior


@dataclass(frozen=True, eq=False)
class PenaltyAnalysis:
    """Takes the place of a built-in penalty's name."""

    penalty: Any
    convex: bool
    smooth: bool  # the slope at 0 is 0
    proportional: bool  # to rho
    elasticity: float  # at least d log P / d log rho

    def compile(self) -> PythonPenalty:
        methods = [getattr(self.penalty, name) for name in DERIVATIVES]

        def function(order: int, t: float, rho: float) -> float:
            return call(methods[order], (1,), np.array([t]), rho).item()

        return PythonPenalty(function, self.convex, self.smooth, self.proportional, self.elasticity)

    @property
    def is_proper(self) -> bool:
        return self.proportional and self._table[1] > _BOUNDED

    def prior(self) -> TabulatedPrior:
        return TabulatedPrior(self._table[0], -_TABLE_REACH, _TABLE_STEP, self._table[1])

    @cached_property
    def _table(self) -> tuple[Floats, float]:
        """P at rho = 1, and its last slope in log |beta|."""
        t = np.exp(np.arange(-_TABLE_REACH, _TABLE_REACH + _TABLE_STEP, _TABLE_STEP))
        values = call(self.penalty.value, t.shape, t, 1.0)
        values = np.minimum(np.fmax.accumulate(np.fmax(values, 0)), _HUGE)
        rise = (values[-1] - values[-2]) / _TABLE_STEP
        return values, _HUGE if values[-1] == _HUGE else float(rise)


def analyse(penalty: Any) -> PenaltyAnalysis:
    """Check the derivatives, and refuse a penalty that the solver could get wrong."""
    name, t = type(penalty).__name__, np.append(0, _SIZES)

    def grid(order: int, nudge: float = 0) -> Floats:
        method = getattr(penalty, DERIVATIVES[order])
        return np.array([call(method, t.shape, t.copy(), rho * (1 + nudge)) for rho in _LEVELS])

    def demand(good: Any, rule: str, values: Floats) -> None:
        if not good.all():
            i, j = np.argwhere(~good)[0]
            raise ValueError(
                f"{name}.{rule}, but is {values[i, j]:g} at beta = {t[j]:g}, rho = {_LEVELS[i]:g}"
            )

    value, first, second = grid(0), grid(1), grid(2)
    demand(value[:, :1] == 0, "value must be 0 at beta = 0", value)
    demand(np.isfinite(value), "value must be finite", value)
    demand(first >= 0, "derivative must not be negative", first)
    demand(np.isfinite(second) | (t == 0), "second_derivative must be finite for beta > 0", second)
    for rho in _LEVELS:
        check_penalty(penalty, _SIZES, rho)

    second, doubt = second[:, 1:], _ROUNDING * (np.abs(second[:, 1:]) + first[:, 1:] / _SIZES)
    convex = bool((second >= -doubt).all())
    if not convex and ((second > doubt).any() or (np.diff(second) < -doubt[:, :-1]).any()):
        raise ValueError(
            f"{name} must be convex in |beta|, or concave with a second derivative that never "
            "falls; otherwise its threshold cannot be found reliably"
        )
    with np.errstate(all="ignore"):
        growth = np.log(grid(0, _NUDGE) / value)[value > 0] / np.log1p(_NUDGE)
    if not (growth.size and growth.min() > -_ROUNDING / _NUDGE and growth.max() > _NUDGE):
        raise ValueError(f"{name}.value must grow with rho")
    per_level = first[:, 1:] / np.array(_LEVELS)[:, None]
    proportional = np.allclose(per_level, per_level[0], rtol=_ROUNDING, atol=0)
    return PenaltyAnalysis(
        penalty,
        convex,
        smooth=convex and not first[:, 0].any(),
        proportional=proportional,
        elasticity=1.0 if proportional else max(1.0, float(growth.max())),
    )
