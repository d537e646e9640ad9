"""
Trade accuracy against size with Optuna
=======================================

Should coefficients be spent on a higher degree or on more leaves? Optuna's
tree-structured Parzen estimator (TPE) searches for the models that no other beats in
both error and number of coefficients: the Pareto front.

One large tree is grown for each degree and solver. Every trial cuts it back to its own
``max_classes`` and ``epsilon``, so 80 trials take 14 fits at most.
"""

from functools import cache

import matplotlib.pyplot as plt
import optuna
from sklearn.model_selection import train_test_split

from sktreepce import TreePCERegressor, datasets

problem = datasets.oscillatory(d=3, k=2)
X_fit, X_valid, y_fit, y_valid = train_test_split(
    *problem.sample(1500, random_state=0), test_size=1 / 3, random_state=0
)


@cache
def grown(degree: int, solver: str) -> TreePCERegressor:
    """Return the largest tree that a trial may ask for."""
    return TreePCERegressor(
        p_loc=degree,
        solver=solver,
        max_classes=32,
        criterion="tse",
        refine_thresholds=False,
        thresholds=8,
        distributions=problem.distributions,
    ).fit(X_fit, y_fit)


def objective(trial: optuna.Trial) -> tuple[float, int]:
    """Return a tree's relative error on the validation rows, and its size."""
    model = grown(
        trial.suggest_int("p_loc", 0, 6),
        trial.suggest_categorical("solver", ["lstsq", "lars"]),
    ).truncated(
        max_classes=trial.suggest_int("max_classes", 1, 32, log=True),
        epsilon=trial.suggest_float("epsilon", 1e-3, 0.1, log=True),
    )
    trial.set_user_attr("classes", model.get_n_leaves())
    return 1 - model.score(X_valid, y_valid), model.n_coefficients_


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(
    directions=["minimize", "minimize"], sampler=optuna.samplers.TPESampler(seed=0)
)
study.optimize(objective, n_trials=80)

# %%
# The front, from the smallest model to the most accurate. Its errors helped to choose
# it, so measure the model that you pick on other rows.

by_size = {int(trial.values[1]): trial for trial in study.best_trials}
front = [by_size[size] for size in sorted(by_size)]
print("coefficients  error    degree  classes  solver")
for trial in front:
    error, size = trial.values
    print(
        f"{size:12.0f}  {error:.1e}  {trial.params['p_loc']:6}  "
        f"{trial.user_attrs['classes']:7}  {trial.params['solver']}"
    )

# %%

figure, ax = plt.subplots(layout="constrained")
errors, sizes = zip(*(trial.values for trial in study.trials), strict=True)
degrees = [trial.params["p_loc"] for trial in study.trials]
colours = plt.get_cmap("viridis", 7)
dots = ax.scatter(sizes, errors, c=degrees, cmap=colours, vmin=-0.5, vmax=6.5, zorder=3)
best = [trial.values[0] for trial in front]
ax.step(sorted(by_size), best, where="post", color="tab:red", label="Pareto front")
ax.set(xscale="log", yscale="log", xlabel="Coefficients", ylabel="Relative error")
figure.colorbar(dots, label="p_loc")
ax.legend()
plt.show()
