"""Explained deviance and test error against model size, for three families of penalties."""

import matplotlib.pyplot as plt
import numpy as np
from data import finish, read_arguments, splits

import sparsepath as sp

FAMILIES = [
    [sp.ElasticNet(eta) for eta in (1, 1.3, 1.6, 1.9)],
    [sp.Power(eta) for eta in (1, 0.8, 0.5, 0.2)],
    [sp.Log(eta) for eta in (5, 1, 0.5, 0.1)],
]

arguments = read_arguments(__doc__)
figures = {}
for data in splits(arguments.data):
    figure, grid = plt.subplots(2, 3, figsize=(12, 7), sharey="row", layout="constrained")
    for family, (top, bottom) in zip(FAMILIES, grid.T, strict=True):
        for penalty in family:
            path = sp.fit_path(
                data.X, data.y, loss=data.loss, penalty=penalty, standardize=False, scale="sum"
            )
            path.plot_deviance(ax=top)
            path.plot_error(data.X_test, data.y_test, ax=bottom)
            errors = np.mean((path.predict(data.X_test).T - data.y_test.to_numpy()) ** 2, axis=1)
            size = path.coef[[errors.argmin()]].nnz
            print(
                f"{data.name}, {penalty}: least test MSE {errors.min():.3f} "
                f"(root {np.sqrt(errors.min()):.3f}) with {size} predictors"
            )
        top.legend(fontsize="small")
    figures[f"{data.name}_fit_and_error"] = figure
finish(figures, arguments.out)
