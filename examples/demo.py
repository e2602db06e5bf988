"""Fit a path, select a model and print it: on real data, with categories, and with p >> n."""

import time

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes

import sparsepath as sp


def fit_and_select(X, y, **options):
    start = time.perf_counter()
    path = sp.fit_path(X, y, **options)
    middle = time.perf_counter()
    fit = path.select()
    end = time.perf_counter()
    print(path)
    print(f"Path in {1e3 * (middle - start):.1f} ms, selection in {1e3 * (end - middle):.1f} ms\n")
    print(fit.summary(), end="\n\n")
    return path, fit


def diabetes():
    print("== Diabetes (Efron, Hastie, Johnstone and Tibshirani 2004): 442 patients, lasso ==\n")
    data = load_diabetes(as_frame=True, scaled=False)
    path, _ = fit_and_select(data.data, data.target)
    print("Events along the path:")
    for event in path.events:
        print(f"  rho = {event.rho:8.4f}  {event.kind:5}  {event.name}")


def categories():
    print("\n== Simulation: a frame of 400 rents; only area, district and balcony matter ==\n")
    rng, n = np.random.default_rng(0), 400
    premium = {"centre": 120, "harbour": 40, "hills": -30, "suburb": -130}
    flats = pd.DataFrame(
        {
            "area": rng.uniform(30, 120, n),
            "district": pd.Categorical(rng.choice(list(premium), n)),
            "balcony": rng.random(n) < 0.4,
            "heating": pd.Categorical(rng.choice(["electric", "gas", "oil"], n)),
            "floor": rng.integers(0, 8, n),
        }
    )
    rent = 300 + 9 * flats["area"] + 35 * flats["balcony"] + rng.normal(0, 100, n)
    rent += flats["district"].map(premium).astype(float)
    path, _ = fit_and_select(flats, rent)
    print(path.posterior().summary())


def simulation():
    print("\n== Simulation: n = 200, p = 10,000, ten true coefficients of +-3, Power(0.5) ==\n")
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 10_000))
    truth = np.zeros(10_000)
    truth[:10] = np.repeat([3.0, -3.0], 5)
    y = X @ truth + rng.standard_normal(200)
    _, fit = fit_and_select(X, y, penalty=sp.Power(0.5), max_active=100)
    found = np.count_nonzero(truth[fit.active])
    print(
        f"Found {found} of the 10 true features and {len(fit.active) - found} false ones; "
        f"the error of the coefficients is {np.linalg.norm(fit.coef - truth):.2f}."
    )


if __name__ == "__main__":
    diabetes()
    categories()
    simulation()
