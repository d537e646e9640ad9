"""The chance of each of a model's regimes, under a posterior."""

from collections.abc import Iterator

import numpy as np

from .._estimators.tree_pce import TreePCERegressor
from .._model.tree import split_table
from .._results.numbers import format_number
from .._results.rules import Rule
from .._wrappers.findings import boundary_formula, spreads
from .._wrappers.surrogate import Surrogate
from .outputs import Outputs

# A threshold of less importance parts no regimes. No fit has tested a tree's own.
_LEAST_IMPORTANCE, _LEAST_OF_TREES = 0.01, 0.1
# Nobody reads more regimes than this.
_MAX_REGIMES = 8
# A rule that agrees with the earlier ones at this share of the points repeats them.
_SAME = 0.97


def regime_chances(
    outputs: Outputs, X: np.ndarray, prior: np.ndarray
) -> dict[str, float]:
    """Return the share of the points ``X`` under each rule that the prior can reach."""
    points = np.vstack([prior, X])
    cells, rules = np.zeros(len(points), dtype=np.intp), [""]
    for model in outputs.models:
        for labels, words in _partitions(model, outputs.in_columns_of(model, points)):
            counts = np.zeros((len(rules), len(words)))
            np.add.at(counts, (cells[: len(prior)], labels[: len(prior)]), 1)
            keys, places = np.unique(cells * len(words) + labels, return_inverse=True)
            is_new = counts.max(axis=1).sum() < _SAME * len(prior) or rules == [""]
            if is_new and 1 < len(keys) <= _MAX_REGIMES:
                pairs = [divmod(int(key), len(words)) for key in keys]
                parts = ([rules[a], words[b]] for a, b in pairs)
                cells, rules = places, [" and ".join(filter(None, p)) for p in parts]
    shares = np.bincount(cells[len(prior) :], minlength=len(rules)) / len(X)
    order = np.argsort(-shares, kind="stable")
    return {rules[k]: float(shares[k]) for k in order if rules[k]}


def _partitions(
    model: Surrogate, X: np.ndarray
) -> Iterator[tuple[np.ndarray, list[str]]]:
    """Yield each point's side of some rules, and the words for each side."""
    fitted, regimes = model.fitted, model.fitted.regimes
    if regimes.formulas:
        sides = [_sides(model, k) for k in range(len(regimes.formulas))]
        words = [" and ".join(sides[k][up] for k, up in own) for own in regimes.paths]
        yield regimes.apply(X), words
    table, least = fitted.thresholds, _LEAST_IMPORTANCE
    if isinstance(model.estimator, TreePCERegressor):
        table, least = split_table(model.estimator.tree_), _LEAST_OF_TREES
    for feature, value, *_ in [] if table is None else table[table[:, 2] >= least]:
        j = int(feature)
        # The posterior of a category tells more than any cut between its labels.
        if (source := model.columns.sources[j]) not in model.labels:
            place = model.columns.restore(j, np.array([value]))[0]
            text = format_number(place, spreads(model)[source], 3)
            signs = "<>"[:: int(model.columns.signs[j])]
            words = [f"{model.names[source]} {sign} {text}" for sign in signs]
            yield 1 * (X[:, j] >= value), words


def _sides(model: Surrogate, k: int) -> tuple[str, str]:
    """Write the conditions below and above a boundary."""
    try:
        rule = Rule(boundary_formula(model, k), model.names, model.labels)
    except ValueError:
        return f"below boundary {k}", f"above boundary {k}"
    legend = "".join(f" ({own})" for own in rule.legend)
    return " < ".join(rule.sides(3)) + legend, " > ".join(rule.sides(3)) + legend
