"""The public check of a user's derivatives."""

import numpy as np
from numpy.typing import ArrayLike

from sparsepath._objective.custom import Loss, SmoothFunction
from sparsepath._objective.finite_differences import check_function, check_loss, check_penalty
from sparsepath._objective.penalties import Penalty
from sparsepath._support.arguments import read_floats, read_number, require


def check_derivatives(
    function: Loss | Penalty | SmoothFunction,
    at: ArrayLike,
    *,
    y: ArrayLike | None = None,
    rho: float = 1.0,
) -> None:
    """Raise a ValueError if a derivative disagrees with finite differences, by about 1e-5.

    Every fit makes this check at a few points of its own choice.

    Parameters
    ----------
    function : Loss, Penalty or SmoothFunction
    at : vector
        For a loss, one link for each row of `y`. For a penalty, positive values of beta. For a
        smooth function, one point of its domain.
    y : array
        The response, for a loss.
    rho : float
        The level, for a penalty.
    """
    if not isinstance(function, Loss | Penalty | SmoothFunction):
        raise TypeError(f"function must be a Loss, a Penalty or a SmoothFunction, not {function!r}")
    if isinstance(function, Loss) != (y is not None):
        raise TypeError("y must be given for a Loss, and only for one")
    points = np.atleast_1d(read_floats("at", at))
    if points.ndim > 1 or points.size == 0:
        raise ValueError(f"at must be a non-empty vector, but has shape {points.shape}")

    if isinstance(function, Loss):
        response = np.atleast_1d(read_floats("y", y))
        if len(response) != len(points):
            raise ValueError(f"y has {len(response)} rows, but at has {len(points)} values")
        check_loss(function, response, points)
    elif isinstance(function, Penalty):
        require("at", points, points > 0, "be positive for a penalty")
        check_penalty(function, points, read_number("rho", rho))
    elif np.isfinite(function.value(points.copy())):
        check_function(function, points, np.arange(len(points)))
    else:
        raise ValueError("at must lie in the function's domain, but the value there is not finite")
