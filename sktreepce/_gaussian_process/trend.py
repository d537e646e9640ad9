"""Divide an output by a product of one factor an input, if it is nearly one.

This does much of what fitting its log would. But the factors multiply those of the
kernel, so the fit is still a polynomial in the output's own units.
"""

from typing import NamedTuple

import numpy as np

# Tuned: the degree of a factor's log, and the prior deviations of its coefficients.
_DEGREE = 3
_DEVIATIONS = np.arange(1.0, _DEGREE + 1) ** -1.5
# Budget: the ridges that are tried, per row.
_RIDGES = 10.0 ** np.arange(-6, 2, 0.5)
# Tuned: the log-likelihood per row by which a product must beat a sum to be tried.
_LEAST_GAIN = 0.5
# Tuned: on fewer runs or blocks than this an input, a trend fits them by chance.
_UNITS_PER_INPUT = 1.5 * _DEGREE
# Tuned: past the rows, a factor's log may leave their range of it by this much.
_MARGIN = 1.0


class Trend(NamedTuple):
    """Each factor's log: its Legendre coefficients from degree 1, and its bounds."""

    coef: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def factor(self, feature: int, legendres: np.ndarray) -> np.ndarray:
        """Evaluate one input's factor, given its polynomials."""
        logs = self.coef[feature] @ legendres[1 : _DEGREE + 1]
        return np.exp(np.clip(logs, self.low[feature], self.high[feature]))

    def __call__(self, legendres: np.ndarray) -> np.ndarray:
        return np.prod([self.factor(*pair) for pair in enumerate(legendres)], axis=0)


def no_trend(n_features: int) -> Trend:
    """Return the trend whose factors are all 1."""
    return Trend(np.zeros((n_features, _DEGREE)), *np.zeros((2, n_features)))


def find_trend(legendres: np.ndarray, y: np.ndarray, n_units: int) -> Trend | None:
    """Fit ``log |y|`` by a sum, if Box and Cox's likelihood prefers that to ``y``."""
    is_signed = not ((y > 0).all() or (y < 0).all())
    if is_signed or n_units < _UNITS_PER_INPUT * len(legendres):
        return None
    low_degrees, n_rows = legendres[:, 1 : _DEGREE + 1], len(y)
    design = (low_degrees * _DEVIATIONS[:, None]).reshape(-1, n_rows).T
    left, singular, right = np.linalg.svd(design - design.mean(0), full_matrices=False)
    shares = singular**2 / (singular**2 + n_rows * _RIDGES[:, None])

    def fit(values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss of likelihood under the best ridge, and the coefficients."""
        values = values - values.mean()
        pulls = values @ left
        energies = np.maximum(values @ values - shares @ pulls**2, 1e-300)
        losses = (n_rows - 1) * np.log(energies) - np.log1p(-shares).sum(axis=1)
        gains = singular / (singular**2 + n_rows * _RIDGES[np.argmin(losses)])
        return float(losses.min() / 2), (gains * pulls) @ right

    logs = np.log(np.abs(y))
    logs = (logs - logs.max()).clip(-700.0)
    loss, coef = fit(logs)
    if fit(np.exp(logs))[0] - loss - logs.sum() < _LEAST_GAIN * n_rows:
        return None
    coef = coef.reshape(-1, _DEGREE) * _DEVIATIONS
    values = np.einsum("jk,jkn->jn", coef, low_degrees)
    return Trend(coef, values.min(axis=1) - _MARGIN, values.max(axis=1) + _MARGIN)
