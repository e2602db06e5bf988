"""How well `select` chooses, beside the paper's procedure and cross-validation. Prints Markdown."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import sparsepath as sp
from calibration import posterior, shortfalls
from designs import SIGNS, simulate
from overdispersed import KINDS, TRUE_COLUMNS
from prediction import prediction
from run import processor, use_one_thread
from studies import (
    GAUSSIAN,
    GLM,
    REAL,
    Design,
    draw,
    mean_deviance,
    print_header,
    print_row,
    read_real,
    split,
    timed,
)

MAX_ACTIVE = 100
ETAS = (0.25, 0.5, 0.75, 1.0)


def selecting(penalty: sp.Penalty) -> Callable[..., sp.Fit]:
    def choose(X: np.ndarray, y: np.ndarray, loss: str) -> sp.Fit:
        return sp.fit_path(X, y, loss=loss, penalty=penalty, max_active=MAX_ACTIVE).select()

    return choose


def validating(penalty: sp.Penalty, limit: int) -> Callable[..., sp.Fit]:
    def choose(X: np.ndarray, y: np.ndarray, loss: str) -> sp.Fit:
        return sp.cross_validate(X, y, loss=loss, penalty=penalty, max_active=limit).fit_min

    return choose


def null_model(X: np.ndarray, y: np.ndarray, loss: str) -> sp.Fit:
    return sp.fit(X, y, loss=loss, rho=0, penalty_factor=np.inf)


METHODS = {
    "`Power(0.5)`, select": selecting(sp.Power(0.5)),
    "lasso, select": selecting(sp.Lasso()),
    "lasso, CV": validating(sp.Lasso(), 150),
    "MCP, CV": validating(sp.MCP(), MAX_ACTIVE),
}


def judge(fit: sp.Fit, truth: np.ndarray) -> tuple[int, int, float]:
    """True positives, false positives and the Euclidean error of the coefficients."""
    found = np.count_nonzero(truth[fit.active])
    return found, len(fit.active) - found, float(np.linalg.norm(fit.coef - truth))


def paper_truth() -> np.ndarray:
    return np.pad(3 * SIGNS, (0, 10_000 - len(SIGNS)))


def paper(options: argparse.Namespace) -> None:
    truth = paper_truth()
    columns = [f"{who}: {what}" for who in ("paper", "default") for what in ("FPR", "FNR", "error")]
    print_header("loss", "eta", *columns, "under 0.1")
    for loss in options.losses:
        rows: dict[float, list] = {eta: [] for eta in ETAS}
        for seed in range(options.replicates):
            X, y = simulate(loss, seed)
            for eta in ETAS:
                path = sp.fit_path(X, y, loss=loss, penalty=sp.Power(eta), max_active=MAX_ACTIVE)
                best_point = path.select(model_prior="uniform", refit=False)
                rows[eta].append([*judge(best_point, truth), *judge(path.select(), truth)])
        for eta in ETAS:
            mean, cells = np.mean(rows[eta], axis=0), []
            for found, false, error in mean.reshape(2, 3):
                cells += [
                    f"{false / np.sum(truth == 0):.3%}",
                    f"{1 - found / 10:.1%}",
                    f"{error:.3g}",
                ]
            close = sum(row[5] < 0.1 for row in rows[eta])
            print_row([loss, eta, *cells, close])


def dispersion(options: argparse.Namespace) -> None:
    print("True / false positives of the default call, and of the same with dispersion=1\n")
    print_header("data", "`select()`", "both found", "dispersion", "`dispersion=1`")
    for name, make in KINDS.items():
        rows = []
        for seed in range(options.replicates):
            X, y, settings = make(np.random.default_rng([2, seed]))
            path, truth = sp.fit_path(X, y, **settings), np.arange(X.shape[1]) < TRUE_COLUMNS
            fit = path.select()
            plain = judge(path.select(dispersion=1), truth)[:2]
            rows.append([*judge(fit, truth)[:2], *plain, fit.dispersion])
        mean, both = np.mean(rows, axis=0), sum(row[0] == TRUE_COLUMNS for row in rows)
        default, nominal = (f"{found:.2f} / {false:.2f}" for found, false in (mean[:2], mean[2:4]))
        print_row([name, default, both, f"{mean[4]:.3g}", nominal])


def compare(designs: dict[str, Design], replicates: int) -> None:
    print("True positives / false positives / coefficient error\n")
    print_header("design", *METHODS)
    for name, design in designs.items():
        rows: dict[str, list] = {method: [] for method in METHODS}
        for seed in range(replicates):
            X, y, truth = draw(design, seed)
            for method, choose in METHODS.items():
                rows[method].append(judge(choose(X, y, design.loss), truth))
        cell = "{:.1f} / {:.2f} / {:.3f}".format
        print_row([name, *(cell(*np.mean(row, 0)) for row in rows.values())])


def real(options: argparse.Namespace) -> None:
    if options.data is None:
        print("Skipped: pass --data.")
        return
    print("Mean held-out deviance +- its standard error over the splits (mean model size)\n")
    print_header("data", "n x p", "null model", *METHODS)
    for file, loss in REAL.items():
        X, y = read_real(options.data, file, loss)
        methods = {"null model": null_model, **METHODS}
        rows: dict[str, list] = {method: [] for method in methods}
        for seed in range(options.replicates):
            test, train = split(len(y), seed)
            for method, choose in methods.items():
                fit = choose(np.asfortranarray(X[train]), y[train], loss)
                error = mean_deviance(loss, y[test], fit.predict(X[test], kind="link"))
                rows[method].append([error, len(fit.active)])
        cells = []
        for errors, sizes in map(np.transpose, rows.values()):
            spread = errors.std() / np.sqrt(max(1, len(errors) - 1))
            cells.append(f"{errors.mean():.4g} +- {spread:.2g} ({sizes.mean():.1f})")
        print_row([file.split(".")[0], "{} x {}".format(*X.shape), *cells])


def ridged(options: argparse.Namespace) -> None:
    if options.data is None:
        print("Skipped: pass --data.")
        return
    print("The least deviance of cross-validated MCP(3, l1_ratio=0.5), averaged over the seeds\n")
    print_header("data", "any rho", "rho above 5% of the first")
    settings = {"loss": "logistic", "penalty": sp.MCP(3, l1_ratio=0.5)}
    for file in "colon.csv.gz", "golub3051.csv.gz":
        X, y = read_real(options.data, file, "logistic")
        rows = []
        for seed in range(options.replicates):
            result = sp.cross_validate(X, y, random_state=seed, **settings)
            rows.append([result.error.min(), result.error[result.rho > result.rho[0] / 20].min()])
        print_row([file.split(".")[0], *(f"{error:.2f}" for error in np.mean(rows, axis=0))])


def recipe(options: argparse.Namespace) -> None:
    truth, rows = paper_truth(), {"at eta = 0.5": [], "select": []}
    settings = {"loss": "poisson", "scale": "sum", "rho": 10, "eta_end": 0.5}
    for seed in range(options.replicates):
        X, y = simulate("poisson", seed)
        try:
            path = sp.fit_eta_path(X, y, penalty=sp.Power(1), **settings)
            end = path.at(0.5)
        except (RuntimeError, ValueError) as error:
            print(f"Seed {seed} failed: {error}\n")
            continue
        rows["at eta = 0.5"].append(judge(end, truth))
        rows["select"].append(judge(path.select(), truth))
    print_header("fit", "true", "false", "mean error", "worst error", "under 0.1")
    for name, row in rows.items():
        found, false, error = np.transpose(row)
        numbers = [f"{x:.3g}" for x in (found.mean(), false.mean(), error.mean(), error.max())]
        good = f"{np.sum(error < 0.1)} of {options.replicates}"
        print_row([name, *numbers, good])


TABLES = {
    "prediction": prediction,
    "posterior": posterior,
    "shortfalls": shortfalls,
    "paper": paper,
    "gaussian": lambda options: compare(GAUSSIAN, options.replicates),
    "glm": lambda options: compare(GLM, options.replicates),
    "dispersion": dispersion,
    "real": real,
    "ridged": ridged,
    "recipe": recipe,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="default: " + " ".join(TABLES))
    parser.add_argument("--replicates", type=int, default=100, help="default: %(default)s")
    losses = ["gaussian", "logistic", "poisson"]
    parser.add_argument("--losses", nargs="+", choices=losses, default=losses, help="of `paper`")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="holds prostate.csv etc.")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"unknown table {unknown.pop()!r}; choose from {', '.join(TABLES)}")
    if options.replicates < 1:
        parser.error("--replicates must be at least 1")
    use_one_thread()
    warnings.simplefilter("ignore", sp.PathWarning)  # separation is routine on these designs
    print(f"{processor()}, one thread, {options.replicates} replicates")
    for name in options.tables or TABLES:
        print(f"\n## {name}\n")
        _, ms = timed(TABLES[name], options)
        print(f"\nTook {ms / 1e3:.0f} s.")


if __name__ == "__main__":
    main()
