"""A model's thresholds and regimes, in words."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._data.sample import spread_rows
from ..._model.categories import in_braces
from ..._model.mixture import Regimes
from ..._model.outcome import Outcome
from ..._regimes.breaks import supported_thresholds
from ..._regimes.thresholds import as_threshold, is_same
from ..._results.boundaries import union_in_words
from ..._results.numbers import counted, format_number
from ..._results.rules import Rule
from ..._wrappers.findings import WITH_THRESHOLDS, thresholds
from ..._wrappers.surrogate import Surrogate
from ..words import joined

# A threshold of less importance is not worth a reader's time. A model also cuts between
# labels merely to tell them apart, so such a cut needs more.
_LEAST_IMPORTANCE, _LEAST_FOR_LABELS = 1e-3, 1e-2
# A jump is a step this many times those beside it, and this share of the output's
# spread.
_STEEP, _VISIBLE = 3.0, 0.02
_MAX_ROWS = 500
# Nobody reads a longer rule in a sentence, nor one in the ranks of labels. The table of
# regimes has it whole.
_MAX_RULE_LENGTH = 200

# The two sides of a rule, as text.
_Sides = tuple[str, str]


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
    """A sentence on each finding, the thresholds among them, and the regimes.

    ``legend`` gives the labels' ranks, by which categories enter the regimes' rules.
    ``formulas`` are the left-hand sides of those rules.
    """

    sentences: list[str]
    thresholds: list[Threshold]
    regimes: list[Regime]
    legend: list[str]
    formulas: list[str]


def find_structure(
    model: Surrogate, X: np.ndarray, y: np.ndarray, output: str
) -> Structure:
    """Describe a model of the runs ``X``, whose labels are given by their ranks."""
    fitted = model.fitted
    if isinstance(fitted.model, Outcome):
        return _of_outcomes(model, fitted.model, X, y, output)
    if not isinstance(model.estimator, WITH_THRESHOLDS):
        return Structure([], [], [], [], [])
    found = thresholds(model)
    table = np.column_stack([found.feature, found.threshold, found.importance])
    is_label = np.isin(found.feature, [*model.labels])
    least = np.where(is_label, _LEAST_FOR_LABELS, _LEAST_IMPORTANCE)
    table = table[found.importance >= least]
    if fitted.thresholds is None:
        # A tree splits wherever that helps, and no fit has tested its splits.
        table = supported_thresholds(table, X, y, model.labels)
    formulas = fitted.regimes.formulas
    written = [Rule(formula, model.names, model.labels) for formula in formulas]
    sides = [rule.sides(rule.digits_for(X)) for rule in written]
    rules = _boundaries(model, sides, X, y, output) if formulas else []
    places, listed = list(map(as_threshold, formulas)), []
    for feature, value, importance in table.tolist():
        j = int(feature)
        labels = fitted.categories.between(j, value, np.inf)
        where = in_braces(labels) if labels else format_threshold(value, X[:, j])
        known = (
            rule
            for rule, place in zip(rules, places, strict=True)
            if place and is_same(X, place, (j, value))
        )
        sentence = next(known, "") or _describe_step(
            model, X, y, j, value, where, output
        )
        listed.append(Threshold(model.names[j], value, where, importance, sentence))
    sentences = [
        f"{output} is exactly {own.value:.6g} in {np.mean(y == own.value):.0%} of the "
        f"runs, and the surrogate keeps that {'floor' if own.sign > 0 else 'ceiling'}."
        for own in fitted.model.plateaus
    ]
    sentences += dict.fromkeys([*rules, *(own.sentence for own in listed)])
    legend = list(dict.fromkeys(line for rule in written for line in rule.legend))
    regimes = _regimes(fitted.regimes, sides, X, y) if formulas else []
    return Structure(sentences, listed, regimes, legend, [own[0] for own in sides])


def _of_outcomes(
    model: Surrogate, outcome: Outcome, X: np.ndarray, y: np.ndarray, output: str
) -> Structure:
    """State where the rarer outcome of a classifier happens."""
    is_high, union = bool(np.mean(y == outcome.high) <= 0.5), outcome.unions[0]
    if not (rule := union_in_words(union, is_high, model.names, model.labels, X)):
        return Structure([], [], [], [], [])
    is_inside = np.any([face.formula(X) > 0 for face in union.faces], axis=0)
    n_wrong = int(np.sum((is_inside == union.is_high) != (y == outcome.high)))
    value = outcome.high if is_high else outcome.low
    sentence = (
        f"{output} is {'mostly ' * bool(n_wrong)}{value:.6g} where {rule}."
        + f" The rule puts {counted(n_wrong, 'run')} on the wrong side." * bool(n_wrong)
    )
    regimes, listed = model.fitted.regimes, []
    written = [Rule(formula, model.names, model.labels) for formula in regimes.formulas]
    sides = [own.sides(own.digits_for(X)) for own in written]
    for j, value in filter(None, map(as_threshold, regimes.formulas)):
        is_above, where = X[:, j] > value, format_threshold(value, X[:, j])
        share = np.corrcoef(is_above, y)[0, 1] ** 2 if np.ptp(1 * is_above) else 0.0
        listed.append(Threshold(model.names[j], value, where, share, sentence))
    legend = list(dict.fromkeys(line for own in written for line in own.legend))
    found = _regimes(regimes, sides, X, y)
    return Structure([sentence], listed, found, legend, [own[0] for own in sides])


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
    model: Surrogate,
    X: np.ndarray,
    y: np.ndarray,
    j: int,
    value: float,
    where: str,
    output: str,
) -> str:
    """Step the model from the nearest run below a threshold to the nearest above."""
    name, levels = model.names[j], np.unique(X[:, j])
    if labels := model.labels.get(j):
        n_below = math.ceil(value)
        fewer = min(labels[n_below:], labels[:n_below], key=len)
        is_in = np.isin(X[:, j], [labels.index(label) for label in fewer])
        inside, outside = (
            format_number(y[rows].mean(), y.std(), 3) for rows in (is_in, ~is_in)
        )
        return (
            f"{output} shifts when {name} is in {in_braces(fewer)}. Those runs average "
            f"{inside}, and the others {outside}."
        )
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


def _boundaries(
    model: Surrogate, rules: list[_Sides], X: np.ndarray, y: np.ndarray, output: str
) -> list[str]:
    sentences, regimes = [], model.fitted.regimes
    numbers = regimes.apply(X)
    boundaries = model.estimator.boundaries_
    for own, formula, written in zip(boundaries, regimes.formulas, rules, strict=True):
        rule, inputs = " > ".join(written), formula.axes.inputs.tolist()
        if len(rule) > _MAX_RULE_LENGTH or model.labels.keys() & inputs:
            names = joined([model.names[j] for j in inputs], 8)
            terms = counted(len(own.coefficients), "term")
            rule = f"a region that is marked out by {terms} in {names}"
        runs = f"the {own.n_runs} runs" + (" concerned" if own.n_runs < len(y) else "")
        change = "changes course, at a kink or a steep front"
        if is_jump := abs(own.jump) >= _VISIBLE * model.function.scale:
            way = "up" if own.jump > 0 else "down"
            change = f"jumps {way} by about {abs(own.jump):.3g} on average"
        sides = [y[np.isin(numbers, side)] for side in (own.below, own.above)]
        ways = [("leaves", "from", *sides), ("reaches", "to", *sides[::-1])]
        for plateau, (verb, word, on, off) in product(
            model.fitted.model.plateaus, ways
        ):
            if plateau.has_most_of(on):
                value = f"{plateau.value:.6g}"
                change = f"{change}, {word} {value}" if is_jump else f"{verb} {value}"
                if n := np.sum(on != plateau.value) + np.sum(off == plateau.value):
                    change += f". The rule puts {counted(n, 'run')} on the wrong side"
                break
        sentences.append(
            f"On entering {rule} ({own.share:.0%} of {runs}), {output} {change}."
        )
    return sentences


def _regimes(
    found: Regimes, rules: list[_Sides], X: np.ndarray, y: np.ndarray
) -> list[Regime]:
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
