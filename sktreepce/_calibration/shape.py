"""What a posterior's shape tells: which inputs it pins down, and its separate modes."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import ndtr, xlogy

from .._distributions.dependence import linked_groups
from .density import NormalMixture
from .likelihood import Likelihood
from .sampler import Posterior

# An input is pinned down, or narrowed, if its posterior keeps this share of the prior.
# For a normal posterior, those are a quarter and three quarters of the prior's spread.
_PINNED, _NARROWED = 0.4, 0.93
# It is known in combination if, given the others, it keeps this share of that again.
_COMBINED = 0.45
# Budget: the prior's quantiles in which a posterior is counted, and the particles that
# are moved along each input.
_N_BINS, _N_MOVED = 16, 128
# A smaller share of the posterior is not reported as a mode of its own.
_LEAST_MODE = 0.01
# Budget: the parts into which it is cut, and the points of each that face another.
_N_PARTS, _N_FACING = 16, 25
# Two parts are separate modes if those points are so many deviations apart.
_APART = 7.0


def kept_shares(X: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return exp(-KL) of each input's posterior from its prior, given their draws."""
    shares = []
    for x, before in zip(X.T, prior.T, strict=True):
        levels = np.unique(before)
        if len(levels) > 4 * _N_BINS:
            levels = np.unique(np.quantile(before, np.arange(_N_BINS) / _N_BINS))
        p, q = (
            np.bincount(np.searchsorted(levels[1:], own, "right"), None, len(levels))
            / len(own)
            for own in (x, before)
        )
        divergence = np.sum(xlogy(p, p / np.maximum(q, 1 / len(before))))
        # A finite sample shows this much by chance. One label of two is all it can
        # keep.
        divergence -= (len(levels) - 1) / len(x)
        shares.append(np.exp(-divergence * max(2 / np.log2(len(levels) + 1e-9), 1)))
    return np.array(shares)


def identify(
    likelihood: Likelihood,
    posterior: Posterior,
    kept: np.ndarray,
    rng: np.random.Generator,
) -> tuple[list[str], list[np.ndarray]]:
    """Return a word for each coordinate, and the groups that act in combination.

    An input is known only in combination if the value that it has in another particle
    no longer explains the measurements.
    """
    Z, d = posterior.Z, len(kept)
    # An input that is narrowed to two distant places is not pinned down.
    spans = np.ptp(ndtr(np.quantile(Z[:, :d], [0.025, 0.975], axis=0)), axis=0)
    is_number = [not likelihood.prior.is_discrete(j) for j in likelihood.prior.columns]
    is_pinned = np.maximum(kept, spans * is_number) < _PINNED
    rows = rng.choice(len(Z), _N_MOVED, replace=False)
    moved = np.repeat(Z[None, rows], d, axis=0)
    moved[np.arange(d), :, np.arange(d)] = Z[rng.permutation(rows), :d].T
    moved = moved.reshape(-1, Z.shape[1])
    before = likelihood.log_density(Z[rows], posterior.fits[rows], 0.0)
    after = likelihood.log_density(moved, likelihood.fit(moved), 0.0).reshape(d, -1)
    is_tied = np.exp(np.minimum(after - before, 0.0)).mean(axis=1) < _COMBINED
    is_tied &= ~is_pinned

    groups = []
    if is_tied.any() and d > 1:
        links = _dependence(Z[:, :d])
        partners = links == links.max(axis=1, keepdims=True)
        partners |= (links > 0.5) & is_tied
        groups = linked_groups(partners & is_tied[:, None])
    words = np.where(kept < _NARROWED, "narrowed", "free").astype(object)
    words[[j for own in groups for j in own]] = "combination"
    words[is_pinned] = "pinned"
    return words.tolist(), groups


def _dependence(Z: np.ndarray) -> np.ndarray:
    """Return each pair's partial correlation, or that of their squares if larger."""
    Z = (Z - Z.mean(axis=0)) / (Z.std(axis=0) + 1e-300)
    d, features = Z.shape[1], np.hstack([Z, Z**2 - 1])
    features /= np.linalg.norm(features, axis=0) + 1e-300
    plain = features.T @ features
    precision = np.linalg.inv(plain[:d, :d] + 1e-9 * np.eye(d))
    partial = np.abs(precision) / np.sqrt(np.outer(*[np.diag(precision)] * 2))
    links = np.maximum(np.abs(plain).reshape(2, d, 2, d).max(axis=(0, 2)), partial)
    return np.asarray(links * (1 - np.eye(d)))


def find_modes(Z: np.ndarray) -> np.ndarray:
    """Number the separate clouds of some points, from the largest.

    The points are cut into many parts, and those that touch are joined again.
    """
    if not Z.shape[1]:
        return np.zeros(len(Z), dtype=np.intp)
    Z, places = np.unique(Z, axis=0, return_inverse=True)
    Z = (Z - Z.mean(axis=0)) / (Z.std(axis=0) + 1e-300)
    count = int(np.clip(len(Z) / 2 / _N_FACING, 1, _N_PARTS))
    parts = NormalMixture.fit(Z, count, 0).log_parts(Z)
    sizes = np.bincount(parts.argmax(axis=1), minlength=count)
    is_kept = sizes >= min(_LEAST_MODE * len(Z), sizes.max())
    nearest = parts[:, is_kept].argmax(axis=1)
    clouds = [Z[parts.argmax(axis=1) == k] for k in np.flatnonzero(is_kept)]
    links = np.zeros((len(clouds), len(clouds)), dtype=bool)
    for i, j in zip(*np.triu_indices(len(clouds), 1), strict=True):
        links[i, j] = _separation(clouds[i], clouds[j]) < _APART
    labels = connected_components(links, directed=False)[1][nearest][places.ravel()]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _separation(one: np.ndarray, other: np.ndarray) -> float:
    """Return Fisher's distance between the points of two clouds that face each other.

    It is about 3.5 for the two halves of an even cloud.
    """
    distances = cdist(one, other)
    a = one[np.argsort(distances.min(axis=1))[:_N_FACING]]
    b = other[np.argsort(distances.min(axis=0))[:_N_FACING]]
    gap = a.mean(axis=0) - b.mean(axis=0)
    within = np.atleast_2d(np.cov(a.T, bias=True) + np.cov(b.T, bias=True)) / 2
    # A curved ridge is thin, but its bends are no gaps.
    within += np.eye(len(gap)) * (0.01 * np.trace(within) / len(gap) + 1e-300)
    return float(np.sqrt(gap @ np.linalg.solve(within, gap)))
