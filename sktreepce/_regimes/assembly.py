"""Fit the candidates of a regime model, and keep those that beat its base model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.design import averaged, distinct_rows
from .._data.folds import Fold, inner_folds
from .._data.plateaus import find_plateaus
from .._data.sample import BoxFit, Draft, Sample
from .._distributions.joint import JointDistribution
from .._model.boundary import Boundary
from .._model.link import NO_LINK
from .._model.mixture import Branch, Expert, Mixture, Path, Regimes, path_chance
from .._model.plateau import Plateau, bounds_of
from .axes import leading_directions
from .census import report_regimes
from .experts import FitBox, train_expert
from .misplacement import with_misplacement
from .partition import MIN_REGIME_ROWS, Partitioner, Region
from .planning import Plan, plan_experts
from .plateaus import with_plateaus
from .projection_pursuit import Direction
from .settings import RegimeSettings
from .transforms import LinkedOutput, Transforms, search_links

# Tuned: with fewer runs, held-out errors cannot choose among so many candidates.
_MIN_UNITS = 20
# A smaller relative error moves no index by 1e-4, and exact indices are worth more.
_ACCURATE = 1e-9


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

    @classmethod
    def of_base(cls, fit: BoxFit, y: np.ndarray) -> "_Candidate":
        """Return the base model, which was fitted to ``y``."""
        return cls([Branch(Expert(fit.model))], y - fit.model.scale * fit.errors)


@dataclass(frozen=True)
class Assembler:
    """Builds a `Mixture` around a base model.

    Attributes
    ----------
    fit_box : callable
        Fits an expert's box model.
    takes_formulas : bool
        Whether that model accepts more inputs than the table has.
    max_regimes, seed, report, settings
        The most regimes, the seed of the searches, where progress is told, and what is
        searched for and kept.
    """

    fit_box: FitBox
    takes_formulas: bool
    max_regimes: int
    seed: int
    report: Callable[[str], None]
    settings: RegimeSettings

    def build(
        self, whole: Sample, y: np.ndarray, draft: Draft
    ) -> tuple[Mixture, Regimes, float]:
        """Improve on a fit of ``whole``, whose output is ``y`` in the user's units.

        The last result is the held-out error, over the output's variance.
        """
        sample, rule = whole.without_repeats(), self.settings.rule
        plateaus = find_plateaus(whole, y) if self.settings.finds_plateaus else []
        means, bounds = (
            y if sample is whole else averaged(whole.X, y),
            bounds_of(plateaus),
        )
        base, root, plan = draft.fit, None, None
        candidates = [_Candidate.of_base(base, means)]
        if _is_worth_a_search(sample, base):
            rng = np.random.default_rng(self.seed)
            root, plan = self._search(sample, means, base, bounds, rng)
            fits_whole, fits_regimes = rule.screen(plan.whole_error, plan.split_error)
            if fits_whole and not plan.transforms[root].is_plain:
                candidates.append(self._unsplit(sample, means, plan.transforms[root]))
            if fits_regimes:
                folds = inner_folds(sample, rng)
                candidates.append(self._split(sample, means, root, plan, folds))

        def errors() -> np.ndarray:
            own = np.array([means - c.held_out.clip(*bounds) for c in candidates])
            return np.asarray(own[:, np.isfinite(own).all(axis=0)] / whole.scale)

        has_regimes = bool(candidates[-1].gates)
        if rule.contends(errors(), has_regimes):
            candidates[0] = _Candidate.of_base(base := draft.finish(), means)
        weights = rule.weights(errors(), has_regimes)
        used = [(w, c) for w, c in zip(weights, candidates, strict=True) if w]
        model, error = _mixed(used, plateaus, root, sample, means)
        if is_base := weights[0] == 1:
            # The base model's own figure allows for more than its held-out errors.
            own = np.nanmean(base.errors**2)
            error = base.error * (error / own if plateaus and root else 1.0)
        self.report(f"held-out error {error:.2g}, from {base.error:.2g}")

        regimes, fronts = Regimes(), tuple[Direction, ...]()
        if root and plan:
            gates, leaves = _lay_out(root if model.gates else _plateaus_only(root))
            regimes = Regimes(tuple(gate.formula for gate in gates), tuple(leaves))
            if self.max_regimes > 1 and not (root.is_given or is_base):
                fronts = plan.transforms[root].directions
        return model, report_regimes(model, regimes, fronts, whole.X, y), float(error)

    def _search(
        self,
        sample: Sample,
        y: np.ndarray,
        base: BoxFit,
        bounds: tuple[float, float],
        rng: np.random.Generator,
    ) -> tuple[Region, Plan]:
        """Find the regimes, and the transforms of each and of the whole."""
        inputs, hints = leading_directions(sample, base.model)
        partitioner = self._partition(sample.X, y, inputs, bounds, rng)
        # Along a formula of a few levels or a few blocks, any profile fits the rows.
        is_free = self.takes_formulas and sample.design.blocks is None
        eligible = inputs[is_free & ~sample.design.stepped[inputs]]
        plan = plan_experts(partitioner, sample.X, y, inputs, eligible, bounds, hints)
        self.report(f"{len(_lay_out(partitioner.root)[1])} regimes proposed")
        return partitioner.root, plan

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
        settings, found = self.settings, []
        links = (
            search_links(X[:, inputs], y, bounds) if settings.searches_logs else None
        )
        for link in links or [NO_LINK]:
            output = LinkedOutput(y, link, bounds)
            found.append(Partitioner(X, output, inputs, rng, settings))
            found[-1].grow(plateaus, self.max_regimes)
        return min(found, key=lambda p: p.promise(p.root) * p.optimism(p.root))

    def _unsplit(
        self, sample: Sample, y: np.ndarray, transforms: Transforms
    ) -> _Candidate:
        rows = np.arange(len(y))
        expert, held_out = train_expert(
            sample, y, rows, transforms, self.fit_box, self.settings.tries_profiles
        )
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
            expert, own = train_expert(
                sample, y, rows, transforms, self.fit_box, self.settings.tries_profiles
            )
            predicted = expert.predict(X)
            predicted[rows] = inner[rows] = own
            held_out += path_chance(path, chances, len(y)) * predicted
            branches.append(Branch(expert, path))
            self.report(f"regime {len(branches)} fitted, on {len(rows)} rows")
        held_out, inner = y + (np.array([held_out, inner]) - y) * plan.optimism**0.5
        return _Candidate(branches, held_out, boundaries, inner)


def _is_worth_a_search(sample: Sample, base: BoxFit) -> bool:
    """Tell whether held-out errors can choose, and the base model leaves any error."""
    return bool(
        len(distinct_rows(sample.X)[0]) == len(sample.y)
        and sample.n_units >= _MIN_UNITS
        and not sample.design.is_one_at_a_time
        and np.nanmean(base.errors**2) >= _ACCURATE + 4 * sample.floor
    )


def _mixed(
    used: list[tuple[float, _Candidate]],
    plateaus: list[Plateau],
    root: Region | None,
    sample: Sample,
    y: np.ndarray,
) -> tuple[Mixture, float]:
    """Average some weighted candidates, and return the error on new runs too."""
    branches = tuple(b._replace(weight=float(w)) for w, c in used for b in c.branches)
    distribution, gates = JointDistribution(sample.marginals), used[-1][1].gates
    model = Mixture(distribution, branches, sample.offset, sample.scale, gates)
    bounds = bounds_of(plateaus)
    held_out = np.sum([w * c.held_out.clip(*bounds) for w, c in used], axis=0)
    inner = np.sum([w * c.known.clip(*bounds) for w, c in used], axis=0)
    model, held_out = with_plateaus(model, plateaus, root, sample, y, held_out)
    errors = (y - np.array([held_out, inner])) / sample.scale
    return model, with_misplacement(model, sample, *errors[:, np.isfinite(errors[0])])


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
