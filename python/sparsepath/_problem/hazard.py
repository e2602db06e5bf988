"""The baseline hazard of a Cox model, and the survival curves that it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from sparsepath._core.cox import log_hazards
from sparsepath._objective.losses import Family
from sparsepath._objective.survival import STOP, STRATUM
from sparsepath._support.arguments import Floats, Indices
from sparsepath._support.canvas import FAINT, read_axes
from sparsepath._support.captions import distinct_labels
from sparsepath._support.matrix import Matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAR_LINK = 100 * np.log(10)
_NAMED_CURVES = 10  # more would repeat their colours


@dataclass(frozen=True, eq=False)
class Hazard:
    times: Floats  # of the events, by stratum and then rising
    logs: Floats  # of the cumulative hazard there, at a link of 0
    starts: Indices  # of each stratum in those, and their length
    mean_link: float  # of the training rows
    end: float  # of their follow-up

    def survival(self, link: Floats, strata: Indices, times: Floats) -> Floats:
        """Of shape (rows, times). A curve steps down at an event, and is flat after the last."""
        logs = np.empty((len(link), len(times)))
        for stratum in np.unique(strata):
            own = slice(*self.starts[stratum : stratum + 2])
            passed = np.searchsorted(self.times[own], times, side="right")
            logs[strata == stratum] = np.append(-np.inf, self.logs[own])[passed]
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(logs + link[:, None]))

    def steps(self) -> Floats:
        """The times at which to draw the curves."""
        return np.unique([min(0, self.times.min()), *self.times, self.end])


def mean_links(X: Matrix, weights: Floats, offset: Floats, coef: Floats) -> Floats:
    """The link of the mean training row, for each row of `coef`."""
    share, used = weights / weights.sum(), np.flatnonzero(coef.any(axis=0))
    return np.asarray(coef[:, used] @ (share @ X[:, used]) + share @ offset)


def origins(means: Floats, kind: str) -> Floats:
    """From the `mean_links`, what a Cox model takes from its link for this kind of prediction.

    Only ratios of hazards have a meaning, so even as a "response", those of a column such as
    the calendar year, which would underflow, are taken to the mean training row.
    """
    return np.where((np.abs(means) > _FAR_LINK) | (kind == "risk"), means, 0.0)


def estimate_hazard(
    family: Family, y: Floats, weights: Floats, link: Floats, mean_link: float
) -> Hazard:
    """Breslow's estimator, with Efron's correction for ties if the loss has it."""
    used = weights > 0
    y, weights = y[used], weights[used]
    rows, logs = log_hazards(family.kind(y), y, weights, link[used])
    strata = y[:, STRATUM] if y.shape[1] > STRATUM else np.zeros(len(y))
    starts = np.searchsorted(strata[rows], np.arange(strata.max() + 2))
    for first, last in pairwise(starts):
        logs[first:last] = np.logaddexp.accumulate(logs[first:last])
    return Hazard(y[rows, STOP], logs, starts, mean_link, float(y[:, STOP].max()))


def plot_curves(ax: object, times: Floats, curves: Floats, names: Sequence[str]) -> Axes:
    axes, is_few = read_axes(ax), len(curves) <= _NAMED_CURVES
    style = {} if is_few else {"color": FAINT, "linewidth": 0.6}
    lines = axes.plot(times, curves.T, drawstyle="steps-post", **style)  # type: ignore[arg-type]
    if is_few and len(lines) > 1:
        axes.legend(lines, distinct_labels(names), frameon=False, fontsize="small")
    elif not is_few:
        mean = axes.plot(times, curves.mean(axis=0), drawstyle="steps-post")
        axes.legend(mean, [f"mean of {len(curves)} rows"], frameon=False, fontsize="small")
    axes.set(xlabel="time", ylabel="probability of survival", ylim=(-0.02, 1.02))
    return axes
