"""
A complete sensitivity analysis
===============================

From one set of noisy runs: Sobol' indices with intervals, interactions, groups and
Shapley effects. Then the same question for dependent inputs.
"""

# %%
# The runs
# --------
# A weir spills once the water level passes its crest, at a rate that depends on its
# width. The inflow acts alone, and the temperature not at all.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from sktreepce import (
    InputDistribution,
    TreePCERegressor,
    group_indices,
    initial_runs,
    pick_freeze_indices,
    second_order_indices,
    shapley_effects,
    sobol_intervals,
)
from sktreepce.plot import SobolIndicesDisplay

rng = np.random.default_rng(0)
distributions = {
    "level": (0, 1),
    "width": (0.5, 3),
    "inflow": (0, 2),
    "temperature": (5, 25),
}
X = pd.DataFrame(
    {name: rng.uniform(*bounds, 400) for name, bounds in distributions.items()}
)
y = (X["level"] > 0.6) * X["width"] + X["inflow"] + rng.normal(0, 0.3, len(X))
model = TreePCERegressor(distributions=distributions).fit(X, y)

# %%
# First-order and total indices
# -----------------------------
# The intervals show how far another 400 runs could move them. The total indices of the
# level and the width exceed their first-order ones, so both take part in interactions.

intervals = sobol_intervals(model, X, y)
print(intervals)
SobolIndicesDisplay.from_estimator(model, intervals=intervals)
plt.show()

# %%
# Sampling the surrogate gives the same indices, up to its own sampling error.

print(pick_freeze_indices(model))

# %%
# Pairs, groups and Shapley effects
# ---------------------------------
# The level and the width interact with each other. The weir as a whole does not
# interact with the rest, so its closed and total indices agree.

print(second_order_indices(model))
print(group_indices(model, ["level", "width"]))

# %%
# Shapley effects split that interaction equally between the two, and sum to 1.

print(shapley_effects(model))

# %%
# Dependent inputs
# ----------------
# Rain and snowmelt count equally in this output, and are strongly correlated. Either
# alone explains 90% of the variance, and adds 10% to the other. Their Shapley effects
# are a half each.

inputs = InputDistribution(
    {"rain": stats.lognorm(1), "snowmelt": stats.lognorm(1)},
    correlation={"rain": {"snowmelt": 0.8}},
)
X = initial_runs(inputs, 200)
model = TreePCERegressor(distributions=inputs).fit(X, np.log(X["rain"] * X["snowmelt"]))
print(model.sobol_indices_, shapley_effects(model), sep="\n")
