"""The paper's mergers analysis on SIMULATED data with known curves, and on the heart data.

The mergers data are not public. This keeps their size and model: 1,371 cases, 7 covariates,
10 bins, a cubic filter with linear ends, Power(0.5) and empirical Bayes.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.special import expit

import sparsepath as sp

CASES, ROWS_PER_COLUMN = 1371, 8
CURVES = {
    "falling line": lambda x: -x,
    "rising line": lambda x: x / 2,
    "hump": lambda x: -2.5 * x**2,
    "wave": lambda x: np.sin(4 * x),
    "dip": lambda x: -1.2 * np.exp(-12 * x**2),
    "none": lambda x: 0 * x,
    "none either": lambda x: 0 * x,
}


def analyse(X: np.ndarray, y: np.ndarray) -> dict[str, sp.AdditiveFit]:
    path = sp.additive_trend_filter(X, y, loss="logistic", penalty=sp.Power(0.5))
    return {
        "straight lines": path.at(2 * path.rho[0]),
        "paper's procedure": path.select(model_prior="uniform", refit=False),
        "select()": path.select(),
        "free effects": path.at(0),
    }


def bent(fit: sp.AdditiveFit) -> np.ndarray:
    """Whether each column's effects depart from a straight line."""
    return np.isin(np.arange(len(fit.edges)), fit.active // ROWS_PER_COLUMN)


def simulated(replicates: int) -> None:
    found: dict[str, list[list[float]]] = {}
    start = time.process_time()
    for seed in range(replicates):
        rng = np.random.default_rng(seed)
        X = rng.uniform(-1, 1, (CASES, len(CURVES)))
        truth = np.column_stack([curve(x) for curve, x in zip(CURVES.values(), X.T, strict=True)])
        for name, fit in analyse(X, rng.binomial(1, expit(truth.sum(axis=1)))).items():
            errors = []
            for x, curve, edges, effects in zip(X.T, truth.T, fit.edges, fit.effects, strict=True):
                bins = np.searchsorted(edges, x)
                errors.append(np.var(effects - np.bincount(bins, curve) / np.bincount(bins)))
            found.setdefault(name, []).append([np.sqrt(np.mean(errors)), *bent(fit)])
    seconds = (time.process_time() - start) / replicates
    print(f"Simulated data, {replicates} replicates of {seconds:.2f} s; share found bent\n")
    print("| fit | RMS error of the effects | " + " | ".join(CURVES) + " |")
    print("|---" * (len(CURVES) + 2) + "|")
    for name, rows in found.items():
        error, *shares = np.mean(rows, axis=0)
        print(f"| {name} | {error:.3f} | " + " | ".join(f"{share:.2f}" for share in shares) + " |")


def heart(file: Path) -> None:
    table = np.genfromtxt(file, delimiter=",", names=True)
    names = ["sbp", "tobacco", "ldl", "famhist", "obesity", "alcohol", "age"]
    X, y = np.column_stack([table[name] for name in names]), table["chd"]
    print("\nHeart data\n\n| fit | deviance | active rows | bent |\n|---|---|---|---|")
    for name, fit in analyse(X, y).items():
        link = fit.predict(X, kind="link")
        deviance = 2 * np.sum(np.logaddexp(0, link) - y * link)
        columns = [
            column
            for column, effects in zip(names, fit.effects, strict=True)
            if not np.allclose(np.diff(effects, 2), 0)
        ]
        print(f"| {name} | {deviance:.1f} | {len(fit.active)} | {', '.join(columns) or 'none'} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--heart", type=Path, help="saheart.csv, with a header and all numeric")
    options = parser.parse_args()
    simulated(options.replicates)
    if options.heart:
        heart(options.heart)
