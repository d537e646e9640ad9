"""
Compare with other regressors
=============================

All the estimators follow scikit-learn's API, so one pipeline and one cross-validation
compare them with any other regressor. Replace ``X`` and ``y`` to use your own runs.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from sktreepce import (
    PCERegressor,
    SSERegressor,
    TreePCERegressor,
    TreePCESumRegressor,
    datasets,
)

X, y = datasets.oscillatory(d=4, k=1).sample(900, random_state=0)

regressors = {
    "Sum of trees": TreePCESumRegressor(),
    "Tree-PCE": TreePCERegressor(),
    "SSE": SSERegressor(),
    "Sparse PCE": PCERegressor(),
    "Gradient boosting": HistGradientBoostingRegressor(max_iter=300, random_state=0),
    "Extra trees": ExtraTreesRegressor(random_state=0),
    "Support vectors": GridSearchCV(SVR(), {"C": [10, 100], "gamma": [0.2, 0.6]}, cv=3),
}

# %%
# Only the support vectors need the scaler: the others do not depend on the inputs'
# units. If you declare ``distributions``, they must describe what the last step of the
# pipeline receives.

folds = KFold(3, shuffle=True, random_state=0)
errors = {}
for name, regressor in regressors.items():
    scores = cross_validate(make_pipeline(StandardScaler(), regressor), X, y, cv=folds)
    errors[name] = 1 - scores["test_score"]
    seconds = scores["fit_time"].mean()
    print(f"{name:18} error {errors[name].mean():.1e}, {seconds:.2f} s a fit")

# %%
# This function is a sum of jumps along the axes, which suits trees of all kinds. On a
# smooth function, expect another ranking.

_, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for name in sorted(errors, key=lambda name: -np.mean(errors[name])):
    ax.semilogx(errors[name], [name] * folds.n_splits, "o", color="tab:blue", alpha=0.6)
ax.set_xlabel("Relative error (1 − R²) of each fold")
ax.grid(axis="y", alpha=0.3)
plt.show()
