"""Time and peak memory of trend filtering to 100 knots, beside CVXPY at the last rho alone.

Each case runs in a process of its own. Times are CPU seconds on one thread, and memory is the
process's peak resident size, the interpreter and its imports included.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings

import numpy as np

import sparsepath as sp

LONGEST = {0: 100_000, 1: 100_000, 2: 10_000, 3: 10_000}
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}


def signal(n: int) -> np.ndarray:
    """Two periods of a sine, in noise of standard deviation 0.3."""
    return np.random.default_rng(0).normal(np.sin(12 * np.arange(n) / n), 0.3)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def dual_variables(residual: np.ndarray, degree: int) -> np.ndarray:
    """The u with D'u = residual, once the polynomial that rounding left in it is taken out."""
    u, basis = residual.astype(np.longdouble), []
    for power in range(degree + 1):
        q = (np.arange(len(u), dtype=np.longdouble) - (len(u) - 1) / 2) ** power
        for other in 2 * basis:
            q -= (q @ other) * other
        basis.append(q / np.sqrt(q @ q))
        u -= (u @ basis[-1]) * basis[-1]
    for _ in range(degree + 1):
        u = -np.cumsum(u)[:-1]
    return u


def run_path(n: int, degree: int, knots: int) -> dict:
    y, start = signal(n), time.process_time()
    path = sp.trend_filter(y, degree=degree, scale="sum", max_active=knots)
    seconds, memory = time.process_time() - start, peak_megabytes()
    fit = path.at(path.rho[-1])
    jumps = np.diff(fit.coef, degree + 1)[fit.active]
    return {
        "seconds": seconds,
        "memory": memory,
        "events": len(path.events),
        "status": path.status,
        "rho": fit.rho,
        "excess": float(np.abs(dual_variables(y - fit.coef, degree)).max() / fit.rho - 1),
        "objective": np.sum((y - fit.coef) ** 2) / 2 + fit.rho * np.abs(jumps).sum(),
    }


def run_cvxpy(n: int, degree: int, rho: float) -> dict:
    import cvxpy as cp

    y, D, beta = signal(n), sp.difference_matrix(n, degree + 1), cp.Variable(n)
    start = time.process_time()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - beta) / 2 + rho * cp.norm1(D @ beta)))
    warnings.simplefilter("ignore")  # the objective shows an inaccurate solution
    try:
        objective = problem.solve(solver="CLARABEL")
    except cp.SolverError:
        objective = float("nan")
    seconds = time.process_time() - start
    return {"seconds": seconds, "memory": peak_megabytes(), "objective": objective}


def isolated(*case: object) -> dict:
    command = [sys.executable, __file__, "--case", json.dumps(case)]
    return json.loads(subprocess.check_output(command, env=os.environ | ONE_THREAD))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degrees", type=int, nargs="+", default=list(LONGEST))
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--knots", type=int, default=100)
    parser.add_argument("--no-cvxpy", action="store_true")
    parser.add_argument("--case", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        solver, *arguments = options.case
        print(json.dumps({"path": run_path, "cvxpy": run_cvxpy}[solver](*arguments)))
        return

    columns = ["degree", "n", "events", "s", "ns / event / n", "MB", "dual excess"]
    columns += [] if options.no_cvxpy else ["CVXPY s", "CVXPY MB", "CVXPY objective excess"]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for degree in options.degrees:
        for n in (n for n in options.sizes if n <= LONGEST[degree]):
            ours = isolated("path", n, degree, options.knots)
            if ours["status"] != "max_active":
                sys.exit(f"degree {degree}, n = {n}: the path ended with {ours['status']!r}")
            row = (
                f"| {degree} | {n:,} | {ours['events']:,} | {ours['seconds']:.2f} "
                f"| {1e9 * ours['seconds'] / ours['events'] / n:.0f} | {ours['memory']:.0f} "
                f"| {ours['excess']:.0e} |"
            )
            if not options.no_cvxpy:
                peer = isolated("cvxpy", n, degree, ours["rho"])
                excess = peer["objective"] / ours["objective"] - 1
                row += f" {peer['seconds']:.2f} | {peer['memory']:.0f} | {excess:.0e} |"
            print(row, flush=True)


if __name__ == "__main__":
    main()
