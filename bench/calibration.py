"""Whether the posterior's probabilities and intervals mean what they say, and what they cost."""

import argparse
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

import sparsepath as sp
from designs import draw_response, simulate
from studies import REAL, print_header, print_row, read_real, timed

BANDS = np.linspace(0, 1, 6)
N, P, NARROW = 200, 1000, 50
LOGISTIC_SIZE = 2.5  # effects are so much larger, to be about as easy to find
TIMED_SEEDS = 10
TUNING_SEEDS = range(1000, 1150)  # on which the prior was chosen
WIDE = ("gasoline.csv", "riboflavin.csv.gz", "colon.csv.gz", "golub3051.csv.gz")

# Sizes of the true coefficients, where the noise of an estimate is about 0.07.
EFFECTS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "mixed": lambda rng: np.exp(rng.uniform(np.log(0.15), np.log(1.2), 8)),
    "weak only": lambda rng: np.full(10, 0.3),
    "strong only": lambda rng: np.full(5, 1.0),
}


def draw(
    loss: str, correlation: float, effects: str, seed: int, p: int = P
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng, truth = np.random.default_rng([3, seed]), np.zeros(p)
    X = simulate("gaussian", seed, n=N, p=p, correlation=correlation).X
    sizes = EFFECTS[effects](rng) * (LOGISTIC_SIZE if loss == "logistic" else 1)
    truth[rng.choice(p, len(sizes), replace=False)] = sizes * rng.choice([-1, 1], len(sizes))
    return X, draw_response(rng, loss, X @ truth), truth


def judge(result: sp.Posterior, truth: np.ndarray) -> np.ndarray:
    """For each column: its probability, whether it is true, and whether its interval covers."""
    low, high = result.interval().T
    return np.array([result.inclusion, truth != 0, (low <= truth) & (truth <= high)])


def cells(judged: np.ndarray) -> list[str]:
    chance, is_true, covers = judged
    band = np.digitize(chance, BANDS[1:-1])
    shares = [
        f"{chance[inside].mean():.2f} / {is_true[inside].mean():.2f} ({inside.sum():,})"
        if (inside := band == i).any()
        else "-"
        for i in range(len(BANDS) - 1)
    ]
    return [*shares, f"{covers[chance > 0.5].mean():.1%}"]


def _calibration(replicates: int) -> None:
    print("Mean probability / share that is true (columns), and the coverage of 95% intervals\n")
    bands = map("{:g} to {:g}".format, BANDS[:-1], BANDS[1:])
    print_header("effects", "p", "loss", "correlation", *bands, "coverage")
    main = "mixed", P
    for effects, p in main, ("mixed", NARROW), ("weak only", P), ("strong only", P):
        pooled, seeds = [], range(replicates if (effects, p) == main else 1 + (replicates - 1) // 4)
        for loss in "gaussian", "logistic":
            for correlation in 0, 0.9:
                sets = (draw(loss, correlation, effects, seed, p) for seed in seeds)
                judged = [judge(sp.fit_path(X, y, loss=loss).posterior(), b) for X, y, b in sets]
                pooled += judged
                if (effects, p) == main:
                    print_row([effects, p, loss, correlation, *cells(np.hstack(judged))])
        print_row([effects, p, "both", "both", *cells(np.hstack(pooled))])


def _times() -> None:
    print("\nAt 200 x 10,000: median ms\n")
    print_header("loss", "max_active", "path", "posterior", "ratio", "largest `error`")
    for loss in "gaussian", "logistic":
        for limit in None, 100:
            rows = []
            for seed in range(TIMED_SEEDS):
                path, ms = timed(sp.fit_path, *simulate(loss, seed), loss=loss, max_active=limit)
                result, more = timed(path.posterior)
                rows.append([ms, more, more / ms, result.error])
            medians = (f"{x:.1f}" for x in np.median(rows, axis=0)[:3])
            print_row([loss, limit, *medians, f"{np.max(rows, axis=0)[3]:.2f}"])


def _sensitivity(folder: Path) -> None:
    print("\nThe largest change of a probability if an elastic net proposes the columns\n")
    print_header("data", "change", "numerical error")
    for file in WIDE:
        data = read_real(folder, file, REAL[file])
        few, many = (
            sp.fit_path(*data, loss=REAL[file], penalty=penalty, max_active=500).posterior(
                effort=10
            )
            for penalty in (sp.Lasso(), sp.ElasticNet(1.9))
        )
        change, error = np.abs(few.inclusion - many.inclusion).max(), max(few.error, many.error)
        print_row([file.split(".")[0], f"{change:.2f}", f"{error:.2f}"])


def shortfalls(options: argparse.Namespace) -> None:
    print(f"{len(TUNING_SEEDS)} sets each, at a correlation of 0.9\n")
    covered = (f"coverage: {which}" for which in ("above 0.5", "above 0.975", "all true columns"))
    print_header("effects", "loss", "0.8 to 1", *covered)
    for effects, loss in product(("mixed", "weak only"), ("gaussian", "logistic")):
        sets = (draw(loss, 0.9, effects, seed) for seed in TUNING_SEEDS)
        judged = np.hstack([judge(sp.fit_path(X, y, loss=loss).posterior(), b) for X, y, b in sets])
        chance, is_true, covers = judged
        sure = covers[chance > 0.975]
        shares = f"{sure.sum():.0f} of {len(sure)}", f"{covers[is_true > 0].mean():.0%}"
        print_row([effects, loss, *cells(judged)[-2:], *shares])
    if options.data:
        _sensitivity(options.data)


def posterior(options: argparse.Namespace) -> None:
    _calibration(options.replicates)
    _times()
