"""A group of inputs that depend on one another, and on no other input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from .marginals import Marginal


class Copula(ABC):
    """The joint distribution of some inputs' normal scores ``Z``.

    Arrays have a last axis over the group's own ``columns``.

    Attributes
    ----------
    factor : ndarray
        The lower Cholesky factor of the scores' correlation matrix.
    chunk_size : int
        The rows that should share a set of kept inputs, since each set has a cost.
    row_cost : int
        The time that `blend` takes for a row, counted in a model's terms.
    """

    factor: np.ndarray
    chunk_size: int
    row_cost: int

    def __init__(self, columns: np.ndarray, marginals: Sequence[Marginal]) -> None:
        self.columns, self.marginals = columns, [marginals[j] for j in columns]

    def values(self, Z: np.ndarray) -> np.ndarray:
        """Return the inputs with these scores."""
        pairs = zip(self.marginals, Z.reshape(-1, Z.shape[-1]).T, strict=True)
        return np.column_stack([m.of_scores(z) for m, z in pairs]).reshape(Z.shape)

    @abstractmethod
    def correlated(self, U: np.ndarray) -> np.ndarray:
        """Turn independent standard normal numbers into scores."""

    def whitened(self, Z: np.ndarray) -> np.ndarray:
        """Undo `correlated`: exactly for a Gaussian copula, and otherwise roughly."""
        return np.asarray(solve_triangular(self.factor, Z.T, lower=True).T)

    @property
    def mass(self) -> float:
        """The share of `correlated` points that the constraints leave."""
        return 1.0

    def sample(self, U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return `correlated` scores, drawn again wherever they break a constraint."""
        return self.correlated(U)

    @abstractmethod
    def blend(
        self, a: np.ndarray, b: np.ndarray, kept: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Keep some inputs of the points ``a``, and draw the others given those.

        ``a`` and the independent points ``b`` are indexed by chunk, row and input.
        ``kept`` flags some but not all of the inputs, for each chunk.
        """

    def given(
        self, k: int, a: np.ndarray, b: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Blend rows that keep input ``k``, for a mean at each of its values."""
        kept = np.arange(len(self.columns)) == k
        return np.asarray(self.blend(a[None], b[None], kept[None], rng)[0])


def regressions(
    correlation: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse correlation of each row's kept inputs, and slopes on them.

    Both have zeros in the rows of the other inputs.
    """
    pairs = kept[:, :, None] & kept[:, None, :]
    precision = np.linalg.inv(np.where(pairs, correlation, np.eye(len(correlation))))
    precision *= pairs
    return precision, precision @ correlation
