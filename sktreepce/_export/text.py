"""A fitted tree, or a model's regimes, in words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.pce import PCERegressor
from .._estimators.regime import RegimeRules
from .._estimators.tree_pce import TreePCERegressor
from .._estimators.tree_sum import TreePCESumRegressor
from .._model.categories import Categories, in_braces
from .._model.mixture import Path
from .._model.tree import LEAF, split_order
from .._results.numbers import counted, format_number
from .._results.rules import Rule
from .._runtime.quiet import allowing_underflow
from .._validation.parameters import check_choice, check_integer
from .._wrappers.findings import (
    WITH_THRESHOLDS,
    boundary_formula,
    rectangles,
    spreads,
    thresholds,
)
from .._wrappers.surrogate import Surrogate, unwrap
from .polynomials import formula_lines


@allowing_underflow
def export_text(
    estimator: Any,
    *,
    feature_names: Sequence[str] | None = None,
    max_depth: int | None = None,
    precision: int = 3,
    polynomials: bool = False,
) -> str:
    """Write out the rules of a tree or of regimes, with a summary of each leaf.

    A leaf shows its number in ``tree_``, its training rows, the degree and the number
    of terms of its polynomial, that polynomial's mean under the input distributions,
    and its root mean squared error (RMSE) on those rows. A split between two levels of
    a grid shows the ramp over which the prediction passes from one side to the other.

    A regime shows its number in ``apply``, its training rows and their mean output. A
    rule shows the jump on passing to its upper side. A sum of trees gives the table of
    its ``thresholds_``.

    Parameters
    ----------
    estimator : estimator
        A fitted tree, sum of trees, regime model or classifier, alone
        or :ref:`wrapped <wrappers>`. With ``polynomials``, a tree or a PCE.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those seen in ``fit``.
    max_depth : int, default=None
        Summarise the branches below this depth in one line each.
    precision : int, default=3
        Significant digits. A threshold or a mean gets more where it varies little
        beside its size, as 1000000.37 does between 1000000 and 1000001.
    polynomials : bool, default=False
        Also write each leaf's polynomial, in the inputs' own units, for a tree or a
        `PCERegressor`. Within the range of the runs, it is right to about ``precision``
        decimals of the output's standard deviation. Smaller terms are left out.

    Returns
    -------
    str
        The rules, one a line.

    See Also
    --------
    export_code : Any model, exactly, as C or Python.

    Examples
    --------
    >>> import numpy as np
    >>> from sktreepce import TreePCERegressor, export_text
    >>> X = np.arange(20.0).reshape(-1, 1)
    >>> y = 10 * (X[:, 0] > 7) + X[:, 0] % 2
    >>> model = TreePCERegressor(0, max_classes=2).fit(X, y)
    >>> print(export_text(model, feature_names=["depth"]))
    |--- depth < 7.5
    |    leaf 1: 8 rows, degree 0, 1 term, mean 0.5, RMSE 0.5
    |--- depth >= 7.5
    |    leaf 2: 12 rows, degree 0, 1 term, mean 10.5, RMSE 0.5
    >>> model = TreePCERegressor().fit(X, np.where(X > 7, 2 * X + 30, X**2)[:, 0])
    >>> print(export_text(model, feature_names=["depth"], polynomials=True))
    |--- depth < 7.5
    |    leaf 1: 8 rows, degree 2, 3 terms, mean 17.5, RMSE 0
    |      y = depth^2
    |--- depth >= 7.5
    |    leaf 2: 12 rows, degree 1, 2 terms, mean 57, RMSE 0
    |      y = 30 + 2*depth
    """
    if check_choice("polynomials", polynomials, (False, True)):
        kinds, instead = (
            (TreePCERegressor, PCERegressor),
            "export_code takes any model.",
        )
        model = unwrap(
            estimator, kinds, "tree or PCE, to write its polynomials", instead
        )
        if isinstance(model.estimator, PCERegressor):
            (whole,) = model.fitted.model.parts
            names = choose_names(model.names, feature_names)
            own = whole.expansions[0], whole.offset, whole.scale, names
            return "\n".join(
                formula_lines(model, *own, check_integer("precision", precision, 1))
            )
    model = unwrap(
        estimator, (*WITH_THRESHOLDS, RegimeRules), "tree, sum of trees or regime model"
    )
    if isinstance(model.estimator, TreePCESumRegressor):
        names = choose_names(model.names, feature_names)
        return repr(replace(thresholds(model), feature_names=names))
    if isinstance(model.estimator, RegimeRules):
        return "\n".join(
            _RegimeText(model, feature_names, max_depth, precision).lines()
        )
    text = TreeText(model, feature_names, max_depth, precision)
    lines = []
    for node, parent, depth in text.walk():
        if parent is not None:
            goes_left = node == text.tree.children_left[parent]
            rule = text.rule(parent, "<" if goes_left else ">=")
            rule += text.ramp(parent) if goes_left else ""
            lines.append("|    " * (depth - 1) + "|--- " + rule)
        if text.is_tip(node, depth):
            lines.append("|    " * depth + text.summary(node))
            if polynomials and text.tree.children_left[node] == LEAF:
                lines += ["|    " * depth + f"  {own}" for own in text.formula(node)]
    return "\n".join(lines)


class _RegimeText:
    """The lines that describe a regime model."""

    def __init__(
        self,
        model: Surrogate,
        feature_names: Sequence[str] | None,
        max_depth: int | None,
        precision: int,
    ) -> None:
        self._model, self._regimes = model, model.fitted.regimes
        self._slope, self._remark = model.output.slope or 1.0, _units_remark(model)
        self._names = choose_names(model.names, feature_names)
        self._max_depth = check_integer("max_depth", max_depth, 0, None)
        self._precision = check_integer("precision", precision, 1)

    def lines(self, path: Path = ()) -> Iterator[str]:
        """Yield those below the end of a path."""
        regimes, depth = self._regimes, len(path)
        below = [r for r, whole in enumerate(regimes.paths) if whole[:depth] == path]
        if len(below) == 1 or depth == self._max_depth:
            yield "|    " * depth + self._summary(below)
            return
        k = regimes.paths[below[0]][depth][0]
        words = Rule(boundary_formula(self._model, k), self._names, self._model.labels)
        left, right = words.sides(self._precision)
        jump = format_number(self._slope * regimes.jumps[k], np.inf, self._precision)
        rules = f"{left} <= {right}", f"{left} > {right} (jump {jump}{self._remark})"
        for is_above, rule in enumerate(rules):
            yield "|    " * depth + "|--- " + rule
            yield from self.lines((*path, (k, bool(is_above))))
        yield from ("|    " * depth + f"where {line}" for line in words.legend)

    def _summary(self, numbers: list[int]) -> str:
        n_runs = self._regimes.n_runs
        count = int(n_runs[numbers].sum())
        mean = self._regimes.means[numbers] @ (n_runs[numbers] / max(count, 1))
        title = f"{len(numbers)} regimes" if numbers[1:] else f"regime {numbers[0]}"
        rows = f"{counted(count, 'row')} ({count / n_runs.sum():.0%})"
        mean = _in_own_units(self._model, mean)
        scale = abs(self._slope) * self._model.output.scale
        mean = format_number(mean, scale, self._precision)
        return f"{title}: {rows}, mean {mean}{self._remark}"


def _in_own_units(model: Surrogate, mean: float) -> float:
    """Undo a change of the output's units. No other transform carries a mean over."""
    return float(model.output.restore(mean)) if model.output.slope else float(mean)


def _units_remark(model: Surrogate) -> str:
    return "" if model.output.slope else " in the transformed output"


class TreeText:
    """The labels of a tree's nodes, for both the text and the drawing."""

    def __init__(
        self,
        model: Surrogate,
        feature_names: Sequence[str] | None,
        max_depth: int | None,
        precision: int,
    ) -> None:
        self._model, self.tree = model, rectangles(model)
        self._names = choose_names(model.names, feature_names)
        self._max_depth = check_integer("max_depth", max_depth, 0, None)
        self._precision = check_integer("precision", precision, 1)
        self._marginals, self._categories = (
            model.fitted.trained.marginals,
            Categories(model.labels),
        )
        self._slope = abs(model.output.slope or 1.0)
        self._margins = self._threshold_margins()

    def walk(self) -> Iterator[tuple[int, int | None, int]]:
        """Yield each shown node with its parent and depth, left branches first."""
        stack: list[tuple[int, int | None, int]] = [(0, None, 0)]
        while stack:
            node, parent, depth = stack.pop()
            yield node, parent, depth
            if not self.is_tip(node, depth):
                stack.append((self.tree.children_right[node], node, depth + 1))
                stack.append((self.tree.children_left[node], node, depth + 1))

    def is_tip(self, node: int, depth: int) -> bool:
        """Tell whether nothing is shown below a node."""
        return bool(self.tree.children_left[node] == LEAF or depth == self._max_depth)

    def rule(self, node: int, comparison: str) -> str:
        """Return the test of an inner node."""
        j, value = self.tree.feature[node], self.tree.threshold[node]
        if j in self._categories.labels:
            low, high = self.tree.lower[node, j], self.tree.upper[node, j]
            ends = (low, value) if comparison == "<" else (value, np.floor(high) + 1)
            return (
                f"{self._names[j]} in {in_braces(self._categories.between(j, *ends))}"
            )
        if self._model.columns.spread(self._model.columns.signs)[j] < 0:
            comparison = {"<": ">", ">=": "<="}[comparison]
        threshold = format_number(value, self._margins[j, value], self._precision)
        return f"{self._names[j]} {comparison} {threshold}"

    def ramp(self, node: int) -> str:
        """Return a remark on a split that is not sharp."""
        low, high = self.tree.ramp[node]
        if low == high:
            return ""
        low, high = (format_number(x, high - low, self._precision) for x in (low, high))
        return f" (ramp from {low} to {high})"

    def summary(self, node: int) -> str:
        """Describe a leaf, or a branch that is not shown."""
        tree = self.tree
        rows = counted(tree.n_node_samples[node], "row")
        mean = f"mean {self._output(self.mean(node))}"
        remark = _units_remark(self._model)
        if tree.children_left[node] != LEAF:
            count = len(self._leaves_under(node))
            return f"branch of {count} leaves: {rows}, {mean}{remark}"
        expansion = tree.expansions[node]
        size = f"degree {expansion.degree}, {counted(len(expansion.coef), 'term')}"
        error = np.sqrt(tree.tse[node] / max(tree.n_node_samples[node], 1))
        rmse = self._output(self._slope * error)
        return f"leaf {node}: {rows}, {size}, {mean}, RMSE {rmse}{remark}"

    def formula(self, leaf: int) -> list[str]:
        """Write a leaf's polynomial."""
        own = self.tree.expansions[leaf], self.tree.offset, self.tree.scale, self._names
        return formula_lines(self._model, *own, self._precision)

    def mean(self, node: int) -> float:
        """Return the expected prediction for inputs in a node's rectangle."""
        below = self._leaves_under(node)
        means = [self._leaf_mean(leaf) for leaf in below]
        weights = self.tree.probability[below]
        mean = np.average(means, weights=weights if weights.any() else None)
        return _in_own_units(self._model, self.tree.offset + self.tree.scale * mean)

    def _leaf_mean(self, leaf: int) -> float:
        # Not the constant term: polynomials held flat in the tails have a mean too.
        expansion = self.tree.expansions[leaf]
        terms = expansion.coef.copy()
        for j in np.flatnonzero(expansion.alphas.any(axis=0)):
            basis = expansion.bases[j]
            points, weights = self._marginals[j].measure(*basis.interval)
            if weights.any():
                means = basis.evaluate(points) @ weights / weights.sum()
                terms *= means[expansion.alphas[:, j]]
        return float(terms.sum())

    def _leaves_under(self, node: int) -> list[int]:
        found, stack = [], [node]
        while stack:
            node = stack.pop()
            if self.tree.children_left[node] == LEAF:
                found.append(node)
            else:
                stack += [self.tree.children_left[node], self.tree.children_right[node]]
        return found

    def _threshold_margins(self) -> dict[tuple[int, float], float]:
        """Return the length that the digits of each threshold must resolve."""
        tree = self.tree
        # The distributions' spreads stand in for the sides of an unbounded rectangle.
        widths = spreads(self._model)
        margins: dict[tuple[int, float], float] = {}
        for node in split_order(tree):
            j, value = tree.feature[node], tree.threshold[node]
            sides = value - tree.lower[node, j], tree.upper[node, j] - value
            lengths = [*sides, widths[j], margins.get((j, value), np.inf)]
            margins[j, value] = min(length for length in lengths if length > 0)
        return margins

    def _output(self, value: float) -> str:
        scale = self._slope * self.tree.scale
        if abs(value) < 1e-12 * scale:
            return "0"  # Rounding noise.
        return format_number(value, scale, self._precision)


def unwrap_tree(estimator: Any) -> Surrogate:
    """Find a fitted `TreePCERegressor`."""
    return unwrap(
        estimator,
        TreePCERegressor,
        "TreePCERegressor, whose model is a single tree",
        "ThresholdsDisplay and PartitionDisplay show the thresholds of a sum or of a "
        "regime model, and MainEffectDisplay takes any model.",
    )


def choose_names(
    default: Sequence[str], given: Sequence[str] | None
) -> tuple[str, ...]:
    """Return the names that the user gave, if any, and otherwise the default ones."""
    if given is None:
        return tuple(default)
    if isinstance(given, str) or len(given) != len(default):
        raise ValueError(
            f"feature_names must be a list of {len(default)} names, one per input; "
            f"got {given!r}."
        )
    return tuple(map(str, given))
