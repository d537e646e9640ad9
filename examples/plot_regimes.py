"""
A threshold on several inputs
=============================

Flow in a pipe turns turbulent when the Reynolds number, speed times diameter over
viscosity, passes 2300, and the loss of head then jumps. The regime model is told none
of this. It finds the rule, and follows the jump where boxes cannot.
"""

# %%
# 400 runs
# --------

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sktreepce import RegimePCERegressor, TreePCESumRegressor, export_text
from sktreepce.plot import BoundaryDisplay, SobolIndicesDisplay

ranges = {
    "speed": (0.05, 0.4),
    "diameter": (0.01, 0.03),
    "viscosity": (8e-7, 2e-6),
    "length": (5, 15),
}


def head_loss(runs: pd.DataFrame) -> pd.Series:
    """Return the loss of head, by Poiseuille's equation or by Blasius's."""
    reynolds = runs["speed"] * runs["diameter"] / runs["viscosity"]
    friction = np.where(reynolds < 2300, 64 / reynolds, 0.316 / reynolds**0.25)
    loss = friction * runs["length"] / runs["diameter"] * runs["speed"] ** 2 / 19.62
    return loss.rename("head loss")


rng = np.random.default_rng(0)
X, X_new = (
    pd.DataFrame({name: rng.uniform(*ends, size) for name, ends in ranges.items()})
    for size in (400, 20_000)
)
y, y_new = head_loss(X), head_loss(X_new)

model = RegimePCERegressor(distributions=ranges).fit(X, y)
boxes = TreePCESumRegressor(distributions=ranges).fit(X, y)
print(f"Error (1 − R²) with regimes: {1 - model.score(X_new, y_new):.1e}")
print(f"Error (1 − R²) of the sum:   {1 - boxes.score(X_new, y_new):.1e}")

# %%
# The rule
# --------
# Round exponents are kept when the runs favour them, so the threshold can be read as
# the critical Reynolds number.

print(export_text(model))
BoundaryDisplay.from_estimator(model, X, y)

# %%
# Uncertainty about the boundary
# ------------------------------
# The runs place the jump only within a margin. There the prediction is the average over
# where it may lie, and the band is wide.

line = pd.DataFrame({"speed": np.linspace(0.13, 0.19, 600)})
line = line.assign(diameter=0.02, viscosity=1.4e-6, length=10.0)
mean, std = model.predict(line, return_std=True)

_, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.plot(line["speed"], head_loss(line), color="0.8", linewidth=6, label="True function")
ax.fill_between(line["speed"], mean - 1.96 * std, mean + 1.96 * std, alpha=0.25)
ax.plot(line["speed"], mean, label="Regimes, with a 95% band")
ax.plot(line["speed"], boxes.predict(line), "--", label="Sum of trees")
ax.set(xlabel="speed", ylabel="head loss")
ax.legend()

# %%
# The indices
# -----------
# The indices have no closed form across an oblique boundary, so they are sampled.

print(model.sobol_indices_)
SobolIndicesDisplay.from_estimator(model)
plt.show()
