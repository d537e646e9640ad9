"""
Tune the degree and the number of classes
=========================================

In the paper's setting nothing guards a tree against overfitting: the user chooses the
local degree, the number of classes and the stopping rule. Cross-validation can make
that choice, through :class:`~sklearn.model_selection.GridSearchCV`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV

from sktreepce import TreePCERegressor, datasets

problem = datasets.oscillatory(d=3, k=2)
X, y = problem.sample(1000, random_state=0)

tree = TreePCERegressor(
    criterion="tse",
    solver="lstsq",
    refine_thresholds=False,
    thresholds=8,
    distributions=problem.distributions,
)
grid = {"p_loc": [1, 2, 3, 4], "max_classes": [1, 2, 4, 8, 16, 32]}
search = GridSearchCV(tree, grid, cv=3).fit(X, y)

X_new, y_new = problem.sample(10_000, random_state=1)
print("Best parameters:", search.best_params_)
print(f"Relative error on new points: {1 - search.score(X_new, y_new):.1e}")

# %%
# The function has three jumps, and so eight smooth pieces. A curve goes flat where the
# leaves have too few rows to be split again, which comes sooner at a higher degree.

results = search.cv_results_
_, ax = plt.subplots(layout="constrained")
for degree in grid["p_loc"]:
    rows = np.asarray(results["param_p_loc"] == degree)
    errors = 1 - results["mean_test_score"][rows]
    ax.loglog(grid["max_classes"], errors, "o-", label=f"p_loc = {degree}")
ax.set_xticks(grid["max_classes"], map(str, grid["max_classes"]))
ax.set_xticks([], minor=True)
ax.set(xlabel="max_classes", ylabel="Cross-validated relative error (1 − R²)")
ax.legend()
plt.show()

# %%
# The search refits its best model on all the rows, ready for a sensitivity analysis.

print(search.best_estimator_.sobol_indices_)
print("Exact first-order indices:", np.round(problem.first_order, 3))
