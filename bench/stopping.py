"""How often a path that stops early gives another choice than the whole one."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import sparsepath as sp
from designs import draw_response, simulate

CRITERIA = ("eb", "loo", "bic", "aic")
PENALTIES = [sp.Lasso()] * 6 + [sp.MCP(), sp.Power(0.5), sp.ElasticNet(1.5)]
LAST_SHARE = 0.8  # of n: no model beyond half of it is eligible if p >= n


def draw(seed: int) -> tuple[np.ndarray, np.ndarray, dict[str, object]]:
    """Up to 100 effects, equal or not, from faint to very strong, in columns that may be alike."""
    rng = np.random.default_rng([seed, 1])
    n, p = int(rng.choice([100, 200, 400])), int(rng.choice([100, 300, 1_000, 4_000]))
    loss = str(rng.choice(["gaussian", "gaussian", "logistic", "poisson"]))
    X = simulate("gaussian", seed, n=n, p=p, correlation=rng.choice([0, 0, 0.5, 0.9])).X
    q = min(p // 2, rng.choice([3, 5, 10, 20, 30, 50, 100]))
    sizes = [np.ones(q), rng.standard_normal(q), 1 / np.arange(1, q + 1)][rng.integers(3)]
    link = X[:, rng.choice(p, q, replace=False)] @ (sizes * rng.choice([-1, 1], q))
    link *= np.sqrt(rng.choice([0.5, 2, 8, 40])) / link.std()
    y = draw_response(rng, loss, link / 4 + 0.5 if loss == "poisson" else link)
    limit = int(LAST_SHARE * n) if p > n > 200 else None
    return X, y, {"loss": loss, "penalty": rng.choice(PENALTIES), "max_active": limit}


def trial(seed: int) -> list[tuple[bool, bool, float]]:
    """For each criterion: whether it stopped, whether the choice differs, the share of points."""
    warnings.simplefilter("ignore", sp.PathWarning)
    X, y, options = draw(seed)
    whole, results = sp.fit_path(X, y, **options), []
    for name in CRITERIA:
        path = sp.fit_path(X, y, until=name, **options)
        same = np.array_equal(path.select(name).active, whole.select(name).active)
        results.append((path.status == "selected", not same, len(path.rho) / len(whole.rho)))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=400)
    with ProcessPoolExecutor() as pool:
        results = np.array(list(pool.map(trial, range(parser.parse_args().problems))))
    print("| until | stopped | another choice | median share of the points |\n|---|---|---|---|")
    for name, (stopped, differs, share) in zip(CRITERIA, results.transpose(1, 2, 0), strict=True):
        counts = f"{stopped.sum():.0f} of {len(stopped)} | {differs.sum():.0f}"
        print(f'| `"{name}"` | {counts} | {np.median(share[stopped > 0]):.0%} |')


if __name__ == "__main__":
    main()
