"""The command line and the data that the paper's examples share.

Both data sets come with The Elements of Statistical Learning (Hastie, Tibshirani and Friedman),
and are in its R package ElemStatLearn, under the GPL. They are not shipped here. In R:

    library(ElemStatLearn)
    write.csv(data.matrix(prostate), "prostate.csv", row.names = FALSE, quote = FALSE)
    write.csv(data.matrix(SAheart), "saheart.csv", row.names = FALSE, quote = FALSE)

prostate is from Stamey et al. (1989), and saheart from Rousseauw et al. (1983).
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

HEART_PREDICTORS = ["sbp", "tobacco", "ldl", "famhist", "obesity", "alcohol", "age"]
PROSTATE_PREDICTORS = ["lcavol", "lweight", "age", "lbph", "svi", "lcp", "gleason", "pgg45"]


class Split(NamedTuple):
    name: str
    loss: str
    X: pd.DataFrame
    y: pd.Series
    X_test: pd.DataFrame
    y_test: pd.Series


def read_arguments(description, *, needs_data=True):
    parser = argparse.ArgumentParser(
        description=description,
        epilog=__doc__.partition("\n\n")[2] if needs_data else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if needs_data:
        parser.add_argument("data", type=Path, help="the folder of prostate.csv and saheart.csv")
    parser.add_argument("--out", type=Path, help="write PNG files here, instead of showing them")
    return parser.parse_args()


def read_table(file, columns):
    try:
        return pd.read_csv(file, usecols=columns, dtype=float)
    except (OSError, ValueError) as error:
        raise SystemExit(f"cannot read {file}: {error}\n--help says how to make it") from None


def heart(folder):
    table = read_table(folder / "saheart.csv", [*HEART_PREDICTORS, "chd"])
    return table[HEART_PREDICTORS], table["chd"]


def splits(folder):
    """Both data sets, scaled by their training rows."""
    table = read_table(folder / "prostate.csv", [*PROSTATE_PREDICTORS, "lpsa", "train"])
    train = table["train"] == 1
    prostate = _split("prostate", "gaussian", table[PROSTATE_PREDICTORS], table["lpsa"], train)
    # The paper's split into 312 and 150 rows is not published, so this is a random one.
    X, y = heart(folder)
    train = np.random.default_rng(0).permutation(len(y)) < 312
    return prostate, _split("saheart", "logistic", X, y, train)


def _split(name, loss, X, y, train):
    X = (X - X[train].mean()) / X[train].std()
    return Split(name, loss, X[train], y[train], X[~train], y[~train])


def finish(figures, out):
    """Show the figures, or write each under its name."""
    if out is None:
        plt.show()
        return
    out.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png")
        print(f"wrote {out / name}.png")
