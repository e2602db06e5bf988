"""Logistic regression with a cubic trend in each predictor, under Power(0.5).

The paper's mergers data are not public, so this fits its model to saheart.
"""

import matplotlib.pyplot as plt
from data import finish, heart, read_arguments

import sparsepath as sp

arguments = read_arguments(__doc__)
X, y = heart(arguments.data)
path = sp.additive_trend_filter(X, y, loss="logistic", penalty=sp.Power(0.5), scale="sum")
fit = path.select(model_prior="uniform", refit=False)  # the paper's procedure
print(path, fit, sep="\n")

overview, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
path.plot(ax=left, selected=fit)
path.plot_criterion(model_prior="uniform", ax=right)

snapshots = {
    "unpenalized": path.at(0),
    "fully penalized": path.at(2 * path.rho[0]),
    "selected": fit,
}
styles = [{"color": "0.7"}, {"color": "C0"}, {"color": "C3", "linestyle": ":", "linewidth": 2.5}]
effects, grid = plt.subplots(2, 4, figsize=(13, 6), sharey=True, layout="constrained")
for name, ax in zip(X.columns, grid.flat, strict=False):
    for (label, snapshot), style in zip(snapshots.items(), styles, strict=True):
        snapshot.plot(name, ax=ax).lines[-1].set(label=label, **style)
grid[-1, -1].axis("off")
grid[-1, -1].legend(handles=grid[0, 0].lines, loc="center", frameon=False)
finish({"additive_path": overview, "additive_effects": effects}, arguments.out)
