"""
A sum of trees
==============

When several inputs each have a jump of their own, one tree runs out of rows. A sum of
trees does not. It also lists the thresholds that it found, and estimates its own error.
"""

# %%
# Six jumps, 600 runs
# -------------------
# The output jumps wherever one of the six inputs crosses 1/3. One tree would need 64
# leaves, and most of them would hold only a few rows.

import matplotlib.pyplot as plt
import numpy as np

from sktreepce import TreePCERegressor, TreePCESumRegressor, datasets
from sktreepce.plot import SobolIndicesDisplay, ThresholdsDisplay

problem = datasets.oscillatory(d=6)
X, y = problem.sample(600, random_state=0)
X_new, y_new = problem.sample(5000, random_state=1)

tree = TreePCERegressor(distributions=problem.distributions).fit(X, y)
model = TreePCESumRegressor(distributions=problem.distributions).fit(X, y)
print(f"Error (1 − R²) of one tree: {1 - tree.score(X_new, y_new):.1e}")
print(f"Error (1 − R²) of the sum:  {1 - model.score(X_new, y_new):.1e}")

# %%
# Along one input, with the others fixed:

line = np.full((400, 6), 0.6)
line[:, 2] = np.linspace(0, 1, len(line))

_, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.plot(line[:, 2], problem(line), color="0.8", linewidth=6, label="True function")
ax.plot(line[:, 2], model.predict(line), label="Sum of trees")
ax.plot(line[:, 2], tree.predict(line), "--", label="One tree")
ax.set(xlabel="x2", ylabel="Output")
ax.legend()

# %%
# The thresholds
# --------------
# ``importance`` is the share of the variance that a threshold's jump carries, and
# ``agreement`` the share of the members that found it.

print(model.thresholds_)
ThresholdsDisplay.from_estimator(model)

# %%
# The indices
# -----------
# They are computed exactly from the model, as for one tree.

print("Sum of trees:", model.sobol_indices_.first_order.round(3))
print("True indices:", np.asarray(problem.first_order).round(3))
SobolIndicesDisplay.from_estimator(model)

# %%
# Error bars
# ----------
# ``return_std`` gives the standard deviation of the error, noise included. Here the
# runs are few and noisy, and the band should hold about 95% of new ones. It widens in
# the gap between the two runs that enclose the jump.

rng = np.random.default_rng(0)
wave = datasets.oscillatory(d=1, k=3, c=2)
x, clean = wave.sample(120, random_state=0)
noisy = clean + rng.normal(0, 0.15, len(x))
model = TreePCESumRegressor().fit(x, noisy)

grid = np.linspace(0, 1, 2000)
mean, std = model.predict(grid[:, None], return_std=True)
new_runs = wave(grid[:, None]) + rng.normal(0, 0.15, len(grid))
print(f"New runs within the band: {np.mean(abs(new_runs - mean) <= 1.96 * std):.0%}")

_, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.fill_between(
    grid, mean - 1.96 * std, mean + 1.96 * std, alpha=0.25, label="95% band"
)
ax.plot(grid, mean, label="Sum of trees")
ax.plot(x[:, 0], noisy, ".", color="0.3", label="Runs")
ax.set(xlabel="Input", ylabel="Output")
ax.legend()
plt.show()
