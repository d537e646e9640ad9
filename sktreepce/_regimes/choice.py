"""The rule by which a regime model chooses among its candidates.

There are up to three box candidates, from the simplest: the base model, one expert of
the transformed output, and one expert in each regime. All are judged in the output's
own units.

1. *Screening.* Ridge fits estimate the errors of the last two. If they show a real jump
   or kink, only the regimes are fitted. Otherwise the transformed output is, and then
   the regimes unless their estimate is ``outclassed`` times any other error.
2. *A clear jump.* The regimes stand alone if they leave under the share ``clear`` of
   every other candidate's absolute error, unless they are outclassed in squared error.
   Squares at a jump rest on the few runs beside it, and absolute errors on many more.
3. *Stacking.* Otherwise the candidates are averaged with the best convex weights. A
   candidate stays only if it gets ``min_weight`` of them.
4. *Parsimony.* That average must leave under the share ``left`` of the base model's
   squared error, or the base model is kept, with its exact indices.
5. *Rivals.* One tree, and then the radial process, are each averaged with the result by
   steps 2 to 4, in which the result stands alone only with the square of ``clear``. The
   tree takes part if it expects that square as its share of the least error so far, and
   the process unless its first member is outclassed. If nearly all the error so far is
   that of runs beside a jump, a rival must gain by two standard errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import sem

from .._solvers.stacking import WORTHWHILE, stacking_weights


@dataclass(frozen=True)
class ChoiceRule:
    """The rule's four numbers, which were tuned on the guiding set."""

    outclassed: float = 3.0
    clear: float = 0.7
    min_weight: float = WORTHWHILE
    left: float = 0.85

    def screen(self, estimate: float, *others: float) -> bool:
        """Tell whether regimes with this estimate of their error are worth fitting."""
        return estimate < self.outclassed * min(others)

    def contends(self, errors: np.ndarray, has_regimes: bool) -> bool:
        """Tell whether the base model could be chosen if it were somewhat better."""
        squares = np.mean(errors**2, axis=1)
        is_close = squares[0] <= self.outclassed * squares.min()
        return bool(
            is_close and not (has_regimes and self._is_clear(errors, self.clear))
        )

    def is_outclassed(self, errors: np.ndarray) -> bool:
        """Tell whether the last candidate is far behind, by squares and by sizes."""
        squares, sizes = np.mean(errors**2, axis=1), np.abs(errors).mean(axis=1) ** 2
        return all(own[-1] > self.outclassed * own.min() for own in (squares, sizes))

    def is_ahead(self, estimate: float, least: float) -> bool:
        """Tell whether a fit's own estimate of its error is clearly below the least."""
        return estimate < self.clear**2 * least

    def weights(self, errors: np.ndarray, has_regimes: bool) -> np.ndarray:
        """Weigh the box candidates, given a row of held-out errors for each."""
        if has_regimes and self._is_clear(errors, self.clear):
            return np.eye(len(errors))[-1]
        return self._stacked(errors, self.left)

    def with_rival(self, errors: np.ndarray, inner: float, is_base: bool) -> np.ndarray:
        """Weigh the result so far, which may be the base model alone, and a rival.

        ``inner`` is the former's mean squared error if each run's regime is known.
        """
        alone = np.array([1.0, 0.0])
        if self._is_clear(errors[::-1], self.clear**2):
            return alone
        weights = self._stacked(errors, self.left if is_base else 1.0)
        gains = errors[0] ** 2 - (weights @ errors) ** 2
        is_at_jump = self.outclassed**2 * inner < np.mean(errors[0] ** 2)
        return alone if is_at_jump and gains.mean() < 2 * sem(gains) else weights

    def _stacked(self, errors: np.ndarray, left: float) -> np.ndarray:
        weights = stacking_weights(errors, self.min_weight)[0]
        gains = np.mean((weights @ errors) ** 2) <= left * np.mean(errors[0] ** 2)
        return weights if gains else np.eye(len(errors))[0]

    def _is_clear(self, errors: np.ndarray, share: float) -> bool:
        sizes, squares = np.abs(errors).mean(axis=1), np.mean(errors**2, axis=1)
        is_close = squares[-1] < self.outclassed * squares.min()
        return bool(is_close and sizes[-1] < share * sizes[:-1].min())
