"""Moments and indices of each output of a field, in the decoder's units."""

from typing import NamedTuple

import numpy as np
from scipy.stats import sem

from .._distributions.joint import Draw
from .._distributions.sobol import N_DESIGNS, SobolDesigns
from .._model.expansion import row_blocks
from .._model.field import Field
from .covariances import covariances

# Rounding: an output whose components cancel to this share of their mean square has no
# variance, and one that passes its floor by this much of its unit has not reached it.
_CANCELLED, _TOUCH = 1e-10, 1e-9
# Budget: the least and the most points of a design; the values of outputs, and those of
# terms, that they may cost together.
_LEAST_SIZE, _MOST_SIZE, _OUTPUT_WORK, _TERM_WORK = 64, 4096, 2e9, 8e9


class Moments(NamedTuple):
    """Each output's mean and variance, and whether a floor was seen to change any."""

    mean: np.ndarray
    variance: np.ndarray
    reaches_floor: bool = False


def exact_pointwise(field: Field) -> tuple[Moments, np.ndarray, np.ndarray]:
    """Return the moments, the first-order and the total indices, and errors of 0."""
    loadings = field.decoder.loadings
    means, stack = covariances(field.box_sums or [])
    forms = np.array([np.einsum("km,km->m", c @ loadings, loadings) for c in stack])
    varies = forms[0] > _CANCELLED * (np.diag(stack[0]) + means**2) @ loadings**2
    variance = np.where(varies, forms[0], 0.0)
    shares = forms[1:] / np.where(varies, variance, np.inf)
    indices = shares.reshape(2, -1, len(variance)).swapaxes(1, 2).clip(0.0, 1.0)
    moments = Moments(means @ loadings, variance)
    return moments, np.maximum.accumulate(indices), np.zeros(len(variance))


def sampled_moments(field: Field) -> Moments:
    """Estimate the moments by quasi-Monte Carlo."""
    coordinates = field.coordinates(_points(field, 4)[0].X)
    decoder, reaches_floor = field.decoder, False
    mean, variance = np.empty((2, len(decoder.mean)))
    for block in row_blocks(len(mean), len(coordinates), min_rows=16):
        values, least = (
            decoder.loadings[:, block].T @ coordinates.T,
            decoder.least(block),
        )
        reaches_floor |= bool((values.min(axis=1) < least - _TOUCH).any())
        np.maximum(values, least[:, None], out=values)
        mean[block] = values.mean(axis=1)
        variance[block] = np.var(values - values[:, :1], axis=1)
    return Moments(mean, variance, reaches_floor)


def sampled_pointwise(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """Return the first-order and total indices, and two standard errors by output.

    The estimators are those of `SampledShares`, at a number of points set beforehand.
    """
    decoder, space, d = field.decoder, field.distribution, field.distribution.n_inputs
    a, b = _points(field, 2 * d + 2 + 2 * sum(len(c.columns) for c in space.copulas))
    at_a, at_b, rng = (
        field.coordinates(a.X),
        field.coordinates(b.X),
        np.random.default_rng(0),
    )
    indices, errors = np.empty((2, len(decoder.mean), d)), np.zeros(len(decoder.mean))
    for j, own in enumerate(np.eye(d, dtype=bool)):
        # Unless the input depends on others, the last two are the first two.
        blends = [(a, b, ~own), (b, a, ~own), (b, a, own), (a, b, own)]
        blends = blends[: 4 if space.splits(own) else 2]
        blended = [field.coordinates(space.blend(*given, rng)) for given in blends]
        coordinates = np.vstack([at_a, at_b, *blended])
        sums = np.empty((3, len(errors), N_DESIGNS))
        for block in row_blocks(len(errors), len(coordinates), min_rows=8):
            values = decoder.standardised(coordinates, block)
            y = values.reshape(len(values), 2 + len(blends), N_DESIGNS, -1).swapaxes(
                0, 1
            )
            u, v, p, q = y[0] - y[2], y[3] - y[1], y[0] - y[1], y[2] - y[3]
            closed = _dot(u, v) if len(y) == 4 else _dot(y[0] - y[4], y[5] - y[1])
            whole = _dot(p, p) + _dot(q, q)
            sums[:, block] = 2 * closed, _dot(u, u) + _dot(v, v), whole
        size = np.where(sums[2].any(axis=1), sums[2].mean(axis=1), np.inf)
        indices[..., j] = shares = sums[:2].mean(axis=2) / size
        spreads = sem(sums[:2] - shares[..., None] * sums[2], axis=2).max(axis=0)
        # An output that moves at a few points only shows no spread between designs.
        is_rare = (np.count_nonzero(sums[2], axis=1) < N_DESIGNS / 2) & (size < np.inf)
        errors = np.maximum(errors, np.where(is_rare, 1.0, 2 * spreads / size))
    return indices.clip(0.0, 1.0), np.minimum(errors, 1.0)


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("mdn,mdn->md", one, other))


def _points(field: Field, n_uses: int) -> list[Draw]:
    """Return two samples of the inputs, as large as so many evaluations can afford."""
    most = min(_OUTPUT_WORK / len(field.decoder.mean), _TERM_WORK / field.cost)
    power = int(np.log2(np.clip(most / n_uses / N_DESIGNS, _LEAST_SIZE, _MOST_SIZE)))
    designs = SobolDesigns.replicated(2 * field.distribution.n_inputs)
    return field.distribution.pair_at_levels(designs.draw(2**power))
