"""Groups beside adelie and R's grpreg, and joint outputs beside R's glmnet.

    python bench/groups.py --data FOLDER

Peers make their default call, and ours covers the same range of rho. Then how well `select` finds
four true groups.
"""

import warnings
from functools import partial

import numpy as np

import sparsepath as sp
from designs import Data
from models import Model, four_classes, read_options, report

SIZE, TRUE_GROUPS, SELECTION_SEEDS = 5, 4, 100


def in_groups(seed: int, loss: str, n: int = 200, p: int = 10_000, true: int = TRUE_GROUPS) -> Data:
    """The first groups have effects of either sign, whose squares add up to 20."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((p, n)).T
    link = X[:, : SIZE * true] @ rng.choice([-1.0, 1.0], SIZE * true) * (TRUE_GROUPS / true) ** 0.5
    noise = rng.standard_normal(n) if loss == "gaussian" else rng.logistic(size=n)
    return Data(X, link + noise if loss == "gaussian" else 1.0 * (link + noise > 0))


def grouped(loss: str, peer: str, most: int = 0, penalty: str = "lasso", **shape: int) -> Model:
    data = partial(in_groups, loss=loss, **shape)
    return Model(data, loss, penalty, peer=peer, max_active=most, group_size=SIZE)


LOSSES, PEERS = ("gaussian", "logistic"), ("adelie", "grpreg")
MODELS = {
    **{
        f"{loss}, {name}, {peer}": grouped(loss, peer, most)
        for name, most in (("to 100 coefficients", 100), ("default", 0))
        for loss in LOSSES
        for peer in PEERS
    },
    "gaussian, MCP, to 100 coefficients": grouped("gaussian", "grpreg", 100, "mcp"),
    **{
        f"gaussian, 1,000 x 5,000, default, {peer}": grouped(
            "gaussian", peer, n=1000, p=5000, true=40
        )
        for peer in PEERS
    },
    "joint multinomial, lymphoma": Model("lymphoma.csv.gz", "multinomial", joint=True),
    "joint multinomial, vehicle": Model("vehicle.csv", "multinomial", joint=True),
    "joint multinomial, 200 x 10,000": Model(four_classes, "multinomial", joint=True),
    "joint responses, yeast": Model("yeast.csv.gz", "gaussian", joint=True),
}


def report_selection() -> None:
    print("\n| | penalty | all true groups | true groups | false groups |\n" + "|---" * 5 + "|")
    warnings.simplefilter("ignore", sp.PathWarning)
    for loss in LOSSES:
        for penalty in "lasso", sp.Power(0.5):
            counts = []
            for seed in range(SELECTION_SEEDS):
                X, y = in_groups(seed, loss)
                options = {"feature_groups": np.arange(X.shape[1]) // SIZE, "max_active": 100}
                found = sp.fit_path(X, y, loss=loss, penalty=penalty, **options).select()
                is_true = found.active_groups < TRUE_GROUPS
                counts.append((is_true.sum() == TRUE_GROUPS, is_true.sum(), (~is_true).sum()))
            every, true, false = np.mean(counts, axis=0)
            print(f"| {loss} | {penalty} | {every:.0%} | {true:.2f} | {false:.2f} |", flush=True)


if __name__ == "__main__":
    options = read_options(__doc__)
    report(MODELS, options)
    if any(name in "selection" for name in options.names):
        report_selection()
