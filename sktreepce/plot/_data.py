"""Check and name the data that a display is given."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import check_random_state

from .._results.numbers import counted
from .._validation.categories import column_values, is_frame, is_number
from .._validation.data import check_output, outcome_values
from .._validation.parameters import check_integer, is_integer
from .._wrappers.surrogate import Surrogate, refuse_field
from ._canvas import AS_TYPED, SLANTED


def read_inputs(model: Surrogate, X: Any) -> np.ndarray:
    """Return the user's columns as numbers: ranks for labels, and NaN if dropped."""
    own = model.inputs(X)
    columns, marginals = model.columns, model.fitted.trained.marginals
    table = np.full((len(own), len(model.names)), np.nan)
    table[:, columns.sources] = own
    for j, source in enumerate(columns.sources):
        low, high = marginals[j].ppf(np.array([1e-3, 1 - 1e-3]))
        if low < high and np.mean(abs(own[:, j] - (low + high) / 2) > high - low) > 0.5:
            warnings.warn(
                f"Most values of {model.names[source]!r} lie far outside those that "
                "the model was fitted to. If it is a step of a pipeline, pass "
                "the whole pipeline, or what is drawn will be on two scales.",
                UserWarning,
                stacklevel=3,
            )
            break
    given = X if is_frame(X) else np.asarray(X)
    for j, source in enumerate(columns.sources if model.steps else ()):
        if source not in model.labels:
            x = np.array(column_values(given, int(source)), dtype=np.float64)
            # What a step has imputed.
            x[np.isnan(x)] = columns.restore(j, own[np.isnan(x), j])
            table[:, source] = x
    return table


def describe_one_leaf(model: Surrogate) -> str | None:
    """Say what a tree with no split is, and where to look instead."""
    tree = getattr(model.estimator, "tree_", None)
    if tree is None or tree.n_leaves > 1:
        return None
    whole = tree.expansions[0]
    return (
        f"No split was kept: the model is one polynomial of degree {whole.degree}, "
        f"with {counted(len(whole.coef), 'term')}. SobolIndicesDisplay and "
        "MainEffectDisplay show what its inputs do."
    )


def read_output(estimator: BaseEstimator, X: Any, y: Any) -> tuple[np.ndarray, str]:
    """Return ``y``, or the predictions if it is None, with a label."""
    refuse_field(estimator, "This display")
    if is_classifier(estimator):
        values = outcome_values(estimator.classes_)
        if y is None:
            return estimator.predict_proba(X) @ values, "Prediction"
        name, y = getattr(y, "name", None), np.asarray(y)
        return values[1 * (y == estimator.classes_[1])], str(name or "Output")
    if y is None:
        return check_output(estimator, X, estimator.predict(X)), "Prediction"
    return check_output(estimator, X, y), str(getattr(y, "name", None) or "Output")


def output_positions(names: Sequence[str], positions: Any) -> np.ndarray:
    """Return where a field's outputs go on an axis: at their names, if numbers."""
    if positions is None:
        return np.array(names, float) if _are_numbers(names) else np.arange(len(names))
    positions = np.asarray(positions)
    if positions.shape != (len(names),):
        raise ValueError(
            f"positions must have one value for each of the {len(names)} outputs; got "
            f"shape {positions.shape}."
        )
    return positions


def write_outputs(ax: Any, names: Sequence[str], positions: Any) -> None:
    """Label that axis, with some of the names if they are all there is."""
    ax.set_xlabel(str(getattr(positions, "name", None) or ""), **AS_TYPED)
    if positions is None and not _are_numbers(names):
        ticks = range(0, len(names), -(-len(names) // 15))
        ax.set_xticks(ticks, [names[i] for i in ticks], **SLANTED, **AS_TYPED)


def _are_numbers(names: Sequence[str]) -> bool:
    return all(map(is_number, names))


def column_numbers(features: Any, names: Sequence[str]) -> list[int]:
    """Return the positions of the inputs chosen by name or by position."""
    if isinstance(features, str) or is_integer(features):
        features = [features]
    numbers = []
    for feature in features:
        if isinstance(feature, str) and feature in names:
            numbers.append(names.index(feature))
        elif is_integer(feature) and 0 <= feature < len(names):
            numbers.append(int(feature))
        else:
            raise ValueError(
                f"features holds {feature!r}, which is neither a position below "
                f"{len(names)} nor one of the names {list(names)}."
            )
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(
            f"features must list at least one input, each once; got {features!r}."
        )
    return numbers


def drawn_rows(n_rows: int, subsample: int | None) -> np.ndarray:
    """Return up to ``subsample`` rows, shuffled so that no region hides another."""
    subsample = check_integer("subsample", subsample, 1, None)
    return check_random_state(0).permutation(n_rows)[:subsample]
