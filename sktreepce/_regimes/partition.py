"""Grow a tree of boundaries, as a hierarchical mixture of experts.

Each regime has a ridge fit. A row's label at a boundary is the log ratio of its
output's likelihoods on the two sides, each from the other rows. Labels, boundaries and
ridge fits are refitted in turn, as in expectation-maximisation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np
from scipy.special import logit

from .._data.weights import weights_of
from .._model.boundary import Formula
from .._solvers.penalties import optimism, split_penalty
from .._solvers.ridge_regression import Polynomials, RidgeFit
from .axes import candidate_axes
from .classifier import CERTAIN, Classifier, plane_powers
from .search import propose_formulas
from .settings import RegimeSettings
from .transforms import LinkedOutput

# With fewer rows, a regime cannot be told from a few wrong runs.
MIN_REGIME_ROWS = 5
# Tuned: a regime with fewer rows is not searched.
_MIN_SEARCH_ROWS = 30
# Tuned: a ridge fit's errors follow Student's t, so a misplaced row pulls
# little.
_TAIL_DOF = 4.0
# Tuned: a split must leave less than this share of its regime's error, and remove the
# second share of the whole tree's.
_LEFT, _WORTH = 0.8, 0.1
# Tuned: a jump is clear if the sides' own errors are this many times smaller than the
# whole's. The errors on its boundary rest on few rows, and then count this much less.
_CLEAR, _DISCOUNT = 10.0, 4.0
# Tuned: a fitted formula has a spread of 1, and a soft step about this one.
_SHARPNESS = 10.0
# Budget: the rounds in which proposals compete, and those of the winner.
_TRIAL_ROUNDS, _FINAL_ROUNDS = 2, 3
# Budget: the rounds that share a plateau's rows between the two faces of a corner.
_CORNER_ROUNDS = 5


@dataclass(eq=False)
class Region:
    """Some rows with a ridge fit, and perhaps a boundary with a region on each side.

    The ridge fit gives errors for all the rows of the table. ``odds`` labels the
    region's.
    """

    rows: np.ndarray
    ridge: RidgeFit
    classifier: Classifier | None = None
    odds: np.ndarray = field(default_factory=lambda: np.empty(0))
    children: tuple["Region", ...] = ()
    is_given: bool = False

    def walk(self, path: tuple = ()) -> Iterator[tuple["Region", tuple]]:
        """Yield the regions, parents first, each with its ancestors and sides."""
        yield self, path
        for side, child in enumerate(self.children):
            yield from child.walk((*path, (self, bool(side))))

    @property
    def evidence(self) -> float:
        """The log marginal likelihood of the labels at all the boundaries in it."""
        return sum(r.classifier.evidence for r, _ in self.walk() if r.classifier)


class Partitioner:
    """Splits the rows of one table. It fits a transform, but judges by the output."""

    def __init__(
        self,
        X: np.ndarray,
        output: LinkedOutput,
        inputs: np.ndarray,
        rng: np.random.Generator,
        settings: RegimeSettings,
    ) -> None:
        self._X, self._y, self._inputs, self._rng = X, output.t, inputs, rng
        self._output, self.settings = output, settings
        self._polynomials = Polynomials(X[:, inputs], output.weights)
        self.root = Region(np.arange(len(X)), self._polynomials.fit(output.t))

    def grow(self, plateaus: list[np.ndarray], max_regimes: int) -> Region:
        """Split off the flagged plateaus, then whatever else lowers the error.

        A plateau's edge may be a corner, where boundaries meet that no one formula
        follows. So if curved edges cause much of the error, other trees compete: those
        that split a plateau off in two parts, and a plain search.
        """
        best = self._grow_tree(plateaus, max_regimes)
        edges = [r.classifier for r, _ in best.walk() if r.is_given and r.classifier]
        is_curved = any(edge.powers.sum(axis=1).max() > 1 for edge in edges)
        if is_curved and self.inner_error(best) < _LEFT * self.error(best):
            rivals: list[list[np.ndarray]] = [[]]
            for k, flat in enumerate(plateaus):
                if (part := self._beyond_one_face(flat)) is not None:
                    rivals.append([part, flat, *plateaus[:k], *plateaus[k + 1 :]])
            penalty = split_penalty(len(self._inputs))
            for rival in rivals:
                tree = self._grow_tree(rival, max_regimes)
                # Errors at a jump rest on a few rows, so the evidence has to agree.
                is_likelier = 2 * (tree.evidence - best.evidence) > penalty
                if is_likelier and self.error(tree) < self.error(best):
                    best = tree
        self.root = best
        for region, _ in self.root.walk():
            if region.classifier:
                self._round(region)
        return self.root

    def edge_of(self, flat: np.ndarray) -> Classifier | None:
        """Return one boundary with the flagged rows below it, and the rest above."""
        region = Region(self.root.rows, self.root.ridge)
        self._split_off(region, flat)
        self._round(region)
        return region.classifier

    def _grow_tree(self, plateaus: list[np.ndarray], max_regimes: int) -> Region:
        """Grow a new `root`, and return it."""
        self.root = rest = Region(self.root.rows, self.root.ridge)
        for flat in plateaus:
            # Of an output with two values, the second is all that is left.
            if max_regimes > 1 and np.sum(~flat[rest.rows]) >= MIN_REGIME_ROWS:
                rest, max_regimes = self._split_off(rest, flat), max_regimes - 1
        self._grow(rest, max_regimes, None)
        # Where one boundary ends on another, the wrong one may have been taken first.
        for child in [child for child in rest.children if child.classifier]:
            assert child.classifier
            first = rest.classifier, rest.odds, rest.children
            error, formula = self.error(rest), child.classifier.boundary().formula
            rest.classifier, rest.children = None, ()
            self._grow(rest, max_regimes, formula)
            if not self.error(rest) < _LEFT * error:
                rest.classifier, rest.odds, rest.children = first
        return self.root

    def _grow(self, top: Region, max_regimes: int, first: Formula | None) -> None:
        """Split the worst region, repeatedly; ``first`` proposes the top's formula."""
        n_regimes, waiting = 1, [top] * self.settings.finds_boundaries
        while waiting and n_regimes < max_regimes:
            waiting.sort(key=self.error)
            region = waiting.pop()
            if self._split(region, first if region is top else None):
                n_regimes += 1
                waiting += region.children

    def _split_off(self, region: Region, flat: np.ndarray) -> Region:
        """Separate rows that are known to share one output; return the others."""
        rows, is_flat = region.rows, flat[region.rows]
        region.odds, region.is_given = np.where(is_flat, -CERTAIN, CERTAIN), True
        found = self._fresh_classifiers(rows, region.odds)
        region.classifier = max(found, key=attrgetter("evidence"))
        region.children = tuple(
            self._region(rows[side], 1.0) for side in (is_flat, ~is_flat)
        )
        return region.children[1]

    def _beyond_one_face(self, flat: np.ndarray) -> np.ndarray | None:
        """Enclose the other rows by two planes; flag the flat ones beyond the first.

        As in k-means, each flat row goes to the plane that is surer to exclude it.
        """
        X, odds = self._X, np.where(flat, -CERTAIN, CERTAIN)
        found = self._fresh_classifiers(self.root.rows, odds)
        formula = max(found, key=attrgetter("evidence")).boundary().formula
        axes = candidate_axes(X, formula.axes.inputs)[0]
        # The normals of one curved edge fall into a group for each face.
        normals = formula.gradient(X[flat])[:, axes.inputs] * axes.spread
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        normals -= normals.mean(axis=0)
        first, powers = flat.copy(), plane_powers(len(axes.inputs))
        first[flat] = normals @ np.linalg.svd(normals, full_matrices=False)[2][0] > 0
        for _ in range(_CORNER_ROUNDS):
            one, other = (
                Classifier.start(axes, X, powers, odds * ~ignored).left_out_chances()
                for ignored in (flat & ~first, first)
            )
            first = flat & (one < np.maximum(other, 0.5))
        is_valid = min(first.sum(), np.sum(flat & ~first)) >= MIN_REGIME_ROWS
        return first if is_valid else None

    def _split(self, region: Region, given: Formula | None) -> bool:
        """Give a region the best boundary that is found, if it pays or was given."""
        rows, own = region.rows, self.error(region)
        worth = _WORTH * self.error(self.root)
        if len(rows) < _MIN_SEARCH_ROWS or own <= worth:
            return False
        if given:
            formulas, own = [replace(given, coef=_SHARPNESS * given.coef)], np.inf
        else:
            weights = weights_of(self._output.weights, rows)
            formulas = propose_formulas(
                self._X[rows], self._y[rows], weights, self._inputs, self._rng
            )
        trials = list(filter(None, (self._trial(region, s) for s in formulas[:2])))
        if not trials:
            return False
        best = min(trials, key=self.promise)
        for number in range(_FINAL_ROUNDS):
            if self.promise(best) > own / _LEFT**2 or not self._is_valid(best):
                return False
            self._relabel(best)
            assert best.classifier
            found = [best.classifier.selected(best.odds)]
            # Once the labels have settled, other axes and terms may suit them better.
            found += self._fresh_classifiers(rows, best.odds) if number == 1 else []
            best.classifier = max(found, key=attrgetter("evidence"))
            self._reassign(best)
        error = self.promise(best) * self.optimism(best)
        if not self._is_valid(best) or error > min(_LEFT * own, own - worth):
            return False
        region.classifier, region.odds = best.classifier, best.odds
        region.children = best.children
        return True

    def _trial(self, region: Region, formula: Formula) -> Region | None:
        """Start from a soft step, trusting the rows that are clear of it."""
        rows = region.rows
        values = formula(self._X[rows])
        if min(np.sum(values > 0), np.sum(values <= 0)) < MIN_REGIME_ROWS - 1:
            return None
        children = tuple(
            self._region(rows[side], np.tanh(np.abs(values[side]) / 2) ** 2 + 1e-3)
            for side in (values <= 0, values > 0)
        )
        trial = Region(rows, region.ridge, children=children)
        self._relabel(trial)
        odds = np.clip(trial.odds + values.clip(-3, 3), -CERTAIN, CERTAIN)
        trial.classifier = Classifier.start(
            formula.axes, self._X[rows], formula.powers, odds
        )
        for _ in range(_TRIAL_ROUNDS):
            self._reassign(trial)
            self._relabel(trial)
            trial.classifier = trial.classifier.swept(trial.odds)
        return trial

    def _round(self, region: Region) -> None:
        """Give a boundary round coefficients on its inputs, if they are likelier."""
        assert region.classifier
        X, odds = self._X[region.rows], region.odds
        found = [region.classifier.swept(odds)]
        if self.settings.rounds_coefficients:
            found += region.classifier.with_round_coefficients(X, odds)
        region.classifier = max(found, key=attrgetter("evidence"))

    def _fresh_classifiers(
        self, rows: np.ndarray, odds: np.ndarray
    ) -> list[Classifier]:
        """Choose terms on each kind of axes, starting from a plane."""
        X, found = self._X[rows], []
        for axes in candidate_axes(X, self._inputs):
            powers = plane_powers(len(axes.inputs))
            found.append(Classifier.start(axes, X, powers, odds).selected(odds))
        return found

    def _region(self, rows: np.ndarray, shares: np.ndarray | float) -> Region:
        everywhere = np.zeros(len(self._y))
        everywhere[rows] = shares
        return Region(rows, self._polynomials.fit(self._y, everywhere))

    def _relabel(self, region: Region) -> None:
        below, above = (_log_density(c.ridge)[region.rows] for c in region.children)
        region.odds = np.clip(above - below, -CERTAIN, CERTAIN)

    def _reassign(self, region: Region) -> None:
        """Hand the rows to the likelier side, and update the two ridge fits."""
        assert region.classifier
        chances = region.classifier.left_out_chances().clip(1e-6, 1 - 1e-6)
        odds = region.odds + logit(chances)
        for child, side in zip(region.children, (odds <= 0, odds > 0), strict=True):
            child.rows = rows = region.rows[side]
            ridge, shares = child.ridge, np.zeros(len(self._y))
            squares = ridge.errors[rows] ** 2 / ridge.variances[rows]
            robust = np.minimum((_TAIL_DOF + 1) / (_TAIL_DOF + squares / 4), 1.0)
            shares[rows] = np.tanh(np.abs(odds[side]) / 2) * robust + 1e-6
            if len(rows):
                child.ridge = self._polynomials.fit(self._y, shares, ridge.theta)

    def _chances(self, region: Region) -> np.ndarray:
        """Return each row's chance of being above, without its own label."""
        assert region.classifier
        chances = region.classifier.boundary().chance_above(self._X)
        chances[region.rows] = region.classifier.left_out_chances()
        return chances

    def _errors(self, region: Region) -> np.ndarray:
        if not region.classifier:
            return self._output.errors(region.ridge.errors)
        chances, (below, above) = (
            self._chances(region),
            map(self._errors, region.children),
        )
        return below + chances * (above - below)

    def error(self, region: Region) -> float:
        """Return a region's leave-one-out sum of squares."""
        return float(np.sum(self._errors(region)[region.rows] ** 2))

    def promise(self, region: Region) -> float:
        """Return that sum, or less if a few rows on a clear jump make up most of it."""
        error = self.error(region)
        return min(error, _CLEAR * self.inner_error(region) + error / _DISCOUNT)

    def optimism(self, region: Region) -> float:
        """Return the factor on a region's errors that pays for the boundaries in it."""
        n_terms = n_splits = dof = 0.0
        for part, _ in region.walk():
            if not part.classifier:
                dof += part.ridge.slack[part.rows].sum()
            elif not part.is_given:
                n_terms, n_splits = n_terms + len(part.classifier.powers), n_splits + 1
        return optimism(n_terms, dof, n_splits * split_penalty(len(self._inputs)))

    def inner_error(self, region: Region) -> float:
        """Return the same sum if every row's regime were known."""
        leaves = (leaf for leaf, _ in region.walk() if not leaf.classifier)
        return sum(map(self.error, leaves))

    def _is_valid(self, region: Region) -> bool:
        return min(len(child.rows) for child in region.children) >= MIN_REGIME_ROWS


def _log_density(ridge: RidgeFit) -> np.ndarray:
    """Return the log density of every row's output, were the row in a fit's region."""
    variances = ridge.variances + 1e-12
    tails = (_TAIL_DOF + 1) * np.log1p(ridge.errors**2 / (_TAIL_DOF * variances))
    return -(np.log(variances) + tails) / 2
