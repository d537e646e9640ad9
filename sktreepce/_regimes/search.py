"""Propose boundaries from unlabelled rows.

The output is fitted as ``smooth(x) + expit(formula(x)) * change(x)``, with polynomials
for all three. A soft step finds its way from far off, and sharpens as it arrives. The
change may vanish on the boundary, which is then a kink.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._data.sample import spread_rows
from .._data.weights import Weights, mean_and_spread, normalised, weights_of, whitened
from .._model.boundary import Formula, monomials
from .._solvers.ridge_regression import Polynomials
from .axes import candidate_axes
from .classifier import plane_powers

# Budget: the rows, and the terms of the smooth part and of the change.
_MAX_ROWS, _N_SMOOTH, _N_CHANGE = 400, 50, 8
# Budget: the random directions that are screened, each at these shares of the rows.
_N_DIRECTIONS, _LEVELS = 120, (0.06, 0.17, 0.33, 0.5, 0.67, 0.83, 0.94)
# Budget: the starts that take a few steps, the best of them that go on, and the steps.
_N_STARTS, _N_FINISHED, _FIRST_STEPS, _LAST_STEPS = 10, 3, 6, 20
# Tuned: the spread of a formula at its start.
_SOFTNESS = 4.0
# Tuned: the smooth part's prior is widened by this, since the noise will fall.
_WIDENING = 5.0
# Tuned: the variance of a coefficient of the change, over the noise's.
_CHANGE_VARIANCE = 100.0
# Two boundaries are the same if fewer than this share of the smaller side differs.
_SAME = 0.3


class _Step(NamedTuple):
    """A soft step's terms, coefficients, and penalised log-likelihood lost."""

    terms: np.ndarray
    coef: np.ndarray
    loss: float


class _Fitter:
    """Fits soft steps to what the smooth part leaves, by Levenberg and Marquardt."""

    def __init__(
        self, smooth: np.ndarray, change: np.ndarray, y: np.ndarray, weights: Weights
    ) -> None:
        self._weights = weights
        smooth = whitened(np.column_stack([np.full(len(y), 1e4), smooth]), weights)
        self._span, singular, _ = np.linalg.svd(smooth, full_matrices=False)
        self._shrunk = self._span * (1 - 1 / np.sqrt(1 + singular**2))
        self._change, self.target = change, self.whiten(y)

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Weigh the rows, and take out what the smooth part can explain."""
        columns = whitened(columns, self._weights)
        return columns - self._shrunk @ (self._span.T @ columns)

    def gains(self, columns: np.ndarray) -> np.ndarray:
        """Return the sum of squares that each column would explain alone."""
        white = self.whiten(columns)
        return (self.target @ white) ** 2 / (np.einsum("nk,nk->k", white, white) + 1e-2)

    def improve(self, terms: np.ndarray, coef: np.ndarray, n_steps: int) -> _Step:
        """Take some steps from the formula ``terms @ coef``."""
        loss, parts = self._evaluate(terms, coef)
        damping = 0.03
        for _ in range(n_steps):
            step, white, gram, change, residual, noise = parts
            slopes = (self._change @ change) * step * (1 - step)
            jacobian = self.whiten(terms * slopes[:, None])
            links = white.T @ jacobian
            hessian = jacobian.T @ jacobian - links.T @ np.linalg.solve(gram, links)
            # A Cauchy prior drops inert inputs, and hardly resists a sharp step.
            prior = 2 * noise / (1 + coef**2)
            slope = residual @ jacobian - prior * coef
            for _ in range(4):
                shift = prior + damping * np.abs(np.diag(hessian))
                moved = coef + np.linalg.solve(hessian + np.diag(shift), slope)
                new_loss, new_parts = self._evaluate(terms, moved)
                if new_loss < loss:
                    break
                damping = 6 * damping + 0.01
            if not new_loss < loss - 0.05:
                break
            coef, loss, parts, damping = moved, new_loss, new_parts, damping / 5
        return _Step(terms, coef, loss)

    def _evaluate(self, terms: np.ndarray, coef: np.ndarray) -> tuple[float, tuple]:
        step = expit(terms @ coef)
        white = self.whiten(self._change * (step - 0.5)[:, None])
        gram = white.T @ white + np.eye(white.shape[1]) / _CHANGE_VARIANCE
        change = np.linalg.solve(gram, self.target @ white)
        residual = self.target - white @ change
        noise = (residual @ residual + change @ change / _CHANGE_VARIANCE) / len(step)
        loss = len(step) / 2 * np.log(noise + 1e-30) + np.log1p(coef**2).sum()
        return loss, (step, white, gram, change, residual, noise)


def propose_formulas(
    X: np.ndarray,
    y: np.ndarray,
    weights: Weights,
    inputs: np.ndarray,
    rng: np.random.Generator,
) -> list[Formula]:
    """Return a few formulas that split the rows in different ways, the best first."""
    choices = candidate_axes(X, inputs)
    if not len(choices[0].inputs) or not np.ptp(y):
        return []
    (mean, spread), weights = mean_and_spread(y, weights), normalised(weights)
    y, polynomials = (y - mean) / spread, Polynomials(X[:, inputs], weights)
    ridge = polynomials.fit(y)
    rows = spread_rows(len(y), _MAX_ROWS)
    # The rows that a smooth fit misses most must not be thinned away.
    worst = np.argsort(-np.abs(ridge.white_errors))[:20]
    rows = np.union1d(np.arange(len(y))[rows], worst)
    smooth = polynomials.likeliest(ridge.theta, _N_SMOOTH).rows(rows)
    deviations = np.sqrt(_WIDENING * np.exp(smooth.log_variances(ridge.theta)))
    change = np.column_stack([np.ones(len(rows)), smooth.design[:, :_N_CHANGE]])
    fitter = _Fitter(
        smooth.design * deviations, change, y[rows], weights_of(weights, rows)
    )

    steps = []
    for axes in choices:
        U = axes(X[rows]).clip(-4, 4)
        for powers, starts in _starts(U, y[rows], fitter, rng, axes is choices[0]):
            terms = monomials(U, powers)
            steps += [
                (fitter.improve(terms, start, _FIRST_STEPS), axes, powers)
                for start in starts
            ]
    steps = _distinct(steps)[:_N_FINISHED]
    steps = [(fitter.improve(s.terms, s.coef, _LAST_STEPS), a, p) for s, a, p in steps]
    return [Formula(axes, powers, step.coef) for step, axes, powers in _distinct(steps)]


def _distinct(steps: list) -> list:
    """Sort steps by their loss, and drop those that split as a better one does."""
    kept: list = []
    sides: list[np.ndarray] = []
    for entry in sorted(steps, key=lambda entry: entry[0].loss):
        side = entry[0].terms @ entry[0].coef > 0
        allowed = _SAME * min(side.mean(), 1 - side.mean())
        if allowed and all(allowed < np.mean(side != s) < 1 - allowed for s in sides):
            kept.append(entry)
            sides.append(side)
    return kept


def _starts(
    U: np.ndarray,
    y: np.ndarray,
    fitter: _Fitter,
    rng: np.random.Generator,
    is_first: bool,
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return planes, and then quadrics without products, with the best of each kind."""
    n_axes, misfit = U.shape[1], fitter.target
    singles = np.eye(n_axes, dtype=np.int16)
    planes = plane_powers(n_axes)
    quadrics = np.vstack([planes, 2 * singles])
    # Regimes may differ in level or in misfit, or bend the output along their normal.
    labels = np.column_stack(
        [y, misfit**2, *(y > level for level in np.quantile(y, _LEVELS[::3]))]
    )
    bends = np.linalg.eigh((U.T * (y - y.mean() - U @ _fit(U, y))) @ U)[1][:, [0, -1]]
    worst = U[np.argsort(-np.abs(misfit))[:6]].T
    random = rng.standard_normal((n_axes, _N_DIRECTIONS))
    random *= rng.random(random.shape) < rng.uniform(2, 6, _N_DIRECTIONS) / n_axes
    normals = np.hstack([_fit(U, labels), bends, worst, singles, random])
    count = _N_STARTS // 2 if is_first else _N_STARTS // 5
    found = [(planes, _screened(U, normals, fitter, count))]
    if is_first:
        V = monomials(U, quadrics[1:])
        balls = np.vstack([-2 * worst, np.ones(worst.shape)])
        shapes = np.hstack([_fit(V, labels), balls])
        found.append((quadrics, _screened(V, shapes, fitter, _N_STARTS - count - 2)))
    return found


def _fit(V: np.ndarray, targets: np.ndarray) -> np.ndarray:
    V = V - V.mean(axis=0)
    return np.linalg.solve(V.T @ V + np.eye(V.shape[1]), V.T @ targets)


def _screened(
    V: np.ndarray, normals: np.ndarray, fitter: _Fitter, count: int
) -> np.ndarray:
    """Return the coefficients of the best steps and kinks along some normals."""
    spreads = (V @ normals).std(axis=0)
    normals = _SOFTNESS * normals[:, spreads > 1e-9] / spreads[spreads > 1e-9]
    values = V @ normals
    levels = np.sort(values, axis=0)[(np.array(_LEVELS) * len(V)).astype(int)]
    gains = [
        np.maximum(
            fitter.gains((values > level).astype(float)),
            fitter.gains(np.maximum(values - level, 0)),
        )
        for level in levels
    ]
    best = np.argsort(-np.max(gains, axis=0), kind="stable")[:count]
    offsets = levels[np.argmax(gains, axis=0)[best], best]
    return np.column_stack([-offsets, normals[:, best].T])
