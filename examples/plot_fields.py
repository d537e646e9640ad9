"""
A hydrograph and a map
======================

One model predicts a whole curve or map, and tells which input matters when, or where.
"""

# %%
# A flood wave, and a second one if the reservoir spills
# ------------------------------------------------------

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sktreepce import FieldPCERegressor, initial_runs
from sktreepce.plot import CurveDisplay, IndexMapDisplay, PointwiseIndicesDisplay

hours = pd.Series(np.linspace(1, 48, 95), name="Hours")
distributions = {"rain": (20, 60), "level": (0, 1), "soil": {"sand": 0.6, "clay": 0.4}}


def discharge(runs: pd.DataFrame) -> np.ndarray:
    """Return a hydrograph for each run."""
    rise = np.outer(runs["soil"].map({"sand": 1 / 12, "clay": 1 / 8}), hours)
    wave = runs[["rain"]].to_numpy() * (rise * np.exp(1 - rise)) ** 3
    return wave + np.outer(runs["level"] > 0.6, 25 * np.exp(-((hours - 32) ** 2) / 30))


X, new = (
    initial_runs(distributions, 100),
    initial_runs(distributions, 3, random_state=1),
)
model = FieldPCERegressor(distributions=distributions).fit(X, discharge(X))

_, axes = plt.subplots(2, figsize=(7, 6), layout="constrained")
CurveDisplay.from_estimator(model, new, discharge(new), positions=hours, ax=axes[0])
PointwiseIndicesDisplay.from_estimator(model, positions=hours, ax=axes[1])

# %%
# A plume on a grid of 30 by 40 cells
# -----------------------------------

distributions = {"release": (1, 2), "wind": (-0.15, 0.15), "spread": (0.2, 0.3)}
X = initial_runs(distributions, 80)
release, wind, spread = X.to_numpy().T[:, :, None, None]
across, along = np.ogrid[-0.4:0.4:30j, 0.5:1.5:40j]
plumes = release / along * np.exp(-(((across / along - wind) / spread) ** 2) / 2)

model = FieldPCERegressor(distributions=distributions).fit(
    X, plumes.reshape(len(X), -1)
)
IndexMapDisplay.from_estimator(model, (30, 40))
plt.show()
