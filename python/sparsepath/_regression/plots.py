"""The picture of a cross-validation curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sparsepath._problem.fit import Fit
from sparsepath._results.plots import count_active
from sparsepath._support.arguments import Floats
from sparsepath._support.canvas import MARK, lay_out, read_axes, title_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_validation(
    ax: object, rho: Floats, error: Floats, spread: Floats, fit_min: Fit, fit_1se: Fit, title: str
) -> Axes:
    axes = read_axes(ax)
    (line,) = axes.plot(rho, error)
    with np.errstate(invalid="ignore"):  # an infinite error has no band
        band = error - spread, error + spread
    axes.fill_between(rho, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    for fit, rule, dashes in (
        (fit_min, "least error", "--"),
        (fit_1se, "within one standard error", ":"),
    ):
        label = f"{rule}: {count_active(fit)}"
        axes.axvline(fit.rho, label=label, **{**MARK, "linestyle": dashes})
    lay_out(axes, "rho", rho)
    title_errors(axes, f"cross-validated {title}")
    axes.legend(fontsize="small")
    return axes
