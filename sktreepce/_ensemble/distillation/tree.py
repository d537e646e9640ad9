"""Follow oblique and curved boundaries with a tree of many small boxes.

A few hundred runs cannot place that many boxes, but they can place a smooth boundary.
So networks learn the runs, and the tree learns the networks, from as many points as it
needs. The networks are then thrown away.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._laws.laws import AtomicLaw
from ..._model.expansion import Expansion, truncated
from ..._polynomials.basis import Basis
from ..._polynomials.truncation import Truncation
from ..._runtime.parallel import run_tasks
from ..._solvers.design import Design
from ..._solvers.folds import Fold
from ..._solvers.full_basis import TextbookLeastSquares
from ..._solvers.local import LocalFitter
from ..._solvers.sample import Sample
from ..._tree.criteria import TrainingError
from ..._tree.grower import StoppingRules, TreeGrower
from ..._tree.node import Node
from ..._tree.splitter import SplitRules, Splitter
from .network import Network, train_network

# Budget: the rows of a network; the points that the tree learns from, and the
# quantiles of an input that they are drawn from.
_MAX_TRAINING_ROWS, _N_POINTS, _N_LEVELS = 5000, 24_000, 4096
# Tuned: the share of one network's squared error that averaging four removes.
_AVERAGING_GAIN = 0.25
# Budget: the tree's size, and its candidate thresholds over all inputs.
_MAX_LEAVES, _MAX_TERMS, _N_THRESHOLDS = 120, 1500, 127
# Budget: the inputs that matter most are split and get degree 2; lesser ones a slope.
_MAX_MAIN_INPUTS, _MAIN_SHARE, _MINOR_SHARE = 6, 2e-3, 2e-4
# Budget: terms are dropped while they add less than this share to the networks' error.
_DROPPED_SHARE = 0.01


class Teacher:
    """The average of one network per fold, and their held-out ``errors``."""

    def __init__(
        self,
        sample: Sample,
        folds: Sequence[Fold],
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> None:
        self._laws = sample.laws
        warped = self._warped(sample.X)
        self._centre = warped.mean(axis=0)
        self._spread = np.where(np.ptp(warped, axis=0) > 0, warped.std(axis=0), np.inf)
        Z, y = self._standardised(sample.X), sample.y
        tasks = []
        for fold in folds:
            rows = rng.permutation(fold.train)[:_MAX_TRAINING_ROWS]
            tasks.append((Z[rows], y[rows], int(rng.integers(2**31))))
        self._networks: list[Network] = list(
            run_tasks(train_network, tasks, n_jobs, prefer="processes")
        )
        self.errors = np.empty(len(y))
        for network, (_, test) in zip(self._networks, folds, strict=True):
            self.errors[test] = y[test] - network.layers(Z[test])[-1]
        # The errors are single networks'; their average does better.
        self.correction = -_AVERAGING_GAIN * self.errors**2

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Predict the standardised output."""
        Z = self._standardised(X)
        return np.mean([network.layers(Z)[-1] for network in self._networks], axis=0)

    def _warped(self, X: np.ndarray) -> np.ndarray:
        pairs = zip(self._laws, X.T, strict=True)
        return np.column_stack([law.warp.forward(x) for law, x in pairs])

    def _standardised(self, X: np.ndarray) -> np.ndarray:
        return (self._warped(X) - self._centre) / self._spread


def distil(
    sample: Sample, teacher: Teacher, rng: np.random.Generator
) -> list[Expansion]:
    """Return the leaves of a Tree-PCE fitted to the teacher under the input laws."""
    # The empirical law of a stepped input has no mass where new runs will fall.
    laws = tuple(
        AtomicLaw.from_sample(sample.between_rows(j)).warped(law.warp)
        if sample.design.stepped[j] and isinstance(law, AtomicLaw)
        else law
        for j, law in enumerate(sample.laws)
    )
    sample = replace(sample, laws=laws, design=Design.independent(len(laws)))
    levels = (np.arange(_N_LEVELS) + 0.5) / _N_LEVELS
    X = np.column_stack([rng.choice(law.ppf(levels), _N_POINTS) for law in sample.laws])
    y, d = teacher(X), len(sample.laws)
    shares = _total_shares(teacher, X[:2000], X[2000:4000])
    main = np.argsort(-shares, kind="stable")[:_MAX_MAIN_INPUTS]
    main = main[(shares[main] > _MAIN_SHARE) | (main == main[0])]
    weights = np.where(shares > _MINOR_SHARE, 2.0, 3.0)
    weights[main] = 1.0
    truncation = Truncation(tuple(weights.tolist()), 1.0, d)
    # Fewer inputs can afford a finer mesh.
    meshes = tuple(
        law.cut_points(max(_N_THRESHOLDS // len(main), 15) * (j in main))
        for j, law in enumerate(sample.laws)
    )
    fitter = LocalFitter(
        replace(sample, X=X, y=y), TextbookLeastSquares(2, truncation, with_loo=False)
    )
    rules = SplitRules(meshes, False, TrainingError(), 3 * len(truncation.indices(2)))
    stopping = StoppingRules(2, 1e-3, _MAX_LEAVES, np.inf)
    grower = TreeGrower(Splitter(fitter, rules), stopping)
    grower.grow(lambda _: None)
    leaves = [node for node in grower.root.walk() if node.split is None]
    return _slimmed(leaves, X, _DROPPED_SHARE * float(np.mean(teacher.errors**2)))


def _total_shares(
    function: Callable[[np.ndarray], np.ndarray], X: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Estimate each input's total variance, by redrawing it alone (Jansen)."""
    values, inputs = function(X), np.arange(X.shape[1])
    moved = np.array([function(np.where(inputs == j, other, X)) for j in inputs])
    return np.mean((moved - values) ** 2, axis=1) / 2


def _slimmed(leaves: list[Node], X: np.ndarray, allowance: float) -> list[Expansion]:
    """Drop the lightest terms, and hold the polynomials flat beyond the points."""
    weights = [leaf.fit.expansion.coef**2 * len(leaf.rows) / len(X) for leaf in leaves]
    ranked = np.sort(np.concatenate(weights))
    n_dropped = max(
        int(np.searchsorted(np.cumsum(ranked), allowance)), len(ranked) - _MAX_TERMS
    )
    least = ranked[min(n_dropped, len(ranked) - 1)]
    ranges = list(zip(X.min(axis=0).tolist(), X.max(axis=0).tolist(), strict=True))
    slim = []
    shared: dict[tuple, Basis] = {}
    for leaf, weight in zip(leaves, weights, strict=True):
        full = leaf.fit.expansion
        kept = (weight >= least) | ~full.alphas.any(axis=1)
        bases = truncated(full.bases, full.alphas[kept])
        # Leaves share equal bases, which keeps the sensitivity engine's tables small.
        bases = tuple(
            shared.setdefault(
                (j, basis.interval, basis.n_functions),
                replace(basis, trusted=ranges[j]),
            )
            for j, basis in enumerate(bases)
        )
        slim.append(Expansion(bases, full.alphas[kept], full.coef[kept]))
    return slim
