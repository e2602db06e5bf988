"""The weighted share of pairs that a score puts in the right order, in O(n log n)."""

from libc.string cimport memset

from sparsepath._core.memory cimport Arena, address

import numpy as np


cdef inline double below(const double* tree, Py_ssize_t rank) noexcept nogil:
    """The sum over the smaller ranks, in a Fenwick tree."""
    cdef double total = 0
    while rank:
        total, rank = total + tree[rank], rank & (rank - 1)
    return total


def concordant(keys, leading, trailing, scores):
    """For each row of `scores`: the sum of leading[i] trailing[j] over keys[i] < keys[j].

    A pair counts if i has the larger score, and half if the scores tie.
    """
    order = np.argsort(keys)[::-1]
    keys, leading, trailing = (np.array(x[order], np.float64) for x in (keys, leading, trailing))
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, at, entered, n = len(keys)
    cdef const double* key = <const double*>address(keys)
    cdef const double* lead = <const double*>address(leading)
    cdef const double* trail = <const double*>address(trailing)
    cdef const Py_ssize_t* rank
    cdef double* tree = arena.doubles(n + 1)
    cdef double total
    results = []
    for row in scores:
        ranks = np.searchsorted(np.sort(row), row[order])
        rank, total, entered = <const Py_ssize_t*>address(ranks), 0, 0
        memset(tree, 0, (n + 1) * sizeof(double))
        for i in range(n):
            while key[entered] > key[i]:
                at = rank[entered] + 1
                while at <= n:
                    tree[at] += trail[entered]
                    at += at & -at
                entered += 1
            total += lead[i] * (below(tree, rank[i]) + below(tree, rank[i] + 1)) / 2
        results.append(total)
    return np.array(results)
