"""How often the default `select()` finds the knots of a trend, over 20 simulated series each."""

import time

import numpy as np

import sparsepath as sp

REPLICATES, N, NOISE = 20, 500, 0.3
X = np.arange(N)
STEPS = np.repeat([0, 1, 2, 0.5, -1, 0], [100, 60, 140, 20, 80, 100])
# The signal, its degree, and its knots; None if it is no piecewise polynomial.
SIGNALS = {
    **{f"polynomial of degree {d}": (np.linspace(-1, 2, N) ** d, d, []) for d in range(4)},
    "five steps": (STEPS, 0, [99, 159, 299, 319, 399]),
    "three kinks": (np.interp(X, [0, 120, 250, 400, N], [0, 2, -1, 1, 0]), 1, [120, 250, 400]),
    "sine, by cubics": (np.sin(X / 25), 3, None),
}


def main() -> None:
    print("| signal | penalty | right number of knots | mean number | worst distance | RMS | s |")
    print("|---" * 7 + "|")
    for name, (truth, degree, knots) in SIGNALS.items():
        for penalty in (sp.Lasso(), sp.Power(0.5)):
            fits, seconds = [], 0.0
            for seed in range(REPLICATES):
                y = np.random.default_rng(seed).normal(truth, NOISE)
                path = sp.trend_filter(y, degree=degree, penalty=penalty, max_active=40)
                start = time.process_time()
                fits.append(path.select())
                seconds += (time.process_time() - start) / REPLICATES
            right = [fit for fit in fits if knots is not None and len(fit.knots) == len(knots)]
            error = np.sqrt(np.mean([(fit.coef - truth) ** 2 for fit in fits]))
            distance = max((abs(fit.knots - knots).max(initial=0) for fit in right), default=0)
            print(
                f"| {name} | `{penalty!r}` | {'' if knots is None else len(right)} "
                f"| {np.mean([len(fit.knots) for fit in fits]):.2f} "
                f"| {f'{distance:.0f}' if knots else ''} "
                f"| {error:.3f} | {seconds:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
