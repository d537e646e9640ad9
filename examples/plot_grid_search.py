"""
Grid search over the degree and the leaves
==========================================

In the paper's setting nothing guards a tree against overfitting: the user chooses the
local degree, the number of leaves and the stopping rule. Cross-validation can make
that choice, through :class:`~sklearn.model_selection.GridSearchCV`.

``max_classes`` and ``epsilon`` only decide when the growth ends. So the grid holds the
degree alone, and each stopping rule is a scorer that cuts the grown tree back. That
takes 12 fits in place of 144, for the same results.
"""

from functools import partial
from itertools import product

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
    max_classes=32,
    distributions=problem.distributions,
)
degrees, sizes = [1, 2, 3, 4], [1, 2, 4, 8, 16, 32]
rules = list(product(sizes, [0.0, 0.1]))


def score(rule: tuple, grown: TreePCERegressor, X: np.ndarray, y: np.ndarray) -> float:
    """Return the R² of the tree that a ``(max_classes, epsilon)`` would have left."""
    return grown.truncated(*rule).score(X, y)


scorers = {str(rule): partial(score, rule) for rule in rules}
search = GridSearchCV(tree, {"p_loc": degrees}, scoring=scorers, refit=False, cv=3)
results = search.fit(X, y).cv_results_
errors = {
    (degree, *rule): 1 - results[f"mean_test_{rule}"][k]
    for (k, degree), rule in product(enumerate(degrees), rules)
}
best = dict(
    zip(["p_loc", "max_classes", "epsilon"], min(errors, key=errors.get), strict=True)
)
model = tree.set_params(**best).fit(X, y)

X_new, y_new = problem.sample(10_000, random_state=1)
print("Best parameters:", best)
print(f"Relative error on new points: {1 - model.score(X_new, y_new):.1e}")

# %%
# The function has three jumps, and so eight smooth pieces. A curve goes flat where the
# leaves have too few rows to be split again, which comes sooner at a higher degree.

_, ax = plt.subplots(layout="constrained")
for degree in degrees:
    curve = [errors[degree, size, 0.0] for size in sizes]
    ax.loglog(sizes, curve, "o-", label=f"p_loc = {degree}")
ax.set_xticks(sizes, map(str, sizes))
ax.set_xticks([], minor=True)
ax.set(xlabel="max_classes", ylabel="Cross-validated relative error (1 − R²)")
ax.legend()
plt.show()

# %%
# The best model is fitted to all the rows, ready for a sensitivity analysis.

print(model.sobol_indices_)
print("Exact first-order indices:", np.round(problem.first_order, 3))
