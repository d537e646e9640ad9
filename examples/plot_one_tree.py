"""
One tree
========

Fit one tree to a function with jumps, check it on new runs, and see which inputs
matter.
"""

# %%
# The runs
# --------
# The output jumps wherever one of the three inputs crosses 1/3. Any table of inputs
# and vector of outputs would do; a data frame brings its column names along.

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import train_test_split

from sktreepce import TreePCERegressor, datasets, export_text
from sktreepce.plot import PartitionDisplay, PredictionDisplay, SobolIndicesDisplay

problem = datasets.oscillatory(d=3)
X, y = problem.sample(1500, random_state=0)
X = pd.DataFrame(X, columns=problem.feature_names)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

# %%
# Fit and check
# -------------
# The tree finds the jumps by itself, and fits a polynomial between them.

model = TreePCERegressor().fit(X_train, y_train)
print(export_text(model))

# %%
PartitionDisplay.from_estimator(model, X_train, y_train, features=["x2", "x3"])

# %%
# A jump can only be placed somewhere between two training runs. A new run that falls
# in that gap may land on the wrong side, and far from the diagonal.

PredictionDisplay.from_estimator(model, X_test, y_test)

# %%
# Which inputs matter
# -------------------
# The Sobol' indices come from the coefficients, with no further runs. Each input is
# taken to follow its values in the table, unless you declare ``distributions``.

print(model.sobol_indices_)
print("True indices:", problem.first_order.round(4))

# %%
SobolIndicesDisplay.from_estimator(model)
plt.show()
