"""The posterior of docs/posterior.md by brute force: every support, with every choice of scales."""

from itertools import product

import numpy as np
from scipy import optimize, special, stats

from problems import MEANS

ALPHA = 1 / 3


def standardized(X, w):
    center = w @ X / w.sum()
    spread = np.sqrt(w @ (X - center) ** 2 / w.sum())
    return (X - center) / spread, spread


def ridges(selected, spread, curvature, limit=np.inf):
    """Of the three scales, for a standardized column."""
    root = np.sqrt(curvature / selected.dispersion)
    top = min(max(12, np.abs(selected.coef * spread).max() * root), limit * root)
    return curvature / np.geomspace(min(4, top / 3), top, 3) ** 2


def log_prior(counts, p):
    """Dirichlet-multinomial; `counts` has a last axis of the three scales."""
    return special.gammaln(p + p**0.5 - counts.sum(-1)) + special.gammaln(counts + ALPHA).sum(-1)


def _eliminate(matrix, log_det, counts, ridge):
    """Each state four times: without its first column, and with it under each scale."""
    own, row, rest = matrix[:, 0, 0], matrix[:, 0, 1:], matrix[:, 1:, 1:]
    outer = row[:, :, None] * row[:, None, :]
    matrices = [rest, *(rest - outer / (own + each)[:, None, None] for each in ridge)]
    log_dets = [log_det, *(log_det + np.log1p(own / each) for each in ridge)]
    return tuple(
        np.stack(part, axis=1).reshape(-1, *part[0].shape[1:])
        for part in (matrices, log_dets, [counts + unit for unit in np.eye(4, 3, -1, np.int8)])
    )


def gaussian_supports(X, y, selected):
    """The probabilities of all 2^p supports, with an axis for each column."""
    (n, p), (Z, spread) = X.shape, standardized(X, np.ones(len(y)))
    ridge, both = ridges(selected, spread, n), np.c_[Z, y - y.mean()]
    states = (both.T @ both)[None], np.zeros(1), np.zeros((1, 3), np.int8)
    for _ in range(3):
        states = _eliminate(*states, ridge)
    gammas, null = special.gammaln(np.arange(p + 1) + ALPHA), np.sum((y - y.mean()) ** 2)
    merge, masses = np.array([[1, 0], [0, 1], [0, 1], [0, 1]]), []
    for i in range(4**3):
        matrix, log_det, counts = (part[i : i + 1] for part in states)
        for _ in range(p - 3):
            matrix, log_det, counts = _eliminate(matrix, log_det, counts, ridge)
        prior = special.gammaln(p + p**0.5 - np.arange(p + 1))[counts.sum(1)] + gammas[counts].sum(
            1
        )
        mass = np.exp(prior - log_det / 2 - (n - 1) / 2 * np.log(matrix[:, 0, 0] / null))
        mass = mass.reshape([4] * (p - 3))
        for _ in range(p - 3):
            mass = np.tensordot(mass, merge, (0, 0))
        masses.append(mass)
    mass = np.einsum(
        "abc...,ai,bj,ck->ijk...", np.reshape(masses, (4, 4, 4, *mass.shape)), *[merge] * 3
    )
    return mass / mass.sum()


class Enumeration:
    """For a few columns under a canonical loss, by Newton's method and Laplace's on each model."""

    def __init__(self, loss, X, y, selected, w, offset, positive=False):
        (Z, self.spread), p = standardized(X, w), X.shape[1]
        self.loss, self.y, self.w, self.offset = loss, y, w, offset
        self.freedom = w.sum() - 1 if loss == "gaussian" else np.inf
        curvature = self._derivatives(selected.intercept + X @ selected.coef + offset)[2].sum()
        ridge = np.r_[
            0, ridges(selected, self.spread, curvature, 2.5 if loss == "logistic" else np.inf)
        ]
        self.is_in, logs, self.positive = [], [], positive
        self.means, self.deviations = np.zeros((4**p, p)), np.ones((4**p, p))
        for i, scales in enumerate(map(np.array, product(range(4), repeat=p))):
            used = scales > 0
            value, mean, deviation = self._fit(
                np.c_[np.ones(len(y)), Z[:, used]], ridge[scales[used]]
            )
            if positive:
                value += np.log(2 * special.ndtr(mean / deviation) + 1e-300).sum()
            self.means[i, used], self.deviations[i, used] = (
                np.array([mean, deviation]) / self.spread[used]
            )
            logs.append(value + log_prior(np.bincount(scales, minlength=4)[1:], p))
            self.is_in.append(used)
        self.chances, self.is_in = special.softmax(logs), np.array(self.is_in)
        self.inclusion = self.chances @ self.is_in

    def _derivatives(self, link):
        mean = MEANS[self.loss](link)
        value = {"gaussian": link**2 / 2, "logistic": np.logaddexp(0, link), "poisson": mean}
        curvature = {"gaussian": np.ones(len(link)), "logistic": mean * (1 - mean), "poisson": mean}
        total = self.w @ (value[self.loss] - self.y * link)
        return total, self.w * (mean - self.y), self.w * curvature[self.loss]

    def _fit(self, A, ridge):
        theta, diagonal = np.zeros(A.shape[1]), np.r_[0, ridge]
        for _ in range(12):
            value, r, v = self._derivatives(A @ theta + self.offset)
            H = (A.T * v) @ A + np.diag(diagonal)
            theta -= np.linalg.solve(H, A.T @ r + diagonal * theta)
        value, phi = value + diagonal @ theta**2 / 2, 1
        if self.loss == "gaussian":
            phi = (2 * value + self.w @ self.y**2) / self.freedom
            value = self.freedom / 2 * np.log(phi)
        value += (np.linalg.slogdet(H)[1] - np.log(ridge).sum()) / 2
        return -value, theta[1:], np.sqrt(phi * np.linalg.inv(H).diagonal()[1:])

    def quantile(self, j, share):
        law = stats.t(min(self.freedom, 1e9), self.means[:, j], self.deviations[:, j])
        cut = np.minimum(law.cdf(0), 1 - 1e-12) * self.positive

        def excess(x):
            below = np.maximum(law.cdf(x) - cut, 0) / (1 - cut)
            return self.chances @ np.where(self.is_in[:, j], below, x >= 0) - share

        return optimize.bisect(excess, -50, 50, xtol=1e-5)
