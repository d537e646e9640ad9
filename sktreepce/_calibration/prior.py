"""The distribution of the unknown inputs, as a density of their normal scores."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from .._distributions.joint import JointDistribution
from .._distributions.marginals import AtomicMarginal, Marginal
from .._distributions.sobol import normal_points
from .density import NormalMixture

# An input that is known through a sample is continuous if it has more values than this.
_FEW_LEVELS = 12
# Budget: the components that may describe a sample's copula.
_COUNTS = (2, 4, 8, 16, 32)


class Prior:
    """The model's distribution, with the known inputs integrated out.

    A sample is smoothed: a posterior may well be narrower than the gaps between rows.

    Attributes
    ----------
    columns : ndarray
        The unknown inputs that can vary. Each has a coordinate in ``Z``.
    """

    def __init__(
        self,
        distribution: JointDistribution,
        known: dict[int, np.ndarray],
        categorical: set[int],
    ) -> None:
        self.distribution, self.known = distribution, known
        marginals, dependence = distribution.marginals, distribution.dependence
        varying = [j for j, own in enumerate(marginals) if np.ptp(own.support)]
        self.columns = np.setdiff1d(varying, [*known]).astype(np.intp)
        is_sample = bool(dependence.n_rows)
        self._smoothed = {
            j: _smoothed_quantiles(marginals[j])
            for j in self.columns
            if j not in categorical and _is_fine(marginals[j], is_sample)
        }
        self._groups: list[tuple[np.ndarray, NormalMixture]] = []
        if dependence.correlation is not None:
            matrix = dependence.correlation[np.ix_(self.columns, self.columns)]
            own = np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)
            normal = np.zeros((1, len(own))), matrix[np.ix_(own, own)][None]
            self._groups += (
                [(own, NormalMixture.of([1.0], *normal))] if len(own) else []
            )
        for columns, ranks in dependence.samples:
            is_unknown = np.isin(columns, self.columns)
            if is_unknown.sum() > 1:
                own = np.searchsorted(self.columns, columns[is_unknown])
                self._groups.append((own, _smoothed_copula(ranks[:, is_unknown])))
        self._constraints = [
            own for own in dependence.constraints if {*own.columns.values()} - {*known}
        ]

    def is_discrete(self, j: int) -> bool:
        """Tell whether an input takes only some separate values."""
        marginal = self.distribution.marginals[j]
        return isinstance(marginal, AtomicMarginal) and j not in self._smoothed

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return scores, whatever the constraints."""
        Z = normal_points(count, len(self.columns), rng)
        for own, mixture in self._groups:
            Z[:, own] = mixture.draw(count, rng)
        return Z

    def log_density(self, Z: np.ndarray) -> np.ndarray:
        """Return it up to a constant; it is -inf where a constraint fails."""
        total = -np.sum(Z**2, axis=1) / 2
        for own, mixture in self._groups:
            total += mixture.log_density(Z[:, own]) + np.sum(Z[:, own] ** 2, axis=1) / 2
        if self._constraints:
            X = self.with_known(self.inputs(Z), self.known)
            flat = X.reshape(-1, X.shape[2])
            holds = [own(lambda j: flat[:, j]) for own in self._constraints]
            is_feasible = np.all(holds, axis=0).reshape(X.shape[:2]).all(axis=1)
            total[~is_feasible] = -np.inf
        return np.asarray(total)

    def inputs(self, Z: np.ndarray) -> np.ndarray:
        """Return whole rows of inputs, in which the known ones are still to be set."""
        marginals = self.distribution.marginals
        X = np.zeros((len(Z), len(marginals)))
        X += [own.support[0] if not np.ptp(own.support) else 0 for own in marginals]
        for j, z in zip(self.columns, Z.T, strict=True):
            own = self._smoothed.get(j)
            X[:, j] = own(ndtr(z)) if own else marginals[j].of_scores(z)
        return X

    @staticmethod
    def with_known(X: np.ndarray, known: dict[int, np.ndarray]) -> np.ndarray:
        """Return each point at each row of the known inputs, along a second axis."""
        X = np.repeat(X[:, None], max(map(len, known.values()), default=1), axis=1)
        for j, x in known.items():
            X[:, :, j] = x
        return X


def _is_fine(marginal: Marginal, is_sample: bool) -> bool:
    """Tell whether its atoms are a sample of a continuous input."""
    if not isinstance(marginal, AtomicMarginal):
        return False
    atoms = marginal.atoms
    is_count = not (atoms % 1).any() and np.median(np.diff(atoms)) == 1
    is_sample = is_sample or marginal.is_empirical
    return is_sample and len(atoms) > _FEW_LEVELS and not is_count


def _smoothed_quantiles(marginal: Marginal) -> PchipInterpolator:
    """Return a quantile function through the atoms."""
    x, weights = marginal.measure(-np.inf, np.inf)
    middles, knots = np.cumsum(weights) - weights / 2, np.arange(len(x))
    if getattr(marginal, "is_empirical", False):
        # The chance gaps between neighbouring runs would show in the posterior.
        even = (1 - np.cos(np.linspace(0, np.pi, 2 + int(len(x) ** 0.5)))) / 2
        knots = np.unique(np.round(even * (len(x) - 1)).astype(np.intp))
    return PchipInterpolator((middles[knots] - middles[0]) / np.ptp(middles), x[knots])


def _smoothed_copula(ranks: np.ndarray) -> NormalMixture:
    """Fit the scores of a sample; a third of its rows choose the number of parts."""
    Z = np.random.default_rng(0).permutation(ndtri((ranks + 0.5) / len(ranks)))
    return NormalMixture.best(Z[len(Z) // 3 :], Z[: len(Z) // 3], _COUNTS, 0)
