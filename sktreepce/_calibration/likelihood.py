"""The likelihood of the measurements, with the surrogate's correlated error in it.

The residuals are normal (Kennedy and O'Hagan, 2001), with the covariance

    noise + s² D ((1 - w) C + w I) D + mimicry + discrepancy.

``D`` holds the surrogate's error bars, ``C`` their correlation, and ``w`` a small share
that is independent. A surrogate errs more at some points than its bars say, so the
factor ``s`` is sampled with the inputs. ``C`` is itself an estimate, by which some
contrasts of the outputs look free of error, and the posterior would rest on just those.
So the *mimicry* adds error along each direction in which the inputs move the outputs.

Each term is a few modes plus a diagonal, so that Woodbury's identity applies.
"""

import numpy as np
from scipy.spatial.distance import cdist

from .._data.sample import spread_rows
from .._model.expansion import row_blocks, unique_rows
from .observations import Observations
from .outputs import MAX_MODES, Outputs, principal
from .prior import Prior

# Tuned: the spread of log s, and the range of its normal score. Small residuals do not
# lower s, since an error that mimics the inputs leaves none.
_SCALE_SPREAD, _SCALE_SCORES = 0.5, (0.0, 3.0)
# Tuned: w, and the larger one that a conflict has to stand out from.
_WHITE, _WARY_WHITE = 0.05, 0.3
# Tuned: the mimicry's variance in a direction, over that of the largest mode of C.
_MIMICRY = 0.25
# Tuned: a bar beyond this many times those of the other rows marks a jump, and errs
# alone.
_SPIKE = 3.0
# Tuned: many measurements would draw the posterior to wherever the bars have the
# residuals' shape. With more than this, all the particles share the bars of so many.
_FEW, _N_SHARED = 12, 64
# Budget: the modes of the discrepancy, and the measurements that they are found from.
_N_DISCREPANCY, _N_LANDMARKS = 12, 400
# Budget: the most directions of the mimicry.
_MAX_DIRECTIONS = 20
# Rounding: the least noise, over a measurement's range and in the discrepancy.
_LEAST_NOISE, _LEAST_WHITE = 1e-9, 1e-4


class Likelihood:
    """Works on the measured values alone, each in units of its range.

    A particle has a score for each unknown input, and a last one for ``s``. Its *fit*
    has its residuals and, unless they are shared, its error bars and other noise.

    Attributes
    ----------
    known : dict of int to ndarray
        The distinct rows of the known inputs, in the estimator's columns.
    places : ndarray
        The distinct row of each row of the observations.
    """

    def __init__(
        self, outputs: Outputs, prior: Prior, observations: Observations, Z: np.ndarray
    ) -> None:
        self.outputs, self.prior = outputs, prior
        n_rows = len(observations.values)
        table = np.column_stack([np.zeros(n_rows), *prior.known.values()])
        distinct, self.places = unique_rows(table)
        self.known = dict(zip(prior.known, distinct[:, 1:].T, strict=True))
        self.rows, self.columns = np.nonzero(observations.is_measured)
        self._wanted, columns = np.unique(self.columns, return_inverse=True)
        self._entries = self.places[self.rows], columns
        self._shared: np.ndarray | None = None

        X, measured = self.points(Z), (self.rows, self.columns)
        self._y = observations.values[measured]
        noise, sizes = observations.noise[measured], observations.discrepancy[measured]
        gaps = np.abs(self._at_entries(X[:_N_SHARED], False)[0] - self._y)
        self._units = np.maximum(gaps.mean(axis=0), noise)
        self._noise = np.maximum(noise / self._units, _LEAST_NOISE) ** 2

        points = X[np.arange(len(X)), np.arange(len(X)) % X.shape[1]]
        by_row = outputs.row_modes(X)[self._entries[0]]
        by_output = outputs.output_modes(points, self._wanted)[columns]
        self._modes = _products(by_row, by_output)
        self._rest = np.maximum(1 - np.sum(self._modes**2, axis=1), 0.0)
        self._discrepancy = np.empty((len(self._y), 0))
        if (sizes := sizes / self._units).any():
            spaces = [prior.distribution.positions(X[0])[self._entries[0]]]
            spaces += [outputs.output_positions(points, self._wanted)[columns]]
            modes = (1 - _LEAST_WHITE) ** 0.5 * _discrepancy_modes(spaces)
            self._discrepancy = sizes[:, None] * modes
            self._noise += sizes**2 * (1 - np.sum(modes**2, axis=1))
        self._lay_out(self._discrepancy)

    def _lay_out(self, steady: np.ndarray) -> None:
        """Tabulate the modes' products. The ``steady`` ones serve every particle."""
        self._steady, self._all_modes = steady, np.hstack([self._modes, steady])
        self._pairs = np.tril_indices(self._all_modes.shape[1])
        table = self._all_modes[:, self._pairs[0]] * self._all_modes[:, self._pairs[1]]
        # The number of each pair's modes that scale with the error bars.
        kinds = np.sum(np.array(self._pairs) < self._modes.shape[1], axis=0)
        self._tables = [(kinds == k, table[:, kinds == k]) for k in range(3)]

    @property
    def n_rows(self) -> int:
        """The number of points at which a particle is evaluated."""
        return int(self.places.max()) + 1

    @property
    def cost(self) -> float:
        """The time that a particle takes, in terms of a polynomial."""
        n_passes = 1 if len(self._y) > _FEW else 3
        return n_passes * self.n_rows * self.outputs.cost + 20 * len(self._y)

    def points(self, Z: np.ndarray) -> np.ndarray:
        """Return the inputs of each particle at each distinct row."""
        X = self.prior.inputs(Z[:, : len(self.prior.columns)])
        return self.prior.with_known(X, self.known)

    def _at_entries(self, X: np.ndarray, has_errors: bool) -> np.ndarray:
        """Return what `Outputs.predict` does, by point and measurement."""
        found = self.outputs.predict(
            X.reshape(-1, X.shape[2]), self._wanted, has_errors
        )
        found = found.reshape(len(found), *X.shape[:2], -1)
        if has_errors and X.shape[1] > 2:
            usual = np.minimum(found[1], _SPIKE * np.median(found[1], 1, keepdims=True))
            excess = np.sqrt(found[1] - usual) * np.sqrt(found[1] + usual)
            found[1], found[2] = usual, np.hypot(found[2], excess)
        return np.asarray(found[:, :, *self._entries])

    def fit(self, Z: np.ndarray) -> np.ndarray:
        """Return the fit of each particle."""
        found = self._at_entries(self.points(Z), len(self._y) <= _FEW)
        found[0] = self._y - found[0]
        return np.asarray((found / self._units).swapaxes(0, 1))

    def refresh(self, Z: np.ndarray) -> None:
        """Take the mimicry, and any shared error bars, where these particles lie."""
        X = self.points(Z[spread_rows(len(Z), _N_SHARED)])
        y, *errors = self._at_entries(X, True) / self._units
        bars = np.sqrt(np.mean(np.square(errors), axis=1))
        # A few particles on a jump have bars of their own, and do not speak for all.
        self._shared = bars if len(self._y) > _FEW else None
        sizes = bars[0] if len(self._y) > _FEW else np.median(errors[0], axis=0)
        moves = (y - y.mean(axis=0)) / np.sqrt(sizes**2 + self._noise)
        count = min(2 * len(self.prior.columns) + 2, _MAX_DIRECTIONS)
        directions = np.linalg.svd(moves, full_matrices=False)[2][:count].T
        # An error that is independent between the measurements mimics nothing.
        largest = np.sum(self._modes**2, axis=0).max(initial=1.0) - 1
        mimicry = sizes[:, None] * directions * np.sqrt(_MIMICRY * largest)
        self._lay_out(np.hstack([self._discrepancy, mimicry]))

    def error_sizes(self, Z: np.ndarray) -> np.ndarray:
        """Return the median of each particle's error bars over the noise."""
        bars = self._at_entries(self.points(Z), True)[1] / self._units
        return np.asarray(np.median(bars / np.sqrt(self._noise), axis=1))

    def _parts(
        self, Z: np.ndarray, fits: np.ndarray, blur: float, white: float = _WHITE
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors on the surrogate's modes, and the inverse diagonal."""
        errors = fits[:, 1:].swapaxes(0, 1) if self._shared is None else self._shared
        scores = Z[:, -1:].clip(*_SCALE_SCORES)
        bars = errors[0] * np.exp(_SCALE_SPREAD * (scores - _SCALE_SPREAD))
        own = bars**2 * (white + (1 - white) * self._rest) + errors[1] ** 2
        return bars * np.sqrt(1 - white), 1 / (own + self._noise + blur)

    def _system(self, factors: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Return the lower triangle of ``I + B' diag(precisions) B``, with a border."""
        k = self._all_modes.shape[1]
        system = np.zeros((len(factors), k + 1, k + 1))
        for power, (own, table) in enumerate(self._tables):
            if table.size:
                place = self._pairs[0][own], self._pairs[1][own]
                system[:, *place] = (precisions * factors**power) @ table
        system[:, np.arange(k + 1), np.arange(k + 1)] += 1.0
        return system

    def log_density(self, Z: np.ndarray, fits: np.ndarray, blur: float) -> np.ndarray:
        """Return it up to a constant, with a further noise of the variance ``blur``."""
        total = np.empty(len(Z))
        for rows in row_blocks(len(Z), len(self._y) + len(self._pairs[0])):
            factors, precisions = self._parts(Z[rows], fits[rows], blur)
            system, pulls = (
                self._system(factors, precisions),
                precisions * fits[rows, 0],
            )
            squares = np.einsum("nm,nm->n", pulls, fits[rows, 0])
            # Bordered so, the last pivot is 1 + r' S^-1 r; the margin is for rounding.
            system[:, -1, -1] += squares * (1 + 1e-12)
            system[:, -1, :-1] = np.hstack(
                [(factors * pulls) @ self._modes, pulls @ self._steady]
            )
            pivots = np.diagonal(np.linalg.cholesky(system), axis1=1, axis2=2)
            total[rows] = np.log(precisions).sum(axis=1) / 2 - pivots[:, -1] ** 2 / 2
            total[rows] -= np.log(pivots[:, :-1]).sum(axis=1)
        return total

    def misfits(self, Z: np.ndarray, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each particle's chi-square, and the sizes of its scaled residuals.

        Each is taken alone, or given all the others if it is then larger (Rasmussen and
        Williams, equation 5.12).
        """
        factors, precisions = self._parts(Z, fits, 0.0, _WARY_WHITE)
        systems, squares, scores = self._system(factors, precisions), [], []
        for own, weights, system, r in zip(
            factors, precisions, systems[:, :-1, :-1], fits[:, 0], strict=True
        ):
            B = np.hstack([own[:, None] * self._modes, self._steady])
            V = np.linalg.solve(np.linalg.cholesky(system), B.T * weights)
            solved = weights * r - V.T @ (V @ r)
            squares.append(r @ solved)
            diagonal = np.maximum(weights - np.sum(V**2, axis=0), 1e-12 * weights)
            alone = np.abs(r) / np.sqrt(1 / weights + np.sum(B**2, axis=1))
            scores.append(np.maximum(np.abs(solved) / np.sqrt(diagonal), alone))
        return np.array(squares), np.array(scores)


def _products(by_row: np.ndarray, by_output: np.ndarray) -> np.ndarray:
    """Return the largest modes of the product of two correlations."""
    sizes = np.outer(np.sum(by_row**2, axis=0), np.sum(by_output**2, axis=0))
    largest = np.argsort(-sizes, axis=None, kind="stable")[: 4 * MAX_MODES]
    i, j = np.unravel_index(largest, sizes.shape)
    return principal(by_row[:, i] * by_output[:, j])


def _discrepancy_modes(spaces: list[np.ndarray]) -> np.ndarray:
    """Return the modes of a correlation that falls off over the measurements' span.

    It is exponential in each space, with the mean distance there as its length.
    """
    marks = spread_rows(len(spaces[0]), _N_LANDMARKS)
    distances = [cdist(own, own[marks]) for own in spaces]
    # Outputs are unit vectors, and those that are all alike still differ by rounding.
    block = np.exp(-sum(own / (own.mean() + 1e-6) for own in distances))
    sizes, axes = np.linalg.eigh(block[marks])
    kept = np.flatnonzero(sizes > 1e-9)[-_N_DISCREPANCY:]
    return np.asarray(block @ axes[:, kept] / np.sqrt(sizes[kept]))
