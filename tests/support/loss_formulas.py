"""Each loss at one linear predictor, in plain NumPy, for the checker.

`r` is the derivative in the linear predictor per unit of weight, and `size` that of the terms which
cancel in it. With several outputs, every vector has those of one row together.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr

SHORT_MOVE = 1e-5  # below this a probit row's remainder is its quadratic term


def _tweedie_terms(power, y, link):
    """mean^(2 - power) and y mean^(1 - power). Where y is 0 the link may be thousands below 0."""
    return np.exp((2 - power) * link), y * np.exp((1 - power) * link * (y > 0))


def _derivatives(loss, y, link):
    """The loss's first and second derivatives in the linear predictor."""
    if loss == "gaussian":
        return link - y, np.ones_like(link)
    if loss == "poisson":
        mean = np.exp(link)
        return mean - y, mean
    if loss == "gamma":
        return 1 - y * np.exp(-link), y * np.exp(-link)
    if loss == "probit":
        z = link.astype(float)
        up, down = (np.sqrt(2 / np.pi) / erfcx(s * z / np.sqrt(2)) for s in (-1, 1))
        return (1 - y) * down - y * up, y * up * (up + z) + (1 - y) * down * (down - z)
    if hasattr(loss, "power"):
        up, down = _tweedie_terms(loss.power, y, link)
        return up - down, (2 - loss.power) * up + (loss.power - 1) * down
    if loss != "logistic":  # the negative binomial
        mean, dispersion = np.exp(link), loss.dispersion
        inflation = 1 + dispersion * mean
        return (mean - y) / inflation, mean * (1 + dispersion * y) / inflation**2
    one, zero = 1 / (1 + np.exp(-link)), 1 / (1 + np.exp(link))
    return (1 - y) * one - y * zero, one * zero


def _remainder(loss, y, link, d):
    """loss(link + d) - loss(link) - d loss'(link), never as a difference of totals."""
    if loss == "gaussian":
        return d * d / 2
    if loss == "poisson":
        return np.exp(link) * (np.expm1(d) - d)
    if loss == "gamma":
        return y * np.exp(-link) * (np.expm1(-d) + d)
    if loss == "probit":
        z, d = link.astype(float), d.astype(float)
        first, second = _derivatives(loss, y, z)
        far = -y * (log_ndtr(z + d) - log_ndtr(z)) - (1 - y) * (log_ndtr(-z - d) - log_ndtr(-z))
        return np.where(np.abs(d) > SHORT_MOVE, far - first * d, second * d * d / 2)
    if hasattr(loss, "power"):
        up, down = _tweedie_terms(loss.power, y, link)
        terms = (2 - loss.power, up, d), (1 - loss.power, -down, d * (y > 0))
        return sum(c * (np.expm1(k * move) - k * move) / k for k, c, move in terms)
    if loss != "logistic":
        size = 1 / loss.dispersion
        return (y + size) * _remainder("logistic", y, link - np.log(size), d)
    # It is even in (link, d), so work on the side where the probability q is small.
    q, d = 1 / (1 + np.exp(np.abs(link))), np.where(link > 0, -d, d)
    far = np.logaddexp(np.log1p(-q), np.log(q) + d)
    return np.where(d > 1, far, np.log1p(q * np.expm1(d))) - q * d


class _Rows:
    """A loss that is a weighted sum over the rows, at one linear predictor."""

    def __init__(self, loss, y, w, link):
        self.loss, self.y, self.w, self.link = loss, y, w, link
        self.r, self.v = _derivatives(loss, y, link)
        self.size = y / (1 + getattr(loss, "dispersion", 0) * y)
        if loss == "gamma":
            self.size = np.ones_like(y)
        if hasattr(loss, "power"):
            self.size = y ** (2 - loss.power)

    def weigh(self, Z):
        """The Hessian in the linear predictor, times Z."""
        return (self.w * self.v).astype(float)[:, None] * Z

    def remainders(self, shifts):
        return _remainder(self.loss, self.y, self.link, shifts) @ self.w


class _Multinomial:
    def __init__(self, y, w, link, classes):
        self.size, self.w, link = y, w[::classes], link.reshape(-1, classes)
        self.logs = link - np.logaddexp.reduce(link, axis=1, keepdims=True)
        self.chance = np.exp(self.logs)
        others = self.chance @ (1 - np.eye(classes))
        self.r = self.chance.ravel() * (1 - y) - y * others.ravel()
        self.v = (self.chance * others).ravel()

    def weigh(self, Z):
        chance, cube = self.chance.astype(float), Z.reshape(*self.chance.shape, -1)
        differences = cube[:, :, None] - cube[:, None]
        product = np.einsum("i,ik,il,iklj->ikj", self.w, chance, chance, differences)
        return product.reshape(Z.shape)

    def remainders(self, shifts):
        moves = shifts.reshape(len(shifts), *self.logs.shape)
        moves = moves - (self.chance * moves).sum(axis=2, keepdims=True)
        near = np.log1p((self.chance * (np.expm1(moves) - moves)).sum(axis=2))
        far = np.logaddexp.reduce(self.logs + moves, axis=2)
        return np.where(np.abs(moves).max(axis=2) < 1, near, far) @ self.w


class _Cox:
    """The partial likelihood: a row of `chance` for each death, over its risk set."""

    def __init__(self, loss, y, w, link):
        start, stop, self.size, stratum = y.T
        deaths = np.flatnonzero(self.size)
        time, together = stop[deaths, None], stratum == stratum[deaths, None]
        tied = together & (stop == time) & (self.size == 1)
        counted = 1.0 * (together & (start < time) & (time <= stop))
        if getattr(loss, "ties", "efron") == "efron":
            counted -= (np.tril(tied[:, deaths], -1).sum(axis=1) / tied.sum(axis=1))[:, None] * tied
        self.logs = np.log(counted * w) + link
        self.logs -= np.logaddexp.reduce(self.logs, axis=1, keepdims=True)
        self.chance, self.mass = np.exp(self.logs), tied @ w / tied.sum(axis=1)
        self.r = self.mass @ self.chance / w - self.size

    def weigh(self, Z):
        chance = self.chance.astype(float)
        return (self.mass @ chance)[:, None] * Z - (chance.T * self.mass) @ (chance @ Z)

    def remainders(self, shifts):
        totals = [np.logaddexp.reduce(self.logs + d, axis=1) - self.chance @ d for d in shifts]
        return np.array(totals) @ self.mass


def is_cox(loss):
    return loss == "cox" or hasattr(loss, "ties")


def evaluate(loss, y, w, link, outputs):
    """For the Cox loss y has the columns start, stop, event and stratum."""
    if loss == "multinomial":
        return _Multinomial(y, w, link, outputs)
    return (_Cox if is_cox(loss) else _Rows)(loss, y, w, link)
