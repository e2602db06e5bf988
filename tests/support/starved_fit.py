"""Repeat one fit with ever more address space until it succeeds, and print each outcome.

Run by test_memory.py in a process of its own: starved_fit.py PENALTY RHO_MIN
"""

import resource
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import blas

import sparsepath as sp
from problems import simulate

MOST_SPARE = 200e6  # bytes; a p x p matrix would take 800 MB
PENALTIES = {"mcp": sp.MCP(), "smooth": sp.Power(1.5), "ridge": sp.Power(2)}


def fit(X, y):
    penalty = PENALTIES[sys.argv[1]]
    return sp.fit_path(X, y, loss="poisson", penalty=penalty, rho_min=float(sys.argv[2]))


def main():
    # A sparse fit needs little, and that must not be to spare on the heap already.
    X, y = simulate("poisson", n=20, p=100_000 if sys.argv[1] == "mcp" else 10_000)
    fit(X[:, :500], y)
    # NumPy's BLAS and SciPy's end the process if they cannot get their own buffers.
    square = np.ones((300, 300))
    blas.dgemm(1.0, square, square @ square)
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
