"""Write the fixtures of a new format: a small model of each class, and its outputs.

Run it once per format, with the oldest supported NumPy, whose pickles every later one
reads. A format's folder is never rewritten: it stands for the files that users keep.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import sktreepce
from sktreepce._saving.state import FORMAT

HERE = Path(__file__).parent
# One input for each kind of saved distribution; "skewed" and "tied" are empirical.
MARGINALS = {
    "bounded": (0, 1),
    "heavy": stats.lognorm(1, scale=2),
    "normal": stats.truncate(stats.Normal(mu=1, sigma=2), -3, 6),
    "count": stats.binom(3, 0.4),
}
MODELS = {
    "TreePCERegressor": {"max_classes": 4},
    "TreePCESumRegressor": {"n_estimators": 2},
    "PCERegressor": {"degree": 3},
    "SSERegressor": {"p_loc": 1, "max_classes": 3, "prune": False},
    "NatafTransformer": {},
    "RegimePCERegressor": {},
    "FieldPCERegressor": {"n_components": 2, "categorical_features": ["tied"]},
}
TREE_ARRAYS = (
    *("children_left", "children_right", "feature", "threshold", "n_node_samples"),
    *("lower", "upper", "probability", "tse", "gain", "ramp"),
)


def unfitted(name):
    return getattr(sktreepce, name)(distributions=dict(MARGINALS), **MODELS[name])


def runs(n_rows, seed):
    """Return a frame of inputs, and an output with a jump and a kink."""
    u = np.random.default_rng(seed).random((6, n_rows))
    X = pd.DataFrame(
        {
            "bounded": u[0],
            "heavy": MARGINALS["heavy"].ppf(u[1]),
            "normal": MARGINALS["normal"].icdf(u[2]),
            "count": MARGINALS["count"].ppf(u[3]),
            "skewed": np.exp(8 * u[4]),
            "tied": np.floor(4 * u[5]),
        }
    )
    y = 3 * (u[0] > 0.4) + np.log(X["heavy"]) + abs(X["normal"]) / 2 + 4 * u[4]
    return X, (y + u[0] * X["count"] + X["tied"] / 3).to_numpy()


def training_runs(name):
    """Return 120 runs. A regime model's have a floor, a jump and a ridge in logs.

    A field's have the floor and the jump, which networks follow.
    """
    X, y = runs(120, seed=0)
    if name in ("RegimePCERegressor", "FieldPCERegressor"):
        ridge = np.exp(2 * np.tanh(2 * X["bounded"] - X["normal"] / 2))
        is_wet = X["bounded"] + np.log(X["skewed"]) / 8 > 0.7
        y = (is_wet * (1 + ridge)).to_numpy()
    if name == "FieldPCERegressor":
        y = np.column_stack([y, np.maximum(y - 2, 0), X["tied"] % 2 + X["bounded"]])
    return X, y


def outputs(model, X):
    """Return, by name, the numbers that a user can get from a fitted model."""
    found = {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") and not name.endswith(("tree_", "names_in_", "names_"))
    }
    if hasattr(model, "transform"):
        Z = found["transform"] = model.transform(X)
        return found | {"inverse_transform": model.inverse_transform(Z)}
    found["predict"] = model.predict(X)
    # Before format 4, only sums and regimes had error bars.
    if all(part.error_bars for part in model._fitted.model.parts):
        found["std"] = model.predict(X, return_std=True)[1]
    if hasattr(model, "held_out_error_"):
        found["held_out_error_"] = model.held_out_error_
        # The uncertainty about a tail is sampled, so the map behind it stands in for
        # it.
        found["run_cells"], found["run_outputs"], found["n_runs"] = model._fitted.runs
    if not hasattr(model._fitted.model, "expansions"):
        # Sampled indices depend on SciPy's points, so the distributions stand in for
        # them.
        levels = np.linspace(0.1, 0.9, 5)
        found["laws"] = [
            marginal.ppf(levels) for marginal in model._fitted.model.marginals
        ]
    if hasattr(model, "n_outputs_"):
        found["errors"] = model._fitted.model.errors.relative
        return found | {"labels": model.categories_["tied"]}
    if hasattr(model, "boundaries_"):
        found["apply"] = model.apply(X)
        found["boundaries_"] = [
            [*b.coefficients.values(), b.threshold, b.n_runs, b.share, b.jump]
            for b in model.boundaries_
        ]
        return found
    for name in ("first_order", "total_order", "mean", "variance"):
        found[name] = getattr(model.sobol_indices_, name)
    found["shapley_effects"] = sktreepce.shapley_effects(model)
    if hasattr(model, "tree_"):
        found |= {f"tree_.{key}": getattr(model.tree_, key) for key in TREE_ARRAYS}
        found["staged_predict"] = list(model.staged_predict(X))
        found["apply"] = model.apply(X)
    if hasattr(model, "thresholds_"):
        for key in ("feature", "threshold", "importance", "agreement"):
            found[f"thresholds_.{key}"] = getattr(model.thresholds_, key)
    return found


def dependent_models():
    """Return a model for each way in which inputs can depend on one another."""
    X, y = runs(120, seed=0)
    stated = sktreepce.InputDistribution(
        MARGINALS,
        correlation={"bounded": {"normal": 0.8}},
        constraint="heavy < 2 + count",
    )
    model = sktreepce.PCERegressor(2, distributions=stated).fit(X, y)
    X["tied"] = np.where(X["bounded"] > 0.4, "high", "low")
    observed = sktreepce.InputDistribution.from_sample(X)
    return {
        "stated": sktreepce.with_distributions(model, {"count": 1}),
        "observed": sktreepce.PCERegressor(2, distributions=observed).fit(X, y),
    }


def process_models():
    """Return the models that have a radial process, and some new inputs."""
    X = np.random.default_rng(0).random((160, 3))
    a, b, c = X[:150].T
    cone = np.hypot(a - 0.3, b * c + 0.02)
    y = cone + np.tanh(8 * (a * b - 0.3 * np.sin(3 * c))) / 2
    peak = 1 / (0.2 + cone**2)
    models = {
        "regime": sktreepce.RegimePCERegressor().fit(X[:150], y),
        "field": sktreepce.FieldPCERegressor().fit(
            X[:150], np.c_[cone, cone + peak / 50]
        ),
    }
    assert all("'anchors'" in repr(own.__getstate__()) for own in models.values())
    return models, X[150:]


def process_outputs(model, X):
    return np.stack([*model.predict(X, True), model.predict_gradient(X)[..., 0]])


def noisy_models():
    """Return models with uneven noise, a classifier with a corner, and new inputs."""
    rng = np.random.default_rng(0)
    X = rng.random((40, 2)).repeat(4, axis=0)
    y = X[:, 1] + (0.02 + X[:, 0] / 3) * rng.standard_normal(len(X))
    runs = rng.random((150, 2))
    outcomes = np.where((runs > 0.4).all(axis=1), "fail", "pass")
    models = {
        "one": sktreepce.PCERegressor().fit(X, y),
        "field": sktreepce.FieldPCERegressor(sktreepce.PCERegressor()).fit(
            X, np.c_[y, X[:, 0] - y]
        ),
        "classifier": sktreepce.RegimePCEClassifier().fit(runs, outcomes),
    }
    return models, 0.37 + rng.random((8, 2)) / 10


def noisy_outputs(model, X):
    if hasattr(model, "classes_"):
        thresholds = [boundary.threshold for boundary in model.boundaries_]
        return np.r_[
            model.predict_proba(X)[:, 0], model.predict(X) == "fail", thresholds
        ]
    return np.stack([*model.predict(X, True), model.predict_noise(X)])


def main():
    folder = HERE / f"format_{FORMAT}"
    if folder.exists():
        sys.exit(f"{folder} exists. Raise FORMAT before making new fixtures.")
    new, _ = runs(12, seed=1)
    files = {}
    for name in MODELS:
        model = unfitted(name).fit(*training_runs(name))
        # NumPy 2 warns about the arrays of NumPy 1 in protocol 5.
        files[f"{name}.pkl"] = pickle.dumps(model, protocol=4)
        expected = {k: np.asarray(v).tolist() for k, v in outputs(model, new).items()}
        record = {"inputs": new.to_dict("list"), "outputs": expected}
        files[f"{name}.json"] = f"{json.dumps(record)}\n".encode()
    models = dependent_models()
    shares = {
        key: own.sobol_indices_.first_order.tolist() for key, own in models.items()
    }
    files["dependent.pkl"] = pickle.dumps(models, protocol=4)
    files["dependent.json"] = f"{json.dumps(shares)}\n".encode()
    for name, (models, new), read in (
        ("processes", process_models(), process_outputs),
        ("noisy", noisy_models(), noisy_outputs),
    ):
        record = {key: read(own, new).tolist() for key, own in models.items()}
        files[f"{name}.pkl"] = pickle.dumps((models, new), protocol=4)
        files[f"{name}.json"] = f"{json.dumps(record)}\n".encode()
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)


if __name__ == "__main__":
    main()
