"""
The safety of a levee
=====================

A storm brings both a flood and a high sea, so two of a levee's loads are correlated.
This study goes from a first design to the probability of overtopping, and then asks
what-if questions without another run. ``examples/levee.py`` is its simulator.
"""

# %%
# State the inputs, and choose the runs
# -------------------------------------
# A first design follows the distribution. Later batches close in on the limit, where
# the water just reaches the crest.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from levee import overtopping
from scipy import stats

from sktreepce import (
    InputDistribution,
    RegimePCERegressor,
    exceedance_probability,
    initial_runs,
    shapley_effects,
    suggest_runs,
    with_distributions,
)
from sktreepce.plot import OutputDistributionDisplay

marginals = {
    "discharge": stats.gumbel_r(650, 150),
    "sea": stats.norm(1.2, 0.25),
    "strickler": stats.triang(0.5, 25, 15),
    "crest": (4.6, 5.6),
}
inputs = InputDistribution(marginals, correlation={"discharge": {"sea": 0.7}})
X = initial_runs(inputs, 40)
model = RegimePCERegressor(distributions=inputs).fit(X, overtopping(X))
for _ in range(4):
    X = pd.concat([X, suggest_runs(model, X, 20, threshold=0)], ignore_index=True)
    model.fit(X, overtopping(X))

# %%
# How likely is overtopping?
# --------------------------
# The table says which inputs decide whether it happens.

print(exceedance_probability(model, 0))
OutputDistributionDisplay.from_estimator(model, threshold=0, least_probability=1e-4)

# %%
# The variance is shared out differently. The crest matters more to the water's height
# above it than to a failure, which takes an extreme flood.

print(shapley_effects(model))

# %%
# What if the loads were independent?
# -----------------------------------
# Ignoring the correlation would make the levee look safer than it is.

independent = with_distributions(model, InputDistribution(marginals))
print(f"{exceedance_probability(independent, 0).probability:.2g}")

# %%
# How high should the crest be?
# -----------------------------
# A number fixes an input. The loads keep their correlation.


def draw_curve(ax: plt.Axes, name: str, values: list[float], **fixed: float) -> None:
    """Draw the probability of overtopping against one input, with its interval."""
    what_ifs = (with_distributions(model, fixed | {name: value}) for value in values)
    results = [exceedance_probability(own, 0) for own in what_ifs]
    ax.plot(values, [result.probability for result in results], marker=".")
    ax.fill_between(values, *np.transpose([r.interval for r in results]), alpha=0.2)
    ax.set(xlabel=name, ylabel="Probability of overtopping")


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
draw_curve(left, "crest", [4.7, 5.0, 5.3, 5.5])
left.set_yscale("log")

# A fragility curve gives the probability of failure under a known load.
draw_curve(right, "discharge", [1500, 1800, 2000, 2200, 2400, 2700], sea=1.8, crest=5.3)
