"""How far one box's fit may be from the truth, judged by its held-out errors."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._data.sample import Sample, spread_rows
from .._model.box_sum import BoxSum
from .._model.error_bars import steps_across
from .._model.expansion import Expansion, TensorBasis
from .._polynomials.basis import Interval
from .held_out import held_out_scheme
from .local import LocalFit
from .penalties import expected_error
from .stacking import with_mean_square

# Budget: the contrasts, whose squares estimate a variance to within a third or so.
_N_CONTRASTS = 16
# Budget: the rows that are looked at, or this many a term if that is more.
_MAX_ROWS, _ROWS_PER_TERM = 2000, 5
# Budget: the rows at which a jump is measured.
_N_PROBES = 100
# Rounding: the least ridge, over the trace.
_LEAST_RIDGE = 1e-10


class Uncertainty(NamedTuple):
    """Whitened held-out errors of a box's rows, and contrasts as in `ErrorBars`.

    ``between`` is the part of their mean square that lies between a design's levels.
    """

    errors: np.ndarray
    contrasts: np.ndarray
    between: float = 0.0

    def widened(self, factor: float) -> "Uncertainty":
        """Return the uncertainty with its squares multiplied."""
        root = math.sqrt(factor)
        return Uncertainty(
            root * self.errors, root * self.contrasts, factor * self.between
        )

    @property
    def size(self) -> float:
        """The errors' mean square."""
        return float(np.mean(self.errors**2))


def perturbations(errors: np.ndarray, blocks: np.ndarray | None) -> np.ndarray:
    """Deal the errors, with random signs and blocks whole, into a few rows.

    If a fit is linear in ``y``, the squares of its fits to these add up to about
    White's sandwich variance, which follows the size of the errors nearby.
    """
    units = np.arange(len(errors))
    if blocks is not None:
        units = np.unique(blocks, return_inverse=True)[1]
    rng = np.random.default_rng(0)
    groups = rng.permutation(units.max() + 1) % _N_CONTRASTS
    signs = rng.choice([-1.0, 1.0], len(groups))
    return (groups[units] == np.arange(_N_CONTRASTS)[:, None]) * signs[units] * errors


def mean_square(fit: LocalFit, n_rows: int) -> float:
    """Return the squared error that a fit expects on a new row."""
    if not np.isfinite(fit.risk):
        return gcv(fit.tse, n_rows, len(fit.expansion.coef))
    on_levels = expected_error(fit.press / n_rows, risk_on_levels(fit, n_rows))
    return on_levels + between_levels(fit, n_rows)


def risk_on_levels(fit: LocalFit, n_rows: int) -> float:
    """Return a fit's risk a row, without what lies between the levels of a design."""
    # Beside a huge error between levels, the difference is only rounding.
    risk = fit.risk - fit.between if fit.between < n_rows else fit.press
    return max(risk, 0.0) / n_rows


def gcv(tse: float, n_rows: int, n_terms: int) -> float:
    """Return that error by generalised cross-validation, which holds nothing out."""
    return tse * n_rows / (n_rows - n_terms) ** 2 if n_rows > n_terms else 1.0


def between_levels(fit: LocalFit, n_rows: int) -> float:
    """Return the part of that error which lies between the levels of a design."""
    # Without one of its levels a polynomial may be unbounded, as no fitted one is.
    return min(fit.between / n_rows, 1.0)


def uncertainty_of(fit: LocalFit, rows: Sample) -> Uncertainty:
    """Judge a fit on some or all of its rows."""
    n_rows, expansion = len(rows.y), fit.expansion
    seen = rows.thinned(max(_MAX_ROWS, _ROWS_PER_TERM * len(expansion.coef)))
    errors, contrasts, _ = linear_uncertainty(expansion, seen, mean_square(fit, n_rows))
    contrasts *= np.sqrt(len(seen.y) / n_rows)
    return Uncertainty(errors, contrasts, between_levels(fit, n_rows))


def linear_uncertainty(expansion: Expansion, rows: Sample, size: float) -> Uncertainty:
    """Take a fit for a light ridge on its terms, whose errors' mean square is known."""
    y, blocks, alphas = rows.whiten(rows.y), rows.design.blocks, expansion.alphas
    design = TensorBasis.of_terms(expansion.bases, alphas).design(rows.X, alphas)
    design = rows.whiten(design)
    # The prior under which the terms share the output's variance evenly.
    ridge = (len(alphas) - 1) * min(size / (rows.variance or 1.0), 1.0)
    gram = design.T @ design
    gram += (ridge + _LEAST_RIDGE * np.trace(gram)) * np.eye(len(gram))
    axes = lapack.dtrtri(lapack.dpotrf(gram, clean=True)[0])[0]
    white = design @ axes
    errors = (
        held_out_scheme(y, blocks).of_span(white.T).errors(y - design @ expansion.coef)
    )
    errors = with_mean_square(errors, size)
    return Uncertainty(errors, perturbations(errors, blocks) @ white @ axes.T)


def jump_in_gap(
    model: BoxSum, gap: np.ndarray, ends: Interval, sample: Sample
) -> float:
    """Return a jump's mean square between ``ends``, times the chance of its gap.

    Held-out rows seldom show this error, since few fall in the gap, and all placed it.
    """
    feature, (low, high) = int(gap[0]), gap[1:]
    X = sample.X[spread_rows(len(sample.y), _N_PROBES)]
    values = np.unique(sample.X[:, feature])
    # A gap that holds a jump is twice as wide as most, unless all are alike.
    n_gaps = (
        np.sum((low < values) & (values < high)) + 2 - sample.design.stepped[feature]
    )
    steps = steps_across(model.combine, X, feature, ends)
    return float(min(n_gaps / len(values), 1.0) * np.mean(steps**2))
