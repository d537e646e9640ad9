"""A model's thresholds and regimes, in words."""

from typing import NamedTuple

import numpy as np

from ..._model.categories import in_braces
from ..._results.numbers import format_number
from ..._results.rules import Rule
from ..._solvers.sample import spread_rows
from ..._wrappers.findings import thresholds
from ..._wrappers.surrogate import Surrogate

# A threshold of less importance is not worth a reader's time.
_LEAST_IMPORTANCE = 1e-3
# A jump is a step this many times those beside it, and this share of the output's
# spread.
_STEEP, _VISIBLE = 3.0, 0.02
# A floor holds this share of the runs, and the output has as many other values.
_PLATEAU = 0.1
_MAX_ROWS = 500


class Threshold(NamedTuple):
    """Its input's name, its value, that value or its labels as text, and its effect."""

    input: str
    value: float
    where: str
    importance: float
    sentence: str


class Regime(NamedTuple):
    """The conditions that mark it out, and the outputs of its runs."""

    rule: str
    n_runs: int
    low: float
    mean: float
    high: float


class Structure(NamedTuple):
    """Thresholds on one input, sentences on boundaries or floors, and the regimes."""

    thresholds: list[Threshold]
    boundaries: list[str]
    regimes: list[Regime]


def find_structure(
    model: Surrogate, X: np.ndarray, y: np.ndarray, output: str
) -> Structure:
    """Describe a model of the runs ``X``, whose labels are given by their ranks."""
    if y.ndim > 1:
        return Structure([], [], [])
    found, listed = thresholds(model), []
    for k in np.flatnonzero(found.importance >= _LEAST_IMPORTANCE):
        j, value = found.feature[k], float(found.threshold[k])
        labels = found.labels[k]
        where = in_braces(labels) if labels else format_threshold(value, X[:, j])
        sentence = _describe_step(model, X, j, value, where, output)
        listed.append(
            Threshold(model.names[j], value, where, found.importance[k], sentence)
        )
    if not getattr(model.estimator, "boundaries_", ()):
        return Structure(listed, _plateaus(y, output), [])
    return Structure(listed, _boundaries(model, y, output), _regimes(model, X, y))


def format_threshold(value: float, column: np.ndarray) -> str:
    """Write three digits, or as many more as keep the same runs on each side."""
    n_below = np.count_nonzero(column < value)
    for digits in range(3, 18):
        rounded = float(f"{value:.{digits}g}")
        is_close = abs(rounded - value) < 0.01 * column.std()
        if is_close and np.count_nonzero(column < rounded) == n_below:
            break
    return f"{rounded:.{max(digits, 6)}g}"


def _describe_step(
    model: Surrogate, X: np.ndarray, j: int, value: float, where: str, output: str
) -> str:
    """Step the model from the nearest run below a threshold to the nearest above."""
    name, levels = model.names[j], np.unique(X[:, j])
    after = int(np.clip(np.searchsorted(levels, value), 1, len(levels) - 1))
    low, high = levels[after - 1], levels[after]
    # The members of a sum may place one jump a run or two apart.
    reach = min(len(levels) // 100, 2, after - 1, len(levels) - 1 - after)
    start, end = levels[after - 1 - reach], levels[after + reach]
    rows, outputs = X[spread_rows(len(X), _MAX_ROWS)].copy(), []
    for x in np.clip(start + (end - start) * np.arange(-1, 3), levels[0], levels[-1]):
        rows[:, j] = x
        outputs.append(model.function.predict(rows) / model.function.scale)
    before, step, beyond = np.diff(outputs, axis=0)
    size, beside = (
        np.abs(step).mean(),
        max(np.abs(before).mean(), np.abs(beyond).mean()),
    )
    if j in model.labels:
        return f"{output} shifts when {name} is in {where}."
    if size < max(_STEEP * beside, _VISIBLE):
        return f"Near {name} = {where}, {output} has a kink or a steep front."
    step = (step - (before + beyond) / 2) * model.function.scale
    between = " and ".join(format_number(x, high - low, 2) for x in (low, high))
    size = np.abs(step).mean()
    way = (
        "up or down"
        if abs(step.mean()) < size / 2
        else "up"
        if step.mean() > 0
        else "down"
    )
    return (
        f"As {name} rises past {where}, {output} jumps {way} by {size:.3g} on average. "
        f"The runs place this between {between}."
    )


def _plateaus(y: np.ndarray, output: str) -> list[str]:
    """Describe a floor or a ceiling that the model gives no rule for."""
    if len(np.unique(y)) < len(y) * _PLATEAU:
        return []
    return [
        f"{output} is exactly {value:.6g} in {share:.0%} of the runs. The surrogate "
        f"has no rule for where, and may predict slightly {side} than that."
        for value, side in ((y.min(), "less"), (y.max(), "more"))
        if (share := np.mean(y == value)) >= _PLATEAU and share * len(y) >= 5
    ]


def _boundaries(model: Surrogate, y: np.ndarray, output: str) -> list[str]:
    sentences = []
    for own in model.estimator.boundaries_:
        runs = f"the {own.n_runs} runs" + (" concerned" if own.n_runs < len(y) else "")
        change = (
            f"jumps {'up' if own.jump > 0 else 'down'} by about {abs(own.jump):.3g}"
        )
        if abs(own.jump) < _VISIBLE * model.function.scale:
            change = "changes course, at a kink or a steep front"
        sentences.append(
            f"On entering {own.rule} ({own.share:.0%} of {runs}), {output} {change}."
        )
    return sentences


def _regimes(model: Surrogate, X: np.ndarray, y: np.ndarray) -> list[Regime]:
    found = model.estimator._regimes
    rules = [Rule(score, model.names, model.labels).sides(3) for score in found.scores]
    numbers, regimes = found.apply(X), []
    for number, path in enumerate(found.paths):
        if len(own := y[numbers == number]):
            words = [
                (" > " if is_above else " <= ").join(rules[k]) for k, is_above in path
            ]
            regimes.append(
                Regime(" and ".join(words), len(own), own.min(), own.mean(), own.max())
            )
    return regimes
