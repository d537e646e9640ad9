"""The rule by which a regime model chooses among its candidates.

There are up to three, from the simplest: the base model, one expert of the transformed
output, and one expert in each regime. All are judged in the output's own units.

1. *Screening.* Ridge fits estimate the errors of the last two. The transformed output
   is fitted if its estimate is the lower one, and the regimes unless theirs is
   ``outclassed`` times as high.
2. *A clear jump.* The regimes stand alone if they leave under the share ``clear`` of
   every other candidate's absolute error, unless they are outclassed in squared error.
   Squares at a jump rest on the few runs beside it, and absolute errors on many more.
3. *Stacking.* Otherwise the candidates are averaged with the best convex weights. A
   candidate stays only if it gets ``min_weight`` of them.
4. *Parsimony.* That average must leave under the share ``left`` of the base model's
   squared error, or the base model is kept, with its exact indices.
"""

from dataclasses import dataclass

import numpy as np

from .._solvers.stacking import WORTHWHILE, stacking_weights


@dataclass(frozen=True)
class ChoiceRule:
    """The rule's four numbers, which were tuned on the guiding set."""

    outclassed: float = 3.0
    clear: float = 0.7
    min_weight: float = WORTHWHILE
    left: float = 0.85

    def screen(self, whole: float, split: float) -> tuple[bool, bool]:
        """Tell whether to fit the transformed output, and whether the regimes."""
        return whole <= split, split < self.outclassed * whole

    def contends(self, errors: np.ndarray, has_regimes: bool) -> bool:
        """Tell whether the base model could be chosen if it were somewhat better."""
        squares = np.mean(errors**2, axis=1)
        is_close = squares[0] <= self.outclassed * squares.min()
        return bool(is_close and not (has_regimes and self._is_clear(errors)))

    def weights(self, errors: np.ndarray, has_regimes: bool) -> np.ndarray:
        """Weigh the candidates, given a row of held-out errors for each."""
        alone = np.eye(len(errors))
        if has_regimes and self._is_clear(errors):
            return alone[-1]
        weights = stacking_weights(errors, self.min_weight)[0]
        gains = np.mean((weights @ errors) ** 2) <= self.left * np.mean(errors[0] ** 2)
        return weights if gains else alone[0]

    def _is_clear(self, errors: np.ndarray) -> bool:
        sizes, squares = np.abs(errors).mean(axis=1), np.mean(errors**2, axis=1)
        is_close = squares[-1] < self.outclassed * squares.min()
        return bool(is_close and sizes[-1] < self.clear * sizes[:-1].min())
