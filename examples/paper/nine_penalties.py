"""The paths of nine penalties, for linear regression on prostate and logistic on saheart."""

import matplotlib.pyplot as plt
from data import finish, read_arguments, splits

import sparsepath as sp

PENALTIES = [
    *(sp.ElasticNet(2), sp.ElasticNet(1.5), sp.Lasso()),
    *(sp.Power(0.5), sp.Log(1), sp.Log(0.1)),
    *(sp.ContinuousLog(), sp.SCAD(3.7), sp.MCP(1)),
]

arguments = read_arguments(__doc__)
figures = {}
for data in splits(arguments.data):
    figure, grid = plt.subplots(3, 3, figsize=(13, 9), layout="constrained")
    for penalty, ax in zip(PENALTIES, grid.flat, strict=True):
        path = sp.fit_path(
            data.X, data.y, loss=data.loss, penalty=penalty, standardize=False, scale="sum"
        )
        path.plot(ax=ax, selected=False).set_title(repr(penalty))
        jumps = sum(event.kind == "jump" for event in path.events)
        print(f"{data.name}, {penalty}: {len(path.rho)} points, {jumps} jumps, {path.status}")
    figures[f"{data.name}_paths"] = figure
finish(figures, arguments.out)
