"""Fit the candidates of a regime model, and keep those that beat its base model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.design import distinct_rows
from .._data.folds import Fold, inner_folds
from .._data.plateaus import find_plateaus
from .._data.sample import BoxFit, Draft, Sample
from .._model.boundary import Boundary
from .._model.link import NO_LINK, Link
from .._model.mixture import Branch, Mixture, Path, Regimes, path_chance
from .._model.plateau import bounds_of
from .axes import leading_directions
from .candidates import Candidate, Runs, as_model, average
from .census import report_regimes
from .experts import FitBox, train_expert, train_process
from .partition import MIN_REGIME_ROWS, Partitioner, Region
from .planning import Plan, plan_experts
from .projection_pursuit import Direction
from .settings import RegimeSettings
from .transforms import LinkedOutput, Transforms, search_links

# Tuned: with fewer runs, held-out errors cannot choose among so many candidates.
_MIN_UNITS = 20
# A smaller relative error moves no index by 1e-4, and exact indices are worth more.
_ACCURATE = 1e-9
# Budget: the rivals seldom reach a smaller one.
_SMOOTH = 1e-6


class Assembly(NamedTuple):
    """A model, and its held-out error over the output's variance.

    ``boxes`` is the model without its rivals. It has the thresholds and the
    ``regimes``, however little weight it gets.
    """

    model: Mixture
    boxes: Mixture
    regimes: Regimes
    error: float


@dataclass(frozen=True)
class Assembler:
    """Builds a `Mixture` around a base model.

    Attributes
    ----------
    fit_box : callable
        Fits an expert's box model.
    takes_formulas : bool
        Whether that model accepts more inputs than the table has.
    tree, has_process
        The rivals of the box models: what fits one tree, and whether a radial process
        is fitted.
    max_regimes, seed, report, settings
        The most regimes, the seed of the searches, where progress is told, and what is
        searched for and kept.
    """

    fit_box: FitBox
    takes_formulas: bool
    tree: Callable[[Sample], Draft] | None
    has_process: bool
    max_regimes: int
    seed: int
    report: Callable[[str], None]
    settings: RegimeSettings

    def build(self, whole: Sample, y: np.ndarray, draft: Draft) -> Assembly:
        """Improve on a fit of ``whole``, whose output is ``y`` in the user's units."""
        sample, rule = whole.without_repeats(), self.settings.rule
        plateaus = find_plateaus(whole, y) if self.settings.finds_plateaus else []
        means = whole.averaged(y)
        runs = Runs(sample, means, bounds_of(plateaus))
        base, root, plan, rivals = draft.fit, None, None, list[Candidate | None]()
        candidates = [Candidate.of_base(base, means)]
        if _is_worth_a_search(sample, base):
            rng = np.random.default_rng(self.seed)
            inputs, hints = leading_directions(sample, base.model)
            root, plan = self._search(runs, inputs, hints, rng)
            transforms = plan.transforms[root]
            if not (plan.is_real or transforms.is_plain):
                candidates.append(self._unsplit(sample, means, transforms))
            least = runs.least_error(candidates) * len(means)
            if plan.is_real or rule.screen(plan.split_error, plan.whole_error, least):
                folds = inner_folds(sample, rng)
                candidates.append(self._split(sample, means, root, plan, folds))
            is_rough = runs.least_error(candidates) > _SMOOTH
            if is_rough and self.tree and not plan.is_real:
                rivals.append(self._tree(runs, self.tree(sample), candidates))
            if is_rough and self.has_process:
                link = transforms.link
                rivals.append(self._process(runs, base, inputs, link, candidates, rng))

        has_regimes = bool(candidates[-1].gates)
        if rule.contends(runs.errors(candidates), has_regimes):
            candidates[0] = Candidate.of_base(base := draft.finish(), means)
        weights = rule.weights(runs.errors(candidates), has_regimes)
        chosen = boxed = average(weights, candidates, runs.bounds)
        for rival in filter(None, rivals):
            is_base = weights[0] == 1 and len(chosen.branches) == 1
            inner = runs.least_error([Candidate([], chosen.known)])
            shares = rule.with_rival(runs.errors([chosen, rival]), inner, is_base)
            chosen = average(shares, [chosen, rival], runs.bounds)
        model, error = as_model(chosen, plateaus, root, sample, means)
        if model.plain_model is base.model:
            # The base model's own figure allows for more than its held-out errors.
            own = np.nanmean(sample.whiten(base.errors) ** 2)
            error = base.error * (error / own if plateaus and root else 1.0)
        self.report(f"held-out error {error:.2g}, from {base.error:.2g}")

        boxes = replace(model, branches=tuple(boxed.branches), gates=boxed.gates)
        regimes, fronts = Regimes(), tuple[Direction, ...]()
        if root and plan:
            gates, leaves = _lay_out(root if boxes.gates else _plateaus_only(root))
            regimes = Regimes(tuple(gate.formula for gate in gates), tuple(leaves))
            if self.max_regimes > 1 and not (root.is_given or weights[0] == 1):
                fronts = plan.transforms[root].directions
        regimes = report_regimes(boxes, regimes, fronts, whole, y)
        return Assembly(model, boxes, regimes, float(error))

    def _search(
        self,
        runs: Runs,
        inputs: np.ndarray,
        hints: list[np.ndarray],
        rng: np.random.Generator,
    ) -> tuple[Region, Plan]:
        """Find the regimes, and the transforms of each and of the whole."""
        sample, y, bounds = runs
        partitioner = self._partition(sample, y, inputs, bounds, rng)
        # Along a formula of a few levels or a few blocks, any profile fits the rows.
        is_free = self.takes_formulas and sample.design.blocks is None
        eligible = inputs[is_free & ~sample.design.stepped[inputs]]
        plan = plan_experts(partitioner, sample, y, inputs, eligible, bounds, hints)
        self.report(f"{len(_lay_out(partitioner.root)[1])} regimes proposed")
        return partitioner.root, plan

    def _tree(
        self, runs: Runs, draft: Draft, others: list[Candidate]
    ) -> Candidate | None:
        """Cross-validate one tree, if it expects to beat the others by far."""
        self.report(f"one tree fitted; held-out error {draft.fit.error:.2g}")
        if not self.settings.rule.is_ahead(draft.fit.error, runs.least_error(others)):
            return None
        return Candidate.of_base(draft.finish(), runs.y)

    def _process(
        self,
        runs: Runs,
        base: BoxFit,
        inputs: np.ndarray,
        link: Link,
        others: list[Candidate],
        rng: np.random.Generator,
    ) -> Candidate | None:
        """Fit the radial process, in the variables that the others found simplest."""

        def is_hopeless(held_out: np.ndarray) -> bool:
            errors = runs.errors([*others, Candidate([], held_out)])
            return self.settings.rule.is_outclassed(errors)

        sample = replace(runs.sample, marginals=base.model.marginals)
        found = train_process(sample, runs.y, inputs, link, is_hopeless, rng)
        self.report(f"radial process {'fitted' if found else 'outclassed'}")
        return found and Candidate([Branch(found.expert)], found.held_out)

    def _partition(
        self,
        sample: Sample,
        y: np.ndarray,
        inputs: np.ndarray,
        bounds: tuple[float, float],
        rng: np.random.Generator,
    ) -> Partitioner:
        """Search the output, and perhaps its log, and keep the better tree."""
        plateaus = [y == end for end in bounds if np.sum(y == end) >= MIN_REGIME_ROWS]
        X, weights, settings, found = sample.X, sample.weights, self.settings, []
        links = settings.searches_logs and search_links(
            X[:, inputs], y, weights, bounds
        )
        for link in links or [NO_LINK]:
            output = LinkedOutput(y, weights, link, bounds)
            found.append(Partitioner(X, output, inputs, rng, settings))
            found[-1].grow(plateaus, self.max_regimes)
        return min(found, key=lambda p: p.promise(p.root) * p.optimism(p.root))

    def _unsplit(
        self, sample: Sample, y: np.ndarray, transforms: Transforms
    ) -> Candidate:
        rows = np.arange(len(y))
        expert, held_out = train_expert(
            sample, y, rows, transforms, self.fit_box, self.settings.tries_profiles
        )
        self.report("transformed output fitted")
        return Candidate([Branch(expert)], held_out)

    def _split(
        self, sample: Sample, y: np.ndarray, root: Region, plan: Plan, folds: list[Fold]
    ) -> Candidate:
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
        return Candidate(branches, held_out, boundaries, inner)


def _is_worth_a_search(sample: Sample, base: BoxFit) -> bool:
    """Tell whether held-out errors can choose, and the base model leaves any error."""
    return bool(
        len(distinct_rows(sample.X)[0]) == len(sample.y)
        and sample.n_units >= _MIN_UNITS
        and not sample.design.is_one_at_a_time
        and np.nanmean(base.errors**2) >= _ACCURATE + 4 * sample.floor
    )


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
