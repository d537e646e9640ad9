"""
Two explanations of the same gauge
==================================

A river spills into a side channel if the sill there is low enough, and its level then
drops. So the same readings may come from a smooth bed, or from a rough one that spills.
A calibration has to keep both explanations.
"""

# %%
# Fit the surrogate, and calibrate it
# -----------------------------------
# The flow is known at each reading. The roughness and the sill are not.

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from sktreepce import (
    RegimePCERegressor,
    calibrate,
    initial_runs,
    output_quantiles,
    with_distributions,
)
from sktreepce.plot import ObservationsDisplay, PosteriorDisplay


def level(X: Any) -> Any:
    """Return the water level at the gauge, in metres."""
    share = np.where(X["sill"] < 2.4, 0.65, 1.0)
    return (share * X["flow"] * X["roughness"]) ** 0.6 + 0.05 * X["sill"]


prior = {"flow": (50, 300), "roughness": (0.02, 0.06), "sill": (2, 3)}
X = initial_runs(prior, 150)
model = RegimePCERegressor(distributions=prior).fit(X, level(X))

at = {"flow": np.linspace(60, 200, 8)}
truth = at | {"roughness": 0.048, "sill": 2.2}
readings = np.random.default_rng(0).normal(level(truth), 0.04)
found = calibrate(model, readings, noise=0.04, at=at)
print(found)

# %%
# The posterior has two clouds, one on each side of the jump. A smooth surrogate would
# join them by inputs that explain nothing.

PosteriorDisplay(found).plot()
plt.show()

# %%
# Both explanations fit the readings.

ObservationsDisplay(found).plot()
plt.show()

# %%
# Ask questions under the posterior
# ---------------------------------
# The gauge leaves the roughness in doubt, but not the level that a flood will reach.

for name, inputs in ("Before", model), ("After", with_distributions(model, found)):
    flood = with_distributions(inputs, {"flow": 280})
    low, high = output_quantiles(flood, [0.05, 0.95]).quantiles
    print(f"{name} the calibration, the flood reaches {low:.2f} to {high:.2f} m.")
