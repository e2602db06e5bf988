"""Repeat one fit with ever more address space until it succeeds, and print each outcome.

Run by test_memory.py in a process of its own: starved_fit.py PENALTY RHO_MIN
"""

import resource
import sys
from pathlib import Path

import numpy as np

import sparsepath as sp
from problems import simulate

MOST_SPARE = 200e6  # bytes; a p x p matrix would take 800 MB


def fit(X, y):
    return sp.fit_path(X, y, loss="poisson", penalty=sys.argv[1], rho_min=float(sys.argv[2]))


def main():
    X, y = simulate("poisson", n=20, p=10_000)
    fit(X[:, :500], y)  # BLAS ends the process if it cannot get its own buffers
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    for spare in np.geomspace(1e5, MOST_SPARE, 40):
        resource.setrlimit(resource.RLIMIT_AS, (used + int(spare), limits[1]))
        try:
            path = fit(X, y)
        except MemoryError as error:
            print(repr(error))
            continue
        resource.setrlimit(resource.RLIMIT_AS, limits)
        print("another path" if (path.coef != fit(X, y).coef).nnz else "the same path")
        return


if __name__ == "__main__":
    main()
