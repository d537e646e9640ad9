"""
A tour of the displays
======================

The displays of :mod:`sktreepce.plot` for one tree, on the reduced model of scour in a
river bend.
"""

# %%
import matplotlib.pyplot as plt
import pandas as pd

from sktreepce import TreePCERegressor, datasets, pick_freeze_indices, plot

problem = datasets.river_bend()
X, y = problem.sample(3000, random_state=0)
X = pd.DataFrame(X, columns=problem.feature_names)
y = pd.Series(1000 * y, name="bed change [mm]")
X_train, X_test, y_train, y_test = X[:2000], X[2000:], y[:2000], y[2000:]

model = TreePCERegressor(2, max_classes=12, distributions=problem.distributions)
model.fit(X_train, y_train)

# %%
# The runs
# --------
# In red, the runs in which the bed does not move.

plot.ParallelCoordinatesDisplay.from_estimator(
    model, X_train, y_train, highlight=(0, 0)
)

# %%
# The tree and its rectangles
# ---------------------------

plot.TreeDisplay.from_estimator(model)

# %%
# The thickest lines are the splits that removed the most error.

plot.PartitionDisplay.from_estimator(
    model, X_train, y_train, features=["d50", "theta_cr", "alpha_ks", "beta_2"]
)

# %%
# Accuracy
# --------
# Every display takes an ``ax``, so they can share a figure.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plot.TSEPathDisplay.from_estimator(model, X_test, y_test, ax=left)
plot.PredictionDisplay.from_estimator(model, X_test, y_test, error_bars=True, ax=right)

# %%
# Sensitivity
# -----------
# Sobol' indices tell which inputs move the output. The whiskers are a Monte Carlo
# check of the exact bars. Tree-PCE indices tell along which inputs one polynomial
# was not enough.

intervals = pick_freeze_indices(model, n_samples=2**12, random_state=0)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
plot.SobolIndicesDisplay.from_estimator(model, intervals=intervals, ax=left)
plot.TreePCEIndicesDisplay.from_estimator(model, ax=right)

# %%
# Shapley effects share the whole variance out, interactions included.

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
plot.ShapleyDisplay.from_estimator(model, top_k=5, ax=left)
plot.InteractionDisplay.from_estimator(model, top_k=5, ax=right)

# %%
# Main effects show in which way the inputs act.

plot.MainEffectDisplay.from_estimator(model, X_train, y_train, top_k=3)

# %%
# The output's distribution
# -------------------------
# The band is the uncertainty about the surrogate.

plot.OutputDistributionDisplay.from_estimator(model, least_probability=0.02)
plt.show()
