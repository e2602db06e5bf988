"""The classes that users derive their own losses from, and how the core calls them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsepath._support.arguments import REAL_KINDS, Floats

DERIVATIVES = ("value", "derivative", "second_derivative")  # the methods, by order
_DIAGONAL_BLOCK = 32  # a larger one needs fewer calls, but computes more that is thrown away


class Loss(ABC):
    """A convex loss of the linear predictor. Subclass it, and pass an instance as ``loss=``.

    Each method takes the response `y`, of shape (n,) or (n, k), and the linear predictor `link`,
    of shape (n,), and returns one unweighted number per row. The loss must be defined for every
    real link, bounded below and twice differentiable; it may overflow far from its minimum.
    Model selection takes `value` for minus the log-likelihood.
    """

    @abstractmethod
    def value(self, y: Floats, link: Floats) -> ArrayLike:
        """Each row's loss."""

    @abstractmethod
    def derivative(self, y: Floats, link: Floats) -> ArrayLike:
        """Its derivative in the link."""

    @abstractmethod
    def second_derivative(self, y: Floats, link: Floats) -> ArrayLike:
        """Its second derivative in the link, which is never negative."""

    def mean(self, link: Floats) -> Floats:
        """What `predict` returns, entry by entry. By default, the link itself."""
        return link

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class SmoothFunction(ABC):
    """A convex, twice differentiable function of all the coefficients, for `fit_smooth_path`."""

    @abstractmethod
    def value(self, beta: Floats) -> float:
        """f(beta); ``inf`` or NaN outside the domain, where no other method is called."""

    @abstractmethod
    def gradient(self, beta: Floats) -> ArrayLike:
        """Of shape (p,)."""

    @abstractmethod
    def hessian(self, beta: Floats, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> ArrayLike:
        """The block of shape (len(rows), len(columns)) of the second derivatives."""

    def hessian_diagonal(self, beta: Floats) -> ArrayLike:
        """Of shape (p,). By default it is read off small blocks; a formula is much faster."""
        groups = np.array_split(np.arange(len(beta)), -(-len(beta) // _DIAGONAL_BLOCK))
        blocks = [call(self.hessian, (len(j), len(j)), beta.copy(), j, j) for j in groups]
        return np.concatenate([block.diagonal() for block in blocks])

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def call(method: Callable[..., object], shape: tuple[int, ...], *arguments: Any) -> Floats:
    """A user's result as a new array of this shape. One number may stand for a whole vector.

    The solver tries points that may overflow, so NumPy is told not to warn of that.
    """
    with np.errstate(all="ignore"):
        returned = method(*arguments)
    result = np.asarray(returned)
    if result.dtype.kind in REAL_KINDS:
        if result.shape == shape:
            return result.astype(np.float64, order="C")
        if result.shape == () and len(shape) == 1:
            return np.full(shape, result, np.float64)
    name = getattr(method, "__qualname__", repr(method))
    if result.dtype.kind not in REAL_KINDS:
        raise TypeError(f"{name} must return real numbers, not {returned!r}")
    wanted = f"an array of shape {shape}" if shape else "one number"
    raise ValueError(f"{name} must return {wanted}, but its result has shape {result.shape}")
