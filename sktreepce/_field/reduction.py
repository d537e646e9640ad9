"""Reduce many outputs to principal components, and judge which are worth keeping."""

from typing import NamedTuple

import numpy as np
from sklearn.utils.extmath import randomized_svd

from .._data.sample import Sample, spread_rows
from .._data.weights import Weights, normalised, weights_of, whitened
from .._model.expansion import row_blocks
from .._model.field import Decoder, OutputErrors
from .._solvers.penalties import optimism

# Budget: the most components that are tried unasked.
MAX_COMPONENTS = 96
# Tuned: a component must lower the held-out error by this share.
_LEAST_GAIN = 1e-3
# Rounding: a singular value below this share of the largest is noise.
_RANK_TOLERANCE = 1e-12
# Budget: the runs whose errors give the outputs' correlation, and its modes.
_N_RUNS, _N_MODES = 300, 32


class Reduction(NamedTuple):
    """The training outputs ``Z``, centred and scaled, and their coordinates.

    ``variances`` are those of the columns of ``Z``.
    """

    Z: np.ndarray
    variances: np.ndarray
    coordinates: np.ndarray
    decoder: Decoder
    weights: Weights

    @classmethod
    def of(
        cls, Y: np.ndarray, weights: Weights, is_scaled: bool, count: int
    ) -> "Reduction":
        """Find up to ``count`` components. ``Z`` is the only copy made of ``Y``."""
        low, high = (end(axis=0).astype(np.float64) for end in (Y.min, Y.max))
        sizes = np.maximum(np.maximum(-low, high), np.finfo(Y.dtype).tiny)
        varies = high / sizes - low / sizes > 4 * np.finfo(Y.dtype).eps
        Z, weights = np.empty(Y.shape), normalised(weights)
        roots = whitened(np.ones((len(Y), 1)), weights)
        np.divide(Y, sizes, out=Z)
        centre = Z.mean(axis=0) if weights is None else weights @ Z / len(Z)
        mean = np.where(varies, sizes * centre, Y[0])
        Z -= mean / sizes
        Z[:, ~varies] = 0.0
        Z *= roots
        spreads = sizes * np.sqrt(np.einsum("nm,nm->m", Z, Z) / len(Z))
        units = np.where(varies & is_scaled, spreads, spreads.max() or 1.0)
        norm = float(np.linalg.norm(spreads / units)) or 1.0
        scale = norm * (1.0 if is_scaled else float(units[0]))
        units *= norm
        Z *= np.where(varies, sizes, 0.0) / units

        _, values, loadings = randomized_svd(
            Z, min(count, len(Z), len(low)), random_state=0
        )
        Z /= roots
        rank = max(np.sum(values > _RANK_TOLERANCE * values[0]), 1)
        loadings = loadings[:rank] * varies
        decoder = Decoder(mean, units, loadings, _floor(Y, low, varies), scale)
        return cls(Z, (spreads / units) ** 2, Z @ loadings.T, decoder, weights)

    def combined(self, weights: np.ndarray) -> "Reduction":
        """Return the components that are the orthonormal columns of ``weights``."""
        decoder = self.decoder._replace(loadings=weights.T @ self.decoder.loadings)
        return self._replace(coordinates=self.coordinates @ weights, decoder=decoder)

    def stakes(self, sample: Sample) -> "Stakes":
        """Return what each component is worth, if it were predicted perfectly."""
        varies = self.variances > 0
        weights = varies / np.where(varies, self.variances, 1.0) / max(varies.sum(), 1)
        alike = np.einsum("km,km,m->k", *[self.decoder.loadings] * 2, weights)
        variances = np.average(self.coordinates**2, 0, self.weights)
        shares = variances * np.array([np.ones(len(alike)), alike])
        scatter = [sample.with_output(z).pure_error() for z in self.coordinates.T]
        return Stakes(shares, np.array(scatter))

    def output_errors(self, errors: np.ndarray, n_units: int) -> OutputErrors:
        """Turn the coordinates' held-out errors into the outputs'."""
        decoder, count = self.decoder, errors.shape[1]
        # An output's mean and loadings are a regression on the coordinates.
        flattery = optimism(count + 1, n_units)
        dropped, squares = np.empty((2, len(self.variances)))
        for block in row_blocks(len(dropped), len(errors)):
            Z = self.Z[:, block].T
            lost = Z - decoder.loadings[:, block].T @ self.coordinates.T
            dropped[block] = np.average(lost**2, 1, self.weights)
            missed = Z - decoder.standardised(self.coordinates - errors, block)
            squares[block] = np.average(missed**2, 1, self.weights)
        linear = np.average(errors**2, 0, self.weights) @ decoder.loadings**2 + dropped
        calibration = squares / np.where(linear > 0, linear, 1.0)
        squares += (flattery - 1) * dropped * calibration
        relative = squares / np.where(self.variances > 0, self.variances, 1.0)
        modes = self._modes(errors)
        return OutputErrors(flattery * dropped, calibration, relative, modes)

    def _modes(self, errors: np.ndarray) -> np.ndarray:
        """Return the principal axes of the outputs' errors, each scaled to size 1."""
        rows = spread_rows(len(errors), _N_RUNS)
        predicted = (self.coordinates - errors)[rows]
        blocks = list(row_blocks(len(self.variances), len(predicted)))

        def missed(block: slice) -> np.ndarray:
            own = self.Z[rows, block].T - self.decoder.standardised(predicted, block)
            own = whitened(own.T, weights_of(self.weights, rows)).T
            return np.asarray(own / (np.linalg.norm(own, axis=1)[:, None] + 1e-300))

        gram = sum(own.T @ own for own in map(missed, blocks))
        axes = np.linalg.eigh(gram)[1][:, ::-1][:, : min(_N_MODES, len(self.variances))]
        return np.vstack([missed(block) @ axes for block in blocks]).T


class Stakes(NamedTuple):
    """Each component's share of the variance: as it is, and with all outputs alike.

    The second row speaks for small outputs, which have indices too. ``scatter`` is the
    share of each that lies between repeated runs, which its fit's error leaves out.
    """

    shares: np.ndarray
    scatter: np.ndarray

    def worthwhile(self, errors: np.ndarray) -> np.ndarray:
        """Flag which of the first components pay, given their relative errors."""
        gains = self.shares[:, : len(errors)] * (1 - self._missed(errors))
        return np.asarray(
            (gains > _LEAST_GAIN * self._left(errors)[:, None]).any(axis=0)
        )

    def is_spent(self, errors: np.ndarray, patience: int) -> bool:
        """Tell whether to stop: the last few did not pay, or the rest cannot."""
        rest = self.shares[:, len(errors) :].max(axis=1, initial=0.0)
        if (rest <= _LEAST_GAIN * self._left(errors)).all():
            return True
        return len(errors) > patience and not self.worthwhile(errors)[-patience:].any()

    def _missed(self, errors: np.ndarray) -> np.ndarray:
        return np.asarray(np.minimum(errors + self.scatter[: len(errors)], 1.0))

    def _left(self, errors: np.ndarray) -> np.ndarray:
        tried, rest = np.hsplit(self.shares, [len(errors)])
        return np.asarray(tried @ self._missed(errors) + rest.sum(axis=1))


def _floor(Y: np.ndarray, low: np.ndarray, varies: np.ndarray) -> np.ndarray:
    """Hold the outputs that are never negative at 0, if one of them rests there."""
    for block in row_blocks(len(low), len(Y)):
        rests = np.count_nonzero(Y[:, block] == 0, axis=0) > 1
        if (rests & (low[block] == 0) & varies[block]).any():
            return np.where(low >= 0, 0.0, -np.inf)
    return np.full(len(low), -np.inf)
