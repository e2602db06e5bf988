"""Hold the derivatives that a user wrote against finite differences."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from sparsepath._objective.custom import DERIVATIVES, Loss, SmoothFunction, call
from sparsepath._support.arguments import Floats, Indices

_STEPS = (1e-5, 1e-7)  # relative; one of them has to agree
_RELATIVE = 1e-5  # of the derivative
_NEGLIGIBLE = 1e-7  # of the derivatives beside it: cancellation inside a formula cannot be seen
_FAR, _BISECTIONS = 1e3, 100
_ROUNDING = 16 * np.finfo(float).eps  # of the function


@np.errstate(all="ignore")
def _compare(
    moved: Callable[[float], Floats],
    scale: Floats | float,
    claimed: Floats,
    beside: Floats | float,
    describe: Callable[[int], str],
) -> None:
    """Raise unless `claimed` lies between the slopes to the left and the right, entry by entry.

    `moved(h)` is the function at a distance of h * scale. Where it is not finite, all passes.
    """
    wrong, middle = np.ones(claimed.shape, np.bool_), moved(0)
    for step in _STEPS[::-1]:
        width = step * scale
        left, right = (middle - moved(-step)) / width, (moved(step) - middle) / width
        allowed = _RELATIVE * np.abs(left) + _NEGLIGIBLE * beside + _ROUNDING * abs(middle) / width
        low, high = np.minimum(left, right) - allowed, np.maximum(left, right) + allowed
        wrong &= np.isfinite(low + high) & ~((low <= claimed) & (claimed <= high))
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(
            f"{describe(i)} is {claimed[i]:.8g}, but finite differences give "
            f"{(left[i] + right[i]) / 2:.8g}"
        )


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def check_loss(loss: Loss, y: Floats, link: Floats) -> None:
    """At one link for each row of y."""
    scale = np.maximum(1, np.abs(link))

    def compare(lower: str, upper: str) -> None:
        claimed = call(getattr(loss, upper), link.shape, y, link.copy())
        _compare(
            lambda step: call(getattr(loss, lower), link.shape, y, link + step * scale),
            scale,
            claimed,
            _largest(claimed),
            lambda i: f"{type(loss).__name__}.{upper} at y = {y[i]}, link = {link[i]:g}",
        )

    for lower, upper in pairwise(DERIVATIVES):
        compare(lower, upper)


@np.errstate(all="ignore")
def require_curvature(loss: Loss, y: Floats) -> None:
    """Refuse a loss of straight pieces: bisect to where its slope changes, and find no bend."""
    reach = _FAR * (1 + np.abs(y).reshape(len(y), -1).max(axis=1))
    low, high = -reach, reach

    def slope(link: Floats) -> Floats:
        return call(loss.derivative, link.shape, y, link.copy())

    target = None
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if call(loss.second_derivative, middle.shape, y, middle.copy()).any():
            return
        if target is None:
            first, last = slope(low), slope(high)
            if not (np.isfinite(last - first).all() and (first < last).any()):
                return
            target = (first + last) / 2
        beyond = slope(middle) > target
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    raise ValueError(
        f"the loss must be twice differentiable, but {loss!r} has a kink and no curvature, as the "
        "absolute, quantile and hinge losses do; round it off, as by sqrt(r^2 + delta^2) for |r|, "
        "with a small delta"
    )


def check_penalty(penalty: Any, t: Floats, rho: float) -> None:
    """At positive sizes t."""

    def compare(lower: str, upper: str) -> None:
        # A formula such as log(1 + t) cancels at small t, by as much as its value at t = 1.
        reference = _largest(call(getattr(penalty, lower), (1,), np.ones(1), rho))
        claimed = call(getattr(penalty, upper), t.shape, t.copy(), rho)
        _compare(
            lambda step: call(getattr(penalty, lower), t.shape, t * (1 + step), rho),
            t,
            claimed,
            _ROUNDING / _NEGLIGIBLE * reference / (_STEPS[0] * t),
            lambda i: f"{type(penalty).__name__}.{upper} at beta = {t[i]:g}, rho = {rho:g}",
        )

    for lower, upper in pairwise(DERIVATIVES):
        compare(lower, upper)


def check_function(
    function: SmoothFunction, beta: Floats, columns: Indices, scales: Floats | float = 0.0
) -> None:
    """Along some coordinates, at a point of the domain.

    `scales` holds the roots of the curvatures elsewhere. Where they have all but vanished here,
    the gradient is mostly rounding.
    """
    p, name = len(beta), type(function).__name__
    gradient = call(function.gradient, (p,), beta.copy())
    diagonal = call(function.hessian_diagonal, (p,), beta.copy())
    block = call(function.hessian, (p, len(columns)), beta.copy(), np.arange(p), columns.copy())
    root = np.maximum(np.sqrt(np.abs(diagonal)), scales)

    def compare(j: int, column: Floats) -> None:
        scale = max(abs(beta[j]), 1 / root[j] if 0 < root[j] < np.inf else 1)

        def moved(step: float) -> Floats:
            """The value, then the gradient."""
            point = beta.copy()
            point[j] += step * scale
            value = call(function.value, (), point.copy())
            if not np.isfinite(value):
                return np.full(p + 1, np.nan)
            return np.append(value, call(function.gradient, (p,), point))

        def describe(i: int) -> str:
            if i == 0:
                return f"entry {j} of {name}.gradient"
            if i > p:
                return f"entry {j} of {name}.hessian_diagonal"
            return f"entry ({i - 1}, {j}) of {name}.hessian"

        places = np.append(np.arange(p + 1), j + 1)
        claimed = np.concatenate([[gradient[j]], column, [diagonal[j]]])
        beside = root[j] * np.append(1, root)[places]
        _compare(lambda step: moved(step)[places], scale, claimed, beside, describe)

    for j, column in zip(columns.tolist(), block.T, strict=True):
        compare(j, column)
