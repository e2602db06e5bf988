"""Warnings that a choice may be wrong, each with what to do about it."""

from __future__ import annotations

import math

import numpy as np

from sparsepath._problem.points import Points
from sparsepath._problem.problem import Noise
from sparsepath._problem.run import advise
from sparsepath._selection.choice import Choice
from sparsepath._selection.dispersion import Select, iterate
from sparsepath._selection.units import CLEARLY, derivatives, first_units
from sparsepath._support.warning import warn

_CROWDED = 0.75  # a support with this share of the columns on offer may have wanted more
_MUCH_SMALLER = 0.5  # of a support, under another dispersion
_MOST_CORRELATION = 0.999
_ABSORBED = 2  # each coefficient takes about this much, over n, from the residuals' correlation
_NOISELESS = 1e-3  # of the null residuals: what is left is the misfit of a smooth curve
_UNSATURATED = 1e-3  # of a response's null deviance
_UNEQUAL = 1.6  # a variance, over the mean of all
_GROSS, _MANY = 3, 10  # a dispersion, and a number of terms, that are worth a word


def warn_if_cut_short(points: Points, choice: Choice, response: str | None = None) -> bool:
    """Tell if an early end of the path may have decided the choice, perhaps of one response."""
    on_path, size = choice.position is not None, choice.problem.count_groups(choice.support)
    is_early = {
        "max_active": True,
        "complete": points.rho[-1] > 0 and not points.in_eta,
        # A bounded penalty lets a jump run off, and the path never stores the columns that did it.
        "separation": not (
            points.problem.penalty._is_convex or choice.shrunk or (on_path and size)
        ),
    }
    deviance = points.solution["deviance"]
    is_dwarfed = response is not None and deviance[-1] > _UNSATURATED * deviance[0]
    if not (is_early.get(points.status) or (is_dwarfed and points.status == "saturated")):
        return False
    if on_path:
        at_end, finding = choice.position == points.positions[-1], "the best point is the last one"
    else:
        offered = points.problem.count_groups(points.problem.factors > 0)
        at_end = offered < points.training.n_penalized and size >= _CROWDED * offered
        noun = "groups" if points.problem.model.has_groups else "features"
        finding = f"the best model keeps {size} of the path's {offered} {noun}"
    if at_end:
        advice = advise(points.problem, points.solution, "a smaller rho_min")
        if response is not None:
            finding = f"for the response {response!r}, {finding}"
            if points.status == "saturated":
                advice = "larger responses have ended it, so put them all on one scale"
        warn(f"{finding}, so a better model may lie beyond the path's end; {advice}")
    return bool(at_end)


def warn_if_unequal(choice: Choice) -> bool:
    """For a criterion that gives several responses one variance."""
    problem = choice.problem
    variances = problem.weights @ np.square(problem.y - choice.link)
    if not variances.max() > _UNEQUAL * variances.mean():
        return False
    warn(
        "this criterion gives all responses one variance, but the noise of "
        f"{problem.model.output_name(int(variances.argmax()))!r} is well above that, so its "
        "choice may follow noise; put the responses on one scale"
        + ", or use the default select"
        * (not problem.model.joint)
    )
    return True


def _size(choice: Choice) -> int:
    return max(0, round(choice.freedom) - choice.problem.n_unpenalized)


def _offer(cause: str, choice: Choice, phi: float, select: Select) -> bool:
    """Warn if that dispersion, as it is printed, gives a much smaller model."""
    shown = f"{phi:.3g}"
    before, after = map(_size, (choice, select(Noise(float(shown), choice.problem.counts()[0]))))
    if before - after < 2 or after > _MUCH_SMALLER * before:
        return False
    warn(
        f"{cause}, so the choice of {before} terms may follow noise; dispersion={shown} in select "
        f"allows for that, and keeps {after}"
    )
    return True


def warn_if_overdispersed(null: Choice, choice: Choice, select: Select) -> bool:
    """For a criterion that takes the loss and the weights at their word."""
    if choice.noise.dispersion is None or _size(choice) < _MANY:
        return False
    units = first_units(null, null.problem.repeats())
    if not (units.noise(choice).dispersion or 1) > _GROSS:
        return False
    phi = iterate(units.noise, units.noise(choice), select).dispersion
    cause = "the data are overdispersed for this loss and these weights"
    return _offer(cause, choice, phi, select)


def _serial(choice: Choice) -> tuple[float, float]:
    """The correlation of neighbouring residuals, and the variance of their long sums over V."""
    r, v = derivatives(choice)
    squares, n = float(r @ r), len(r)
    if not (squares > 0 and v.sum() > 0):
        return 0.0, 1.0
    scaled = np.divide(r, np.sqrt(v), out=np.zeros(n), where=v > 0)
    seen = float(scaled[1:] @ scaled[:-1] / (scaled @ scaled))
    # The long-run variance of a first-order autoregression.
    lag = min(seen + _ABSORBED * (1 - seen) * choice.freedom / n, _MOST_CORRELATION)
    return seen, squares / v.sum() * n / max(1, n - choice.freedom) * (1 + lag) / (1 - lag)


def warn_if_autocorrelated(null: Choice, choice: Choice, select: Select) -> bool:
    seen, phi = _serial(choice)
    n = int(np.count_nonzero(choice.problem.weights))
    if not seen + choice.freedom / n > CLEARLY / math.sqrt(n):
        return False
    if np.linalg.norm(derivatives(choice)[0]) < _NOISELESS * np.linalg.norm(derivatives(null)[0]):
        return False
    count = choice.problem.counts()[0]
    settled = iterate(lambda c: Noise(_serial(c)[1], count), Noise(phi, count), select)
    left = _serial(settled)[0]
    cause = f"the noise shows autocorrelation (about {left:.2f} between neighbours)"
    return _offer(cause, choice, settled.dispersion, select)
