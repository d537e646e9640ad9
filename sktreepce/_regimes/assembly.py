"""Fit the candidates of a regime model, and keep those that beat its base model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.design import averaged, distinct_rows
from .._data.folds import Fold, inner_folds
from .._data.plateaus import find_plateaus
from .._data.sample import BoxFit, Sample
from .._distributions.joint import JointDistribution
from .._ensemble.stacking import Part, weigh
from .._model.boundary import Boundary
from .._model.mixture import Branch, Expert, Mixture, Path, Regimes, path_chance
from .._model.plateau import bounds_of
from .axes import leading_directions
from .census import report_regimes
from .experts import FitBox, train_expert
from .misplacement import with_misplacement
from .partition import MIN_REGIME_ROWS, Partitioner, Region
from .planning import Plan, plan_experts
from .plateaus import with_plateaus
from .projection_pursuit import Direction
from .transforms import LinkedOutput, Transforms, search_links

# Tuned: with fewer runs, held-out errors cannot choose among so many candidates.
_MIN_UNITS = 20
# A smaller relative error moves no index by 1e-4, and exact indices are worth more.
_ACCURATE = 1e-9
# Budget: a candidate is not fitted if its ridge fit has this many times another's
# error.
_OUTCLASSED = 3.0
# Tuned: giving up exact indices must leave less than this share of the error.
_LEFT = 0.85
# Tuned: a candidate with less weight is not worth its terms, nor its rules their words.
_MIN_WEIGHT = 0.2
# Tuned: regimes stand alone if they leave this share of the mean absolute error.
_CLEAR = 0.7
# Tuned: a plateau is simple in any case, so it ends in a jump only at this gain.
_JUMP = 5.0


class _Candidate(NamedTuple):
    """Branches, their gates, and each row's held-out prediction."""

    branches: list[Branch]
    held_out: np.ndarray
    gates: tuple[Boundary, ...] = ()
    inner: np.ndarray | None = None

    @property
    def known(self) -> np.ndarray:
        """That prediction, if the row's regime is known."""
        return self.held_out if self.inner is None else self.inner


@dataclass(frozen=True)
class Assembler:
    """Builds a `Mixture` around a base model.

    Attributes
    ----------
    fit_box : callable
        Fits an expert's box model.
    takes_formulas : bool
        Whether that model accepts more inputs than the table has.
    max_regimes, seed, report
        The most regimes, the seed of the searches, and where progress is told.
    """

    fit_box: FitBox
    takes_formulas: bool
    max_regimes: int
    seed: int
    report: Callable[[str], None]

    def build(
        self, whole: Sample, y: np.ndarray, base: BoxFit
    ) -> tuple[Mixture, Regimes, float]:
        """Improve on a fit of ``whole``, whose output is ``y`` in the user's units.

        The last result is the held-out error, over the output's variance.
        """
        model, regimes, directions, error = self._choose(whole, y, base)
        fronts = directions if self.max_regimes > 1 else ()
        return model, report_regimes(model, regimes, fronts, whole.X, y), error

    def _choose(
        self, whole: Sample, y: np.ndarray, base: BoxFit
    ) -> tuple[Mixture, Regimes, tuple[Direction, ...], float]:
        """Also return the directions whose fronts may be regimes."""
        expert = Expert(base.model)
        frame, plateaus = (whole.offset, whole.scale), find_plateaus(whole, y)
        alone = Mixture(JointDistribution(whole.marginals), (Branch(expert),), *frame)
        sample, judged = whole.without_repeats(), np.isfinite(base.errors)
        base_error = float(np.mean(base.errors[judged] ** 2))
        y = y if sample is whole else averaged(whole.X, y)
        first = _Candidate([Branch(expert)], y - whole.scale * base.errors)
        if (
            len(distinct_rows(sample.X)[0]) < len(sample.y)
            or sample.n_units < _MIN_UNITS
            or sample.design.is_one_at_a_time
            or base_error < _ACCURATE + 4 * sample.floor
        ):
            model = with_plateaus(alone, plateaus, None, sample, y, first.held_out)[0]
            return model, Regimes(), (), base.error

        inputs, hints = leading_directions(sample, base.model)
        bounds = bounds_of(plateaus)
        rng = np.random.default_rng(self.seed)
        partitioner = self._partition(sample.X, y, inputs, bounds, rng)
        root = partitioner.root
        # Along a formula of a few levels, or of a few blocks, any profile fits the
        # rows.
        is_free = self.takes_formulas and sample.design.blocks is None
        eligible = inputs[is_free & ~sample.design.stepped[inputs]]
        plan = plan_experts(partitioner, sample.X, y, inputs, eligible, bounds, hints)
        candidates = self._candidates(first, sample, y, root, plan, rng)
        errors = np.array([y - c.held_out.clip(*bounds) for c in candidates])
        judged = np.isfinite(errors).all(axis=0)
        errors = errors[:, judged] / whole.scale
        squares = np.mean(errors**2, axis=1)
        is_split = bool(candidates[-1].gates)
        is_clear = is_split and _is_clearly_last(errors)
        is_sure = is_clear or plan.is_real or root.is_given
        # An uncertain rule is not reported for what it adds to an average.
        if is_split and not is_sure and squares[-1] > _LEFT * squares[:-1].min():
            candidates, errors = candidates[:-1], errors[:-1]
        weights = _weights(errors)
        error = np.mean((weights @ errors) ** 2)
        self.report(f"held-out error {error:.2g}, from {base_error:.2g}")
        is_base = not is_clear and error > _LEFT * np.mean(base.errors[judged] ** 2)
        if is_base and not plateaus:
            return alone, Regimes(), (), base.error
        if is_clear or is_base:
            weights = np.eye(len(errors))[-1 if is_clear else 0]
        used = [(w, c) for w, c in zip(weights, candidates, strict=True) if w]
        branches = tuple(
            part._replace(weight=float(w)) for w, c in used for part in c.branches
        )
        model = replace(alone, branches=branches, gates=used[-1][1].gates)
        held_out = np.sum([w * c.held_out.clip(*bounds) for w, c in used], axis=0)
        model, held_out = with_plateaus(model, plateaus, root, sample, y, held_out)
        inner = np.sum([w * c.known.clip(*bounds) for w, c in used], axis=0)
        errors = (y - np.array([held_out, inner])) / whole.scale
        error = with_misplacement(model, sample, *errors[:, judged])
        if is_base:
            # The base model's own figure allows for more than its held-out errors.
            error = base.error * error / np.mean(base.errors[judged] ** 2)
        gates, leaves = _lay_out(root if model.gates else _plateaus_only(root))
        regimes = Regimes(tuple(gate.formula for gate in gates), tuple(leaves))
        directions = (
            () if root.is_given or is_base else plan.transforms[root].directions
        )
        return model, regimes, directions, float(error)

    def _partition(
        self,
        X: np.ndarray,
        y: np.ndarray,
        inputs: np.ndarray,
        bounds: tuple[float, float],
        rng: np.random.Generator,
    ) -> Partitioner:
        """Search the output, and perhaps its log, and keep the better tree."""
        plateaus = [y == end for end in bounds if np.sum(y == end) >= MIN_REGIME_ROWS]
        found = []
        for link in search_links(X[:, inputs], y, bounds):
            found.append(Partitioner(X, LinkedOutput(y, link, bounds), inputs, rng))
            found[-1].grow(plateaus, self.max_regimes)
        return min(found, key=lambda p: p.promise(p.root) * p.optimism(p.root))

    def _candidates(
        self,
        base: _Candidate,
        sample: Sample,
        y: np.ndarray,
        root: Region,
        plan: Plan,
        rng: np.random.Generator,
    ) -> list[_Candidate]:
        """Add one transformed expert, and one in each regime, if they promise well."""
        boundaries, transforms = _lay_out(root)[0], plan.transforms[root]
        self.report(f"{len(boundaries) + 1} regimes proposed")
        # The base model has cuts along the axes already.
        is_oblique = any(len(b.formula.axes.inputs) > 1 for b in boundaries)
        is_split = (root.is_given or is_oblique) and (
            plan.is_real or plan.split_error < _OUTCLASSED * plan.whole_error
        )
        is_outclassed = is_split and _OUTCLASSED * plan.split_error < plan.whole_error
        # A formula fitted to the rows sorts them at a jump, and new ones less well.
        is_jump = plan.is_real or plan.split_error < plan.whole_error
        if root.is_given:
            is_jump = _JUMP * plan.inner_error < plan.whole_error
        is_flattered = is_split and is_jump and bool(transforms.directions)
        found = [base]
        if not (transforms.is_plain or is_outclassed or is_flattered):
            found.append(self._unsplit(sample, y, transforms))
        least = min(np.nanmean(((y - c.held_out) / sample.scale) ** 2) for c in found)
        is_split &= plan.is_real or plan.split_error < _OUTCLASSED * least * len(y)
        if is_split:
            found.append(self._split(sample, y, root, plan, inner_folds(sample, rng)))
        return found

    def _unsplit(
        self, sample: Sample, y: np.ndarray, transforms: Transforms
    ) -> _Candidate:
        rows = np.arange(len(y))
        expert, held_out = train_expert(sample, y, rows, transforms, self.fit_box)
        self.report("transformed output fitted")
        return _Candidate([Branch(expert)], held_out)

    def _split(
        self, sample: Sample, y: np.ndarray, root: Region, plan: Plan, folds: list[Fold]
    ) -> _Candidate:
        X, (boundaries, leaves) = sample.X, _lay_out(root)
        nodes = [region for region, _ in root.walk() if region.classifier]
        chances = [_held_out_chances(node, X, folds) for node in nodes]
        branches, (held_out, inner) = [], np.zeros((2, len(y)))
        for path, region in leaves.items():
            rows, transforms = region.rows, plan.transforms[region]
            expert, own = train_expert(sample, y, rows, transforms, self.fit_box)
            predicted = expert.predict(X)
            predicted[rows] = inner[rows] = own
            held_out += path_chance(path, chances, len(y)) * predicted
            branches.append(Branch(expert, path))
            self.report(f"regime {len(branches)} fitted, on {len(rows)} rows")
        held_out, inner = y + (np.array([held_out, inner]) - y) * plan.optimism**0.5
        return _Candidate(branches, held_out, boundaries, inner)


def _lay_out(root: Region) -> tuple[tuple[Boundary, ...], dict[Path, Region]]:
    """Number the boundaries, parents first, and give each regime's path."""
    nodes, boundaries, leaves = [], [], {}
    for region, ancestors in root.walk():
        if region.classifier:
            nodes.append(region)
            boundaries.append(region.classifier.boundary())
        else:
            leaves[tuple((nodes.index(n), side) for n, side in ancestors)] = region
    return tuple(boundaries), leaves


def _plateaus_only(region: Region) -> Region:
    """Return a tree without the boundaries that were searched for."""
    if not region.is_given:
        return Region(region.rows, region.ridge)
    return replace(region, children=tuple(map(_plateaus_only, region.children)))


def _held_out_chances(node: Region, X: np.ndarray, folds: list[Fold]) -> np.ndarray:
    """Return each row's chance of being above a boundary placed without its fold."""
    assert node.classifier
    chances = np.empty(len(X))
    for fold in folds:
        unseen = np.flatnonzero(~np.isin(node.rows, fold.train))
        boundary = node.classifier.without(unseen, node.odds).boundary()
        chances[fold.test] = boundary.chance_above(X[fold.test])
    return chances


def _is_clearly_last(errors: np.ndarray) -> bool:
    """Tell whether the last candidate is the best but for a few rows.

    Squared errors at a jump rest on the handful of rows next to it, and absolute errors
    on many more.
    """
    sizes, squares = np.abs(errors).mean(axis=1), np.mean(errors**2, axis=1)
    is_close = squares[-1] < _OUTCLASSED * squares.min()
    return bool(is_close and sizes[-1] < _CLEAR * sizes[:-1].min())


def _weights(errors: np.ndarray) -> np.ndarray:
    """Stack the candidates, and again without each one that has little weight."""
    kept, everything = np.arange(len(errors)), np.ones(errors.shape[1], dtype=bool)
    while True:
        parts = [Part([], np.empty(0), errors[k]) for k in kept]
        weights = weigh(parts, everything)[0]
        if weights.min() >= _MIN_WEIGHT:
            return np.bincount(kept, weights, len(errors))
        kept = np.delete(kept, np.argmin(weights))
