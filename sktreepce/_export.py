"""A fitted tree, or a model's regimes, in words."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._estimators.regime import RegimePCERegressor
from ._estimators.tree_pce import TreePCERegressor
from ._model.categories import in_braces
from ._model.mixture import Path
from ._model.tree import LEAF, Tree, split_order
from ._results.numbers import counted, format_number
from ._results.rules import Rule
from ._runtime.quiet import allowing_underflow
from ._validation.data import feature_names as fitted_names
from ._validation.parameters import check_integer


@allowing_underflow
def export_text(
    estimator: TreePCERegressor | RegimePCERegressor,
    *,
    feature_names: Sequence[str] | None = None,
    max_depth: int | None = None,
    precision: int = 3,
) -> str:
    """Write out the rules of a tree or of regimes, with a summary of each leaf.

    A leaf shows its number in ``tree_``, its training rows, the degree and the number
    of terms of its polynomial, that polynomial's mean under the input laws, and its
    root mean squared error (RMSE) on those rows. A split between two levels of a grid
    shows the ramp over which the prediction passes from one side to the other.

    A regime shows its number in ``apply``, its training rows and their mean output. A
    rule shows the jump on passing to its upper side.

    Parameters
    ----------
    estimator : TreePCERegressor or RegimePCERegressor
        A fitted model.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those seen in ``fit``.
    max_depth : int, default=None
        Summarise the branches below this depth in one line each.
    precision : int, default=3
        Significant digits. A threshold or a mean gets more where it varies little
        beside its size, as 1000000.37 does between 1000000 and 1000001.

    Returns
    -------
    str
        The rules, one a line.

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
    """
    kinds = (TreePCERegressor, RegimePCERegressor)
    check_estimator_type(estimator, kinds, "TreePCERegressor or RegimePCERegressor")
    if isinstance(estimator, RegimePCERegressor):
        regimes = _RegimeText(estimator, feature_names, max_depth, precision)
        return "\n".join(regimes.lines())
    text = TreeText(estimator, feature_names, max_depth, precision)
    lines = []
    for node, parent, depth in text.walk():
        if parent is not None:
            goes_left = node == text.tree.children_left[parent]
            rule = text.rule(parent, "<" if goes_left else ">=")
            rule += text.ramp(parent) if goes_left else ""
            lines.append("|    " * (depth - 1) + "|--- " + rule)
        if text.is_tip(node, depth):
            lines.append("|    " * depth + text.summary(node))
    return "\n".join(lines)


class _RegimeText:
    """The lines that describe a regime model."""

    def __init__(
        self,
        estimator: RegimePCERegressor,
        feature_names: Sequence[str] | None,
        max_depth: int | None,
        precision: int,
    ) -> None:
        self._labels = estimator._categories.labels
        self._regimes, self._scale = estimator._regimes, estimator._model.scale
        self._names = choose_names(fitted_names(estimator), feature_names)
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
        words = Rule(regimes.scores[k], self._names, self._labels)
        left, right = words.sides(self._precision)
        jump = format_number(regimes.jumps[k], np.inf, self._precision)
        rules = f"{left} <= {right}", f"{left} > {right} (jump {jump})"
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
        return (
            f"{title}: {rows}, mean {format_number(mean, self._scale, self._precision)}"
        )


class TreeText:
    """The labels of a tree's nodes, for both the text and the drawing."""

    def __init__(
        self,
        estimator: Any,
        feature_names: Sequence[str] | None,
        max_depth: int | None,
        precision: int,
    ) -> None:
        self.tree = fitted_tree(estimator)
        self._names = choose_names(fitted_names(estimator), feature_names)
        self._max_depth = check_integer("max_depth", max_depth, 0, None)
        self._precision = check_integer("precision", precision, 1)
        self._laws, self._categories = estimator._model.laws, estimator._categories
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
        if tree.children_left[node] != LEAF:
            return f"branch of {len(self._leaves_under(node))} leaves: {rows}, {mean}"
        expansion = tree.expansions[node]
        size = f"degree {expansion.degree}, {counted(len(expansion.coef), 'term')}"
        error = np.sqrt(tree.tse[node] / max(tree.n_node_samples[node], 1))
        return f"leaf {node}: {rows}, {size}, {mean}, RMSE {self._output(error)}"

    def mean(self, node: int) -> float:
        """Return the mean prediction in a node's rectangle, under the input laws."""
        below = self._leaves_under(node)
        means = [self._leaf_mean(leaf) for leaf in below]
        weights = self.tree.probability[below]
        mean = np.average(means, weights=weights if weights.any() else None)
        return float(self.tree.offset + self.tree.scale * mean)

    def _leaf_mean(self, leaf: int) -> float:
        # Not the constant term: polynomials held flat in the tails have a mean too.
        expansion = self.tree.expansions[leaf]
        terms = expansion.coef.copy()
        for j in np.flatnonzero(expansion.alphas.any(axis=0)):
            basis = expansion.bases[j]
            points, weights = self._laws[j].measure(*basis.interval)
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
        # The laws' spreads stand in for the sides of an unbounded rectangle.
        spreads = [np.ptp(law.ppf(np.array([0.1, 0.9]))) for law in self._laws]
        margins: dict[tuple[int, float], float] = {}
        for node in split_order(tree):
            j, value = tree.feature[node], tree.threshold[node]
            sides = value - tree.lower[node, j], tree.upper[node, j] - value
            lengths = [*sides, spreads[j], margins.get((j, value), np.inf)]
            margins[j, value] = min(length for length in lengths if length > 0)
        return margins

    def _output(self, value: float) -> str:
        if abs(value) < 1e-12 * self.tree.scale:
            return "0"  # Rounding noise.
        return format_number(value, self.tree.scale, self._precision)


def check_estimator_type(
    estimator: Any, kind: type | tuple[type, ...], description: str
) -> None:
    """Refuse anything but a fitted instance of ``kind``."""
    if not isinstance(estimator, kind):
        advice = ""
        if hasattr(estimator, "steps"):
            advice = " Pass its last step, pipeline[-1]."
        elif hasattr(estimator, "best_estimator_"):
            advice = " Pass its best_estimator_."
        got = estimator if isinstance(estimator, type) else type(estimator).__name__
        raise TypeError(f"Expected a fitted {description}; got {got}.{advice}")
    check_is_fitted(estimator)


def fitted_tree(estimator: Any) -> Tree:
    """Return the tree of a fitted `TreePCERegressor`."""
    description = "TreePCERegressor, whose model is a single tree"
    check_estimator_type(estimator, TreePCERegressor, description)
    return estimator.tree_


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
