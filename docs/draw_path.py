"""Draw path.png, the picture in the README. Needs matplotlib, pandas and scikit-learn."""

from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image
from sklearn.datasets import load_diabetes

import sparsepath as sp

X, y = load_diabetes(return_X_y=True, as_frame=True)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for penalty, ax in zip([sp.Lasso(), sp.Power(0.5)], axes, strict=True):
    path = sp.fit_path(X, y, penalty=penalty)
    path.plot(ax=ax, selected=path.select(refit=False)).set_title(repr(penalty))
axes[1].set_ylabel("")

file = Path(__file__).with_name("path.png")
figure.savefig(file, dpi=100)
Image.open(file).convert("RGB").quantize(128).save(file, optimize=True)
