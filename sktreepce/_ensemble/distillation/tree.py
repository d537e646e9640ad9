"""Follow oblique and curved boundaries with a tree of many small boxes.

A few hundred runs cannot place that many boxes, but they can place a smooth boundary.
So networks learn the runs, and the tree learns the networks, from as many points as it
needs. The networks are then thrown away.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._data.design import Design
from ..._data.folds import Fold
from ..._data.sample import Sample
from ..._data.weights import weights_of, whitened
from ..._distributions.marginals import AtomicMarginal
from ..._model.evaluation import Evaluator
from ..._model.expansion import Expansion, TensorBasis, truncated
from ..._model.network import Committee
from ..._polynomials.basis import Basis
from ..._polynomials.truncation import Truncation
from ..._runtime.parallel import run_tasks
from ..._solvers.full_basis import TextbookLeastSquares
from ..._solvers.local import LocalFitter
from ..._tree.criteria import TrainingError
from ..._tree.grower import StoppingRules, TreeGrower
from ..._tree.node import Node
from ..._tree.splitter import SplitRules, Splitter
from ..stacking import Part, coefficients, excess_scatter
from .network import train_network

# Budget: the rows of a network; the points that the tree learns from, and the
# quantiles of an input that they are drawn from.
_MAX_TRAINING_ROWS, _N_POINTS, _N_LEVELS = 5000, 24_000, 4096
# Tuned: the share of the squared error that averaging over the folds removes.
_AVERAGING_GAIN = 0.25
# Budget: the tree's size, and its candidate thresholds over all inputs.
_MAX_LEAVES, _MAX_TERMS, _N_THRESHOLDS = 120, 1500, 127
# Budget: the inputs that matter most are split and get degree 2; lesser ones a slope.
_MAX_MAIN_INPUTS, _MAIN_SHARE, _MINOR_SHARE = 6, 2e-3, 2e-4
# Budget: terms are dropped while they add less than this share to the networks' error.
_DROPPED_SHARE = 0.01


class Teacher:
    """A ``committee`` of one network per fold, and their whitened held-out ``errors``.

    The ``outputs`` are columns, whose variances add up to about 1.
    """

    def __init__(
        self,
        sample: Sample,
        outputs: np.ndarray,
        folds: Sequence[Fold],
        rng: np.random.Generator,
        n_jobs: int | None,
        width: int,
    ) -> None:
        self.committee = Committee.for_inputs(sample.marginals, sample.X)
        self._X, self._outputs, self._width = sample.X, outputs, width
        self._rng, self._n_jobs, self._weights = rng, n_jobs, sample.weights
        self._moments = np.zeros((3, *outputs.shape))
        self.train(folds)

    def train(self, folds: Sequence[Fold]) -> None:
        """Add a network for each fold."""
        Z, y, rng = self.committee.standardised(self._X), self._outputs, self._rng
        tasks = []
        for fold in folds:
            rows = rng.permutation(fold.train)[:_MAX_TRAINING_ROWS]
            weights, seed = weights_of(self._weights, rows), int(rng.integers(2**31))
            tasks.append((Z[rows], y[rows], weights, seed, self._width))
        new = tuple(run_tasks(train_network, tasks, self._n_jobs, prefer="processes"))
        for network, (_, test) in zip(new, folds, strict=True):
            errors = y[test] - network.layers(Z[test])[-1]
            errors = whitened(errors, weights_of(self._weights, test))
            self._moments[:, test] += errors, errors**2, np.ones(errors.shape)
        networks, (sums, squares, counts) = self.committee.networks + new, self._moments
        self.committee = self.committee._replace(networks=networks)
        self.errors, self._fitted = sums / counts, self.committee(self._X)
        # The errors are those of a few networks; the average of all does better.
        excess = excess_scatter(sums, squares, counts, len(networks))
        self._correction = -_AVERAGING_GAIN * self.errors**2 - excess

    def part(
        self, k: int, expansions: list[Expansion] | None = None, scale: float = 1.0
    ) -> Part:
        """Return output ``k``, over ``scale``, as a part of a stack.

        A copy in ``expansions`` adds the error of copying. With none, the part only
        tells what a perfect one would be worth.
        """
        errors, correction = self.errors[:, k], self._correction[:, k] / scale**2
        if expansions is None:
            return Part([], np.empty(0), errors / scale, correction)
        fitted, copied = self._fitted[:, k], Evaluator(expansions)(self._X)
        errors = errors + whitened(fitted - copied, self._weights)
        scaled = [replace(e, coef=e.coef / scale) for e in expansions]
        return Part(scaled, coefficients(scaled)[None], errors / scale, correction)


def distil(
    sample: Sample, teacher: Teacher, rng: np.random.Generator, size: int
) -> list[list[Expansion]]:
    """Return, for each output, the leaves of a Tree-PCE fitted to the teacher.

    The outputs share one tree, of ``size`` times the usual budget, which is grown on
    their sum under the input distributions.
    """
    # The empirical distribution of a stepped input has no mass where new runs will
    # fall.
    marginals = tuple(
        AtomicMarginal.from_sample(sample.between_rows(j)).warped(marginal.warp)
        if sample.design.stepped[j] and isinstance(marginal, AtomicMarginal)
        else marginal
        for j, marginal in enumerate(sample.marginals)
    )
    sample = replace(
        sample,
        marginals=marginals,
        design=Design.independent(len(marginals)),
        weights=None,
    )
    levels = (np.arange(_N_LEVELS) + 0.5) / _N_LEVELS
    X = np.column_stack(
        [rng.choice(w.ppf(levels), size * _N_POINTS) for w in marginals]
    )
    outputs, d = teacher.committee(X), len(marginals)
    shares = _total_shares(teacher.committee, X[:2000], X[2000:4000])
    main = np.argsort(-shares, kind="stable")[:_MAX_MAIN_INPUTS]
    main = main[(shares[main] > _MAIN_SHARE) | (main == main[0])]
    weights = np.where(shares > _MINOR_SHARE, 2.0, 3.0)
    weights[main] = 1.0
    truncation = Truncation(tuple(weights.tolist()), 1.0, d)
    # Fewer inputs can afford a finer mesh.
    meshes = tuple(
        marginal.cut_points(max(_N_THRESHOLDS // len(main), 15) * (j in main))
        for j, marginal in enumerate(sample.marginals)
    )
    solver = TextbookLeastSquares(2, truncation, with_loo=False)
    fitter = LocalFitter(replace(sample, X=X, y=outputs.sum(axis=1)), solver)
    rules = SplitRules(meshes, False, TrainingError(), 3 * len(truncation.indices(2)))
    stopping = StoppingRules(2, 1e-3, size * _MAX_LEAVES, np.inf)
    grower = TreeGrower(Splitter(fitter, rules), stopping)
    grower.grow(lambda _: None)
    leaves = [node for node in grower.root.walk() if node.split is None]
    allowance = _DROPPED_SHARE * float(np.mean(teacher.errors**2))
    return _slimmed(leaves, X, outputs, allowance, size * _MAX_TERMS)


def _total_shares(function: Committee, X: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Estimate each input's total variance, by redrawing it alone (Jansen)."""
    values, inputs = function(X), np.arange(X.shape[1])
    moved = np.array([function(np.where(inputs == j, other, X)) for j in inputs])
    return np.mean((moved - values) ** 2, axis=1).sum(axis=1) / 2


def _slimmed(
    leaves: list[Node],
    X: np.ndarray,
    outputs: np.ndarray,
    allowance: float,
    max_terms: int,
) -> list[list[Expansion]]:
    """Fit each output, drop its lightest terms, and hold it flat beyond the points."""
    coefs, weights = [], []
    for leaf in leaves:
        bases, alphas = leaf.fit.expansion.bases, leaf.fit.expansion.alphas
        design = TensorBasis.of_terms(bases, alphas).design(X[leaf.rows], alphas)
        coefs.append(np.linalg.lstsq(design, outputs[leaf.rows], rcond=1e-10)[0])
        weights.append(coefs[-1] ** 2 * len(leaf.rows) / len(X))
    ranked = np.sort(np.vstack(weights), axis=0)
    n_dropped = np.sum(np.cumsum(ranked, axis=0) < allowance, axis=0)
    n_dropped = np.maximum(n_dropped, len(ranked) - max_terms).clip(0, len(ranked) - 1)
    least = np.take_along_axis(ranked, n_dropped[None], axis=0)
    ranges = list(zip(X.min(axis=0).tolist(), X.max(axis=0).tolist(), strict=True))
    slim: list[list[Expansion]] = [[] for _ in outputs.T]
    shared: dict[tuple, Basis] = {}
    for leaf, coef, weight in zip(leaves, coefs, weights, strict=True):
        full = leaf.fit.expansion
        kept = (weight >= least) | ~full.alphas.any(axis=1, keepdims=True)
        bases = truncated(full.bases, full.alphas[kept.any(axis=1)])
        # Leaves share equal bases, which keeps the sensitivity engine's tables small.
        bases = tuple(
            shared.setdefault(
                (j, basis.interval, basis.n_functions),
                replace(basis, trusted=ranges[j]),
            )
            for j, basis in enumerate(bases)
        )
        for own, terms, values in zip(slim, kept.T, coef.T, strict=True):
            own.append(Expansion(bases, full.alphas[terms], values[terms]))
    return slim
