"""Three-term recurrences of orthonormal polynomials, and their Gauss rules."""

from typing import NamedTuple

import numpy as np

# A Lanczos step this small (in standard deviations) means that no atom is left.
_BREAKDOWN = 1e-7


class Recurrence(NamedTuple):
    """Orthonormal polynomials in ``u = (z - center) / scale``.

    They satisfy ``b[k] p[k+1] = (u - a[k]) p[k] - b[k-1] p[k-1]``.
    """

    center: float
    scale: float
    a: np.ndarray
    b: np.ndarray

    @property
    def degree(self) -> int:
        """Highest degree that can be evaluated."""
        return len(self.a)

    def truncated(self, degree: int) -> "Recurrence":
        """Drop the polynomials above ``degree``."""
        return Recurrence(self.center, self.scale, self.a[:degree], self.b[:degree])

    def evaluate(self, z: np.ndarray) -> np.ndarray:
        """Return the polynomials at ``z``, one row per degree."""
        return run_recurrence((z - self.center) / self.scale, self.a, self.b)

    def derivatives(self) -> np.ndarray:
        """Return each polynomial's slope in ``z``, as a row of coefficients."""
        rows, a, b = np.zeros((self.degree + 1,) * 2), self.a, self.b
        times_u = np.diag(np.append(a, 0.0)) + np.diag(b, 1) + np.diag(b, -1)
        for k in range(self.degree):
            step = rows[k] @ times_u - a[k] * rows[k] - b[k - 1] * rows[max(k - 1, 0)]
            step[k] += 1.0
            rows[k + 1] = step / b[k]
        return rows / self.scale

    def gauss_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Return ``degree`` nodes and their weights (Golub-Welsch)."""
        jacobi_matrix = np.diag(self.a) + np.diag(self.b[:-1], -1)
        nodes, vectors = np.linalg.eigh(jacobi_matrix)
        weights = vectors[0] ** 2
        # Eigenvectors lose the tiny weights of tail nodes; Christoffel sums keep them.
        tiny = weights < 1e-8
        if tiny.any():
            values = run_recurrence(nodes[tiny], self.a[:-1], self.b[:-1])
            weights[tiny] = 1.0 / (values**2).sum(axis=0)
        return self.center + self.scale * nodes, weights


def run_recurrence(u: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Stack the polynomials of ``u`` by degree; ``a[k]`` and ``b[k]`` may broadcast."""
    values = np.empty((len(a) + 1, *u.shape))
    values[0] = 1.0
    for k in range(len(a)):
        row = np.subtract(u, a[k], out=values[k + 1])
        if k:
            row *= values[k]
            row -= b[k - 1] * values[k - 1]
        row *= 1.0 / b[k]
    return values


def legendre(low: float, high: float, degree: int) -> Recurrence:
    """Polynomials of the uniform distribution on ``[low, high]``."""
    k = np.arange(1.0, degree + 1)
    half = (high - low) / 2
    return Recurrence(low + half, half, np.zeros(degree), k / np.sqrt(4 * k**2 - 1))


def hermite(mean: float, std: float, degree: int) -> Recurrence:
    """Polynomials of a normal distribution."""
    return Recurrence(mean, std, np.zeros(degree), np.sqrt(np.arange(1.0, degree + 1)))


def laguerre(shape: float, low: float, scale: float, degree: int) -> Recurrence:
    """Polynomials of a gamma distribution that starts at ``low``."""
    k = np.arange(float(degree))
    return Recurrence(low, scale, 2 * k + shape, np.sqrt((k + 1) * (k + shape)))


def jacobi(p: float, q: float, low: float, high: float, degree: int) -> Recurrence:
    """Polynomials of the Beta(p, q) distribution on ``[low, high]``."""
    total = p + q
    k = np.arange(1.0, degree + 1)
    s = 2 * k + total - 2
    a = np.append((p - q) / total, (p - q) * (total - 2) / (s * (s + 2)))
    # (k + total - 2) / (s - 1) is 0/0 at k = 1 when p + q = 1; its limit is 1.
    ratio = np.append(1.0, (k[1:] + total - 2) / (s[1:] - 1))[:degree]
    b = np.sqrt(4 * k * (k + p - 1) * (k + q - 1) * ratio / (s**2 * (s + 1)))
    half = (high - low) / 2
    return Recurrence(low + half, half, a[:degree], b)


def lanczos(nodes: np.ndarray, weights: np.ndarray, degree: int) -> Recurrence:
    """Polynomials of a discrete measure; ``k`` atoms give at most degree ``k - 1``."""
    degree = min(degree, len(nodes) - 1)
    if degree < 1:
        return Recurrence(0.0, 1.0, np.empty(0), np.empty(0))
    weights = weights / weights.sum()
    center = float(weights @ nodes)
    u = nodes - center
    # Two steps, so that squaring neither overflows nor underflows in extreme units.
    width = np.abs(u).max() or 1.0
    scale = float(width * np.sqrt(weights @ (u / width) ** 2)) or 1.0
    u /= scale
    a, b = np.empty(degree), np.empty(degree)
    vectors = np.empty((degree + 1, len(nodes)))
    vectors[0] = np.sqrt(weights)
    for k in range(degree):
        step = u * vectors[k]
        a[k] = step @ vectors[k]
        step -= a[k] * vectors[k]
        if k:
            step -= b[k - 1] * vectors[k - 1]
        step -= (vectors[: k + 1] @ step) @ vectors[: k + 1]
        b[k] = np.sqrt(step @ step)
        if b[k] < _BREAKDOWN:
            return Recurrence(center, scale, a[:k], b[:k])
        np.divide(step, b[k], out=vectors[k + 1])
    return Recurrence(center, scale, a, b)
