"""Fit a `Process` whose held-out errors are honest, however many numbers it tunes.

Each member's kernel is tuned without one fold of the runs, and then conditioned on them
all. A run's error is that of the member whose kernel never saw it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from .._data.folds import Fold
from .._data.sample import Sample, spread_rows
from .._data.weights import weights_of, whitened
from .._gaussian_process.posterior import Posterior
from .._gaussian_process.process import Frame, Member, Process, given_points
from .._gaussian_process.radial import LEAST_NOISE, Embedding, RadialKernel
from .._gaussian_process.radial_tuning import MAX_TUNING_ROWS, learn_kernel
from .._solvers.extrapolation import spaced_range
from .._uncertainty.calibration import matching_factor

# Budget: the runs that a process is conditioned on, and the most that it keeps as
# centres and as anchors.
MAX_ROWS, _MAX_CENTRES, _MAX_ANCHORS = 2500, 700, 400
# Budget: centres are dropped while that adds less than this share to a member's error.
_COPYING = 0.03
# Tuned: the members' mean has about this share of the squared error of one, but for
# the noise.
_AVERAGING = 0.8


class _MemberFit(NamedTuple):
    """A member, and on its fold's test rows the errors, and their expected sizes.

    ``on_fold`` are whitened errors without the whole fold, with these ``variances``.
    """

    member: Member
    errors: np.ndarray
    on_fold: np.ndarray
    variances: np.ndarray


class CrossFit:
    """Fits the members one by one, since the first may show that they cannot pay."""

    def __init__(
        self,
        sample: Sample,
        inputs: np.ndarray,
        folds: Sequence[Fold],
        rng: np.random.Generator,
    ) -> None:
        self._sample, self._folds, self._rng = sample, folds, rng
        inputs = inputs[np.ptp(sample.X[:, inputs], axis=0) > 0]
        marginals = [sample.marginals[j] for j in inputs]
        ends = list(map(spaced_range, marginals, sample.X.T[inputs]))
        warps = tuple(marginal.warp for marginal in marginals)
        self._frame = Frame(inputs, warps, np.transpose(ends))
        self._Z, self._fits = self._frame(sample.X), list[_MemberFit]()
        self._anchors = np.arange(len(self._Z))[spread_rows(len(self._Z), _MAX_ANCHORS)]

    def errors(self, n_members: int | None = None) -> np.ndarray:
        """Fit so many members, and return each run's error, or NaN if it has none."""
        self._fits += map(self._fit, self._folds[len(self._fits) : n_members])
        errors = np.full(len(self._Z), np.nan)
        for fit, fold in zip(self._fits, self._folds, strict=False):
            errors[fold.test] = fit.errors
        return errors

    def process(self) -> Process:
        """Return the members' mean, with error bars that the folds have scaled."""
        members, _, errors, variances = zip(*self._fits, strict=True)
        sizes = np.array([np.mean(own) for own in variances])
        shapes = np.concatenate(list(map(np.divide, variances, sizes)))
        scores = np.concatenate(errors) / np.sqrt(shapes)
        factor = matching_factor(np.ones(len(scores)), scores, self._sample.n_units)
        # A factor that suits a calm region could put a rough one beyond all reason.
        most = float(np.ptp(self._sample.y) / 2) ** 2
        about = most, self._sample.offset, self._sample.scale
        anchors = self._Z[self._anchors]
        return Process(self._frame, members, anchors, factor / sizes, *about)

    def _fit(self, fold: Fold) -> _MemberFit:
        Z, y, (train, test) = self._Z, self._sample.y, fold
        rows = self._rng.permutation(train)[:MAX_TUNING_ROWS]
        given, on_test = self._sample.weights, weights_of(self._sample.weights, test)
        kernel = learn_kernel(
            Z[rows], y[rows], self._rng, weights=weights_of(given, rows)
        )
        points = kernel.embed(Z, given)
        # The constant mean is estimated by generalised least squares.
        posterior = Posterior(kernel, points, np.column_stack([y, np.ones(len(y))]))
        centring = np.array([1.0, -np.divide(*posterior.alpha.sum(axis=0))])
        on_fold = posterior.on_folds([fold])[1][test] @ centring
        is_plain = self._sample.design.is_plain
        errors = posterior.loo_errors[test] @ centring if is_plain else on_fold
        level, alone = -centring[1], posterior.loo_errors[test] @ centring
        mean = y - level - posterior.residuals @ centring
        centres, weights, missed = _thinned(
            kernel, points, mean, _COPYING * np.mean(whitened(alone, on_test) ** 2)
        )
        anchors = np.intersect1d(train, self._anchors)
        variances = given_points(kernel, Z[anchors]).variance(points.take(test))
        member = Member(kernel, float(level), Z[centres], weights)
        noisy = np.mean((kernel.noises(points) / posterior.loo_variances)[test])
        left = _AVERAGING + (1 - _AVERAGING) * noisy
        errors, on_fold = (
            np.copysign(np.hypot(own, missed[test]), own) * left**0.5
            for own in (errors, on_fold)
        )
        return _MemberFit(member, errors, whitened(on_fold, on_test), variances)


def _thinned(
    kernel: RadialKernel, points: Embedding, values: np.ndarray, allowance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Interpolate values at the points where they are missed most, one at a time.

    This is greedy interpolation in a Newton basis (Pazouki and Schaback, 2011). It
    returns the points, their kernels' weights, and what is still missed.
    """
    K, missed = kernel.covariance(points, points), values.copy()
    K.flat[:: len(K) + 1] = kernel.variance(points) * (1 + LEAST_NOISE)
    basis, centres = np.empty((min(len(K), _MAX_CENTRES), len(K))), list[int]()
    # Each point's variance given the centres. Only rounding takes it below the nugget,
    # as among repeated runs, and such a point would blow up the basis.
    unknown, least = K.diagonal().copy(), LEAST_NOISE * K.diagonal() / 2
    for k in range(len(basis)):
        centres.append(pivot := int(np.where(unknown > least, missed**2, -1).argmax()))
        basis[k] = K[pivot] - basis[:k, pivot] @ basis[:k]
        basis[k] /= np.sqrt(basis[k, pivot])
        missed -= missed[pivot] / basis[k, pivot] * basis[k]
        unknown -= basis[k] ** 2
        if np.mean(points.weights * missed**2) <= allowance or all(unknown <= least):
            break
    factor = basis[: len(centres), centres], False
    return np.array(centres), cho_solve(factor, values[centres]), missed
