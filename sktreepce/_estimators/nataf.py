"""Map dependent inputs to independent normal ones, through a Gaussian copula."""

from typing import Any, Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from .._distributions.declaration import as_declaration
from .._distributions.marginals import AtomicMarginal, ContinuousMarginal, Marginal
from .._runtime.quiet import allowing_underflow, holding_filters
from .._saving.state import SavingMixin
from .._validation.data import check_inputs, feature_names
from .._validation.dependence import REDUNDANT, check_correlation, resolve_dependence
from .._validation.distributions import entries_of_fit, resolve_marginals

# A declared distribution, or a table with a row of values and a row of their normal
# scores.
_Column = Marginal | np.ndarray

# A value on a bound of its distribution would have an infinite score.
_MAX_SCORE = 6.0
_TABLE_STEPS = 64


class NatafTransformer(
    SavingMixin, OneToOneFeatureMixin, TransformerMixin, BaseEstimator
):
    """Turn inputs with a Gaussian copula into independent standard normal ones.

    Input ``j`` becomes its normal score ``z[j] = Phi^-1(F_j(x[j]))``, and the output is
    ``L^-1 z``, where ``L`` is the lower Cholesky factor of the copula's correlation
    matrix. Output ``j`` keeps the name of input ``j``, and is the part of it that the
    inputs *before* it do not explain: the result depends on the order of the columns.

    Parameters
    ----------
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, in order or by column name: a SciPy
        distribution, ``(low, high)`` for a uniform one, or None to estimate it by a
        smooth curve through the column's quantiles. An `InputDistribution` also gives
        the correlation.
    correlation : array-like of shape (n_features, n_features), default=None
        The Pearson correlation matrix **of the normal scores**, which is the parameter
        of the Gaussian copula. It is that of the inputs themselves only if they are
        normal; a Spearman correlation ``r`` corresponds to ``2 sin(pi r / 6)``. It must
        be positive definite and in column order. None estimates it from the scores.

    Attributes
    ----------
    correlation_ : ndarray of shape (n_features, n_features)
        The given or estimated correlation of the normal scores.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    Notes
    -----
    Scores of a declared distribution stop at ±6. Those of an estimated distribution
    continue in a straight line beyond the training range. An input that is constant, or
    whose score follows from the earlier ones, gives a column of zeros.

    Tied values share the score of the middle of their probability, so the outputs of
    discrete inputs are only roughly independent and normal.

    Examples
    --------
    >>> import numpy as np
    >>> from sktreepce import NatafTransformer
    >>> rng = np.random.default_rng(0)
    >>> X = np.exp(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 5000))
    >>> nataf = NatafTransformer().fit(X)
    >>> nataf.correlation_.round(1)
    array([[1. , 0.8],
           [0.8, 1. ]])
    >>> Z = nataf.transform(X)
    >>> np.allclose(np.corrcoef(Z.T), np.eye(2))
    True
    >>> np.allclose(nataf.inverse_transform(Z), X)
    True
    """

    _marginals: tuple[_Column, ...]
    correlation_: np.ndarray

    def __init__(self, distributions: Any = None, correlation: Any = None) -> None:
        self.distributions = distributions
        self.correlation = correlation

    @allowing_underflow
    def fit(self, X: Any, y: Any = None) -> Self:
        """Set the marginals and the copula. If this fails, nothing is changed.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            A sample of the inputs.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        draft = object.__new__(type(self))
        draft.__dict__ = dict(self.__dict__)
        X = check_inputs(draft, X, reset=True)
        names = feature_names(draft)
        declared = as_declaration(self.distributions)
        stated, constraints, samples, _ = resolve_dependence(declared, names, {})
        if constraints or samples or not (stated is None or self.correlation is None):
            raise ValueError(
                "NatafTransformer takes one Gaussian copula, and no constraint. Give "
                "this distribution to the regressor itself, which needs no transformer."
            )
        entries = entries_of_fit(declared, names)
        marginals, X = resolve_marginals(entries, X, names)
        draft._marginals = tuple(
            _score_table(column) if entry is None else marginal
            for entry, marginal, column in zip(entries, marginals, X.T, strict=True)
        )
        if stated is not None:
            draft.correlation_ = stated
        elif self.correlation is None:
            draft.correlation_ = _estimate_correlation(draft._scores(X))
        else:
            draft.correlation_ = check_correlation(self.correlation, names)
        self.__dict__ = draft.__dict__
        return self

    @allowing_underflow
    def transform(self, X: Any) -> np.ndarray:
        """Map inputs to independent standard normal ones.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The independent inputs.
        """
        check_is_fitted(self)
        scores = self._scores(check_inputs(self, X, reset=False))
        factor = _cholesky(self.correlation_)
        own = np.flatnonzero(np.diag(factor))
        independent = np.zeros_like(scores)
        independent[:, own] = solve_triangular(
            factor[np.ix_(own, own)], scores[:, own].T, lower=True
        ).T
        return independent

    @allowing_underflow
    def inverse_transform(self, X: Any) -> np.ndarray:
        """Map independent standard normal inputs back to the original ones.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Outputs of `transform`, or new standard normal draws.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Inputs in their own units.
        """
        check_is_fitted(self)
        if hasattr(X, "columns") and hasattr(self, "feature_names_in_"):
            X = check_inputs(self, X, reset=False)
        with holding_filters():
            X = check_array(X, dtype=np.float64, input_name="X")
        if X.shape[1] != len(self._marginals):
            raise ValueError(
                f"X has {X.shape[1]} features, but NatafTransformer is expecting "
                f"{len(self._marginals)} features as input."
            )
        scores = _cholesky(self.correlation_) @ X.T
        return np.column_stack(list(map(_from_scores, self._marginals, scores)))

    def _scores(self, X: np.ndarray) -> np.ndarray:
        return np.column_stack(list(map(_to_scores, self._marginals, X.T)))


def _middle_levels(weights: np.ndarray) -> np.ndarray:
    """Return the probability below each atom, plus half of its own."""
    return np.cumsum(weights) - weights / 2


def _score_table(column: np.ndarray) -> np.ndarray:
    """Tabulate a smooth increasing curve through a few of a column's quantiles.

    The empirical distribution function itself is rough, and would make a smooth
    simulator rough in the new inputs.
    """
    values, counts = np.unique(column, return_counts=True)
    if len(values) == 1:
        return np.array([values, [0.0]])
    scores = ndtri(_middle_levels(counts / len(column)))
    # The few most extreme values are too erratic to steer the curve.
    inner = ndtri(min(5 / len(column), 0.25))
    wanted = np.linspace(inner, -inner, int(len(column) ** (1 / 3)))
    nearest = np.rint(np.interp(wanted, scores, np.arange(len(values)))).astype(int)
    knots = np.unique([0, *nearest, len(values) - 1])
    steps = np.arange((len(knots) - 1) * _TABLE_STEPS + 1) / _TABLE_STEPS
    z = np.interp(steps, np.arange(len(knots)), scores[knots])
    width = values[-1] - values[0]
    x = PchipInterpolator(scores[knots], (values[knots] - values[0]) / width)(z)
    x, distinct = np.unique(values[0] + width * x, return_index=True)
    seen = np.interp(column, x, z[distinct])
    return np.array([x, (z[distinct] - seen.mean()) / seen.std()])


def _follow(points: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Interpolate in a table, and go on beyond it with the table's mean slope."""
    beyond = points - np.clip(points, source[0], source[-1])
    slope = np.ptp(target) / (np.ptp(source) or 1.0)
    return np.interp(points, source, target) + slope * beyond


def _to_scores(marginal: _Column, x: np.ndarray) -> np.ndarray:
    if isinstance(marginal, np.ndarray):
        return _follow(x, *marginal)
    if isinstance(marginal, AtomicMarginal):
        levels = np.interp(x, marginal.atoms, _middle_levels(marginal.weights))
    elif isinstance(marginal, ContinuousMarginal):
        levels = marginal.source.cdf(x)
    else:
        levels = np.interp(x, marginal.support, (0.0, 1.0))
    return ndtri(np.clip(levels, ndtr(-_MAX_SCORE), ndtr(_MAX_SCORE)))


def _from_scores(marginal: _Column, z: np.ndarray) -> np.ndarray:
    if isinstance(marginal, np.ndarray):
        return _follow(z, *marginal[::-1])
    return marginal.ppf(ndtr(np.clip(z, -_MAX_SCORE, _MAX_SCORE)))


def _estimate_correlation(scores: np.ndarray) -> np.ndarray:
    """Return the scores' correlation, a constant column having none with any other."""
    spread = np.where(np.ptp(scores, axis=0) > 0, scores.std(axis=0), np.inf)
    standard = (scores - scores.mean(axis=0)) / spread
    correlation = standard.T @ standard / len(scores)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _cholesky(correlation: np.ndarray) -> np.ndarray:
    """Return the lower factor, with a zero column for each redundant input.

    LAPACK either refuses a singular matrix or reorders its columns.
    """
    factor = np.zeros_like(correlation)
    for j in range(len(factor)):
        rest = correlation[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > REDUNDANT:
            factor[j:, j] = rest / np.sqrt(rest[0])
    return factor
