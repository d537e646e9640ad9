"""The type that every test problem has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from sklearn.utils import check_array, check_random_state, check_scalar

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Problem:
    """A function of independent random inputs, and what is known of it exactly.

    Calling a problem on a table of inputs evaluates the function.

    Attributes
    ----------
    name : str
        Name of the problem.
    function : callable
        Maps a float array of shape (n_samples, n_features) to the outputs.
    feature_names : list of str
        Names of the inputs, in column order.
    distributions : list of frozen SciPy distributions
        Distribution of each input, in the form that an estimator's `distributions`
        takes.
    first_order, total_order : ndarray of shape (n_features,) or None
        Sobol' indices, or None where no closed form is known.
    mean, variance : float or None
        Moments of the output, or None where no closed form is known.

    Examples
    --------
    >>> from sktreepce.datasets import step
    >>> step()([[0.2], [0.9]])
    array([0., 1.])
    """

    name: str
    function: Callable[[Array], Array] = field(repr=False)
    feature_names: list[str]
    distributions: list[Any] = field(repr=False)
    first_order: Array | None = None
    total_order: Array | None = None
    mean: float | None = None
    variance: float | None = None

    def __call__(self, X: ArrayLike) -> Array:
        """Evaluate the function.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with columns in the order of `feature_names`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Outputs.
        """
        points = check_array(X, dtype=np.float64, input_name="X")
        if points.shape[1] != len(self.feature_names):
            raise ValueError(
                f"X has {points.shape[1]} columns, but {self.name} takes "
                f"{len(self.feature_names)}: {', '.join(self.feature_names)}."
            )
        return self.function(points)

    def sample(
        self, n_samples: int, random_state: int | np.random.RandomState | None = None
    ) -> tuple[Array, Array]:
        """Draw independent rows from the input distributions and evaluate the function.

        Parameters
        ----------
        n_samples : int
            Number of rows.
        random_state : int, RandomState instance or None, default=None
            Pass an int for a reproducible sample.

        Returns
        -------
        X : ndarray of shape (n_samples, n_features)
            Inputs.
        y : ndarray of shape (n_samples,)
            Outputs.
        """
        check_scalar(n_samples, "n_samples", Integral, min_val=1)
        rng = check_random_state(random_state)
        columns = [
            marginal.rvs(n_samples, random_state=rng) for marginal in self.distributions
        ]
        X = np.column_stack(columns).astype(np.float64)
        return X, self(X)


def uniform_problem(
    name: str,
    function: Callable[[Array], Array],
    ranges: Mapping[str, tuple[float, float]],
    **known: Any,
) -> Problem:
    """Build a problem whose named inputs are uniform on (low, high) ranges."""
    marginals = [stats.uniform(low, high - low) for low, high in ranges.values()]
    return Problem(name, function, list(ranges), marginals, **known)


def cube(d: int, low: float = 0.0, high: float = 1.0) -> dict[str, tuple[float, float]]:
    """Give one range to each of the inputs x1 to xd."""
    return {f"x{i + 1}": (low, high) for i in range(d)}
