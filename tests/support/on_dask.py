"""Dask arrays for tests: one that counts its reads, and rounds too small to get by on luck."""

import threading
from contextlib import contextmanager
from unittest import mock

import dask.array as da
import numpy as np
from numpy.testing import assert_allclose

from problems import assert_same_events, levels, respond
from sparsepath._cluster import haul, proof, remote

TRUE = [5, 333, 700, -1]


def wide(loss="gaussian", n=80, p=1200, seed=0):
    """Genotypes, with four effects in different blocks."""
    rng = np.random.default_rng(seed)
    X = rng.binomial(2, rng.uniform(0.1, 0.5, p), (n, p)).astype(np.int8)
    link = (X[:, TRUE] - X[:, TRUE].mean(axis=0)) @ [1.5, -1.5, 1, -1]
    if loss == "cox":
        return X, np.column_stack([rng.exponential(np.exp(-link / 2)), rng.random(n) < 0.8])
    if loss == "multinomial":
        return X, (np.outer(link, [1, 0, -1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
    return X, respond(loss, link * {"poisson": 0.5, "logistic": 2}.get(loss, 1), rng)


class Store:
    """An array that tells how often all of it has been read, on a scheduler of this process."""

    def __init__(self, X):
        self._X, self._lock, self.entries = X, threading.Lock(), 0
        self.shape, self.dtype, self.ndim = X.shape, X.dtype, 2

    def __getitem__(self, index):
        with self._lock:
            self.entries += self._X[index].size
        return self._X[index]

    def lazy(self, chunks):
        # The copy keeps Dask from reading only a part of a block, which no compressed store could.
        return da.from_array(self, chunks, name=False).map_blocks(np.copy, dtype=self.dtype)

    @property
    def passes(self):
        return self.entries / self._X.size


@contextmanager
def small_rounds(columns):
    """A pass brings next to nothing, so that the path is only right if the proof is."""
    with (
        mock.patch.object(remote.Remote, "count_candidates", return_value=columns),
        mock.patch.object(haul, "_FEWEST", 1),
        mock.patch.multiple(proof, _FIRST_SIZE=4, _OF_HELD=1, _NEAR=0.97, _MOST_ENTRIES=0),
    ):
        yield


def assert_as_in_memory(path, expected):
    assert path.status == expected.status
    assert_same_events(path, expected, rtol=1e-7)
    assert_allclose(path.rho[0], expected.rho[0], rtol=1e-3)
    if path.status != "separation":
        assert_allclose(path.rho[-1], expected.rho[-1], rtol=1e-7)
    for rho in levels(min(path, expected, key=lambda each: -each.rho[-1]), 4):
        found, wanted = path.at(rho), expected.at(rho)
        assert_allclose(found.coef, wanted.coef, rtol=0, atol=1e-7 * np.abs(wanted.coef).max())
        assert_allclose(found.intercept, wanted.intercept, rtol=1e-7, atol=1e-7)
