"""Why a path jumps: the log penalty on one coefficient, with a = b = 1 and eta = 0.1."""

import matplotlib.pyplot as plt
import numpy as np
from data import finish, read_arguments

import sparsepath as sp

arguments = read_arguments(__doc__, needs_data=False)
penalty = sp.Log(0.1)
path = sp.fit_path([[1.0]], [1.0], penalty=penalty, fit_intercept=False)
jump = next(event.rho for event in path.events if event.kind == "jump")
print(f"The jump is at rho = {jump:.6f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
beta = np.linspace(-0.1, 1.2, 261)
for rho in (0.35, 0.3025, jump, 0.1):
    objective = (beta - 1) ** 2 / 2 + penalty.value(beta, rho)
    (line,) = left.plot(beta, objective, label=f"rho = {rho:.4g}")
    left.plot(beta[objective.argmin()], objective.min(), "o", color=line.get_color())
left.set(ylim=(0.2, 1.1), xlabel="coefficient", ylabel="objective", title="Two minima trade places")
left.legend(frameon=False, ncols=2, loc="upper center")
path.plot(ax=right, selected=False).set_title("So the solution jumps")
finish({"log_jump": figure}, arguments.out)
