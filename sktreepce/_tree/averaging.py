"""Stack a box's sparse fit with a process, and expand the result on the box."""

from typing import Any

import numpy as np

from .._data.sample import Sample
from .._gaussian_process.hierarchical import Process
from .._gaussian_process.on_box import Projector, as_rank_one
from .._model.evaluation import evaluate_inside
from .._solvers.local import LocalFit
from .._solvers.solver import Solver
from .._solvers.stacking import share_of_second, with_mean_square
from .._solvers.uncertainty import (
    Uncertainty,
    between_levels,
    linear_uncertainty,
    mean_square,
    perturbations,
    risk_on_levels,
)

# Budget: the terms of all the boxes, shared out by their rows, and the least of one.
MAX_TERMS, _MIN_TERMS = 2000, 150
# Budget: terms are dropped while they add this share to the error. Those of dependent
# inputs add up on the data, and so get the second.
_DROPPED_SHARES = 0.01, 0.002
# Tuned: dropped terms may cost this share of the error, or all that the process gains.
_MOST_DROPPED = 0.3
# Tuned: a fit may be exact on levels and wild between them, so its error on them moves
# the log of a ratio of risks by this at most. Below the second share of the lesser
# risk, such errors count as equal.
_MOST_SAY, _SLIGHT = 2.0, 0.01
# Tuned: the most variance over a box, as a multiple of the output's.
_SWELLING = 6.0


class Averager:
    """Gives the boxes of one sample their shares of a process."""

    def __init__(self, process: Process, solver: Solver) -> None:
        self._process, self._solver = process, solver
        self._errors = process.loo_errors * np.sqrt(process.optimism)
        blocks = process.data.rows.design.blocks
        self._versions = process.versions(perturbations(self._errors, blocks))

    def average(
        self, fit: LocalFit, rows: Sample, own: np.ndarray
    ) -> tuple[LocalFit, Uncertainty] | None:
        """Improve the fit of a box's ``rows``, which ``own`` flags in the process."""
        process, sparse, n_rows = self._process, fit.expansion, len(rows.y)
        seen, errors = process.data.rows.take(np.flatnonzero(own)), self._errors[own]
        between = process.optimism * process.between[own].mean()
        risk, rival = np.mean(errors**2) + between, mean_square(fit, n_rows)
        uncertainty = linear_uncertainty(sparse, seen, rival)
        ratio = _log_ratio(fit.risk / n_rows, risk)
        # Both risks rest on a few rows or levels, so a steadier figure has a say too.
        if seen.design.stepped.any():
            slight = _SLIGHT * min(fit.risk / n_rows, risk)
            on_levels = _log_ratio(
                risk_on_levels(fit, n_rows) + slight, np.mean(errors**2) + slight
            )
            ratio += np.clip((on_levels - ratio) / 2, -_MOST_SAY, _MOST_SAY)
        both = [
            with_mean_square(uncertainty.errors, np.exp(np.clip(ratio, -50, 50))),
            with_mean_square(errors, 1.0),
        ]
        if not (weight := share_of_second(np.array(both))):
            return None

        shrunk = process.inside(int(np.argmax(own)), self._versions)
        coef = np.vstack([sparse.coef, uncertainty.contrasts])
        parts = [shrunk._replace(weights=weight * shrunk.weights)]
        parts += [as_rank_one(sparse, (1 - weight) * coef)] * (weight < 1)
        expansion, contrasts = Projector(
            process, sparse.box, seen.X, self._solver
        ).expand(
            parts,
            sparse.alphas[: None if weight < 1 else 0],
            max(int(MAX_TERMS * own.mean()), _MIN_TERMS),
            _DROPPED_SHARES[rows.is_dependent] * np.mean(errors**2),
        )

        def mixed(of_process: Any, of_sparse: Any) -> Any:
            return weight * of_process + (1 - weight) * of_sparse

        meant = mixed(process.fitted[own], evaluate_inside(sparse, seen.X))
        lost = seen.whiten(meant - evaluate_inside(expansion, seen.X))
        dropped = np.mean(lost**2)
        if not dropped <= max(fit.risk / n_rows - risk, _MOST_DROPPED * risk):
            return None
        # No held-out row shows a swing where the box has none. Dependent inputs have
        # much room for one, but new runs avoid it too. A product of factors is meant
        # to grow in the corners, and its trend is capped.
        swing = expansion.coef[1:] @ expansion.coef[1:] / max(rows.y.var(), 1.0)
        may_swing = rows.is_dependent or process.data.trend.coef.any()
        if swing > _SWELLING and not may_swing:
            return None
        residual = rows.whiten(rows.y - evaluate_inside(expansion, rows.X))
        size = mixed(risk, rival) + dropped
        between = mixed(between, between_levels(fit, n_rows))
        errors = mixed(errors, uncertainty.errors) + lost
        errors *= np.sqrt(size / (np.mean(errors**2) or 1.0))
        totals = n_rows * np.array([size - between, size, between])
        averaged = LocalFit(expansion, float(residual @ residual), *totals.tolist())
        return averaged, Uncertainty(errors, contrasts, between)


def _log_ratio(one: float, other: float) -> float:
    return float(np.log(max(one, 1e-300)) - np.log(max(other, 1e-300)))
