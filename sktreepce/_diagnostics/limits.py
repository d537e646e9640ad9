"""Detect a limit that the runs' outputs keep, and that a model does not."""

import numpy as np
from scipy.stats import skew

from .._data.plateaus import find_plateaus
from .._data.sample import Sample
from .._model.caveat import PROBABILITIES, Caveat
from .._model.interface import Model

# Budget: the points at which the model's sign is checked.
_N_POINTS = 2**12
# An output with a wider spread of logs than this is near 0 for its size.
_WIDE_LOGS = 0.5


def unkept_limits(model: Model, sample: Sample, y: np.ndarray) -> list[Caveat]:
    """Return a caveat for each; ``y`` is the sample's output in the user's units."""
    found = []
    for plateau in [] if model.plateaus else find_plateaus(sample, y):
        rests, value = y == plateau.value, plateau.value
        ripple = np.abs(model.predict(sample.X[rests]) - value).max()
        message = (
            f"The output is exactly {value:.6g} in {rests.mean():.0%} of the runs, and "
            f"this model has no {'floor' if plateau.sign > 0 else 'ceiling'}. It "
            "predicts values on both sides of that one, so probabilities and quantiles "
            "near it are wrong."
        )
        reach = value + plateau.sign * (3 * ripple + 1e-9 * model.scale)
        advice = "RegimePCERegressor keeps such a limit."
        outputs = _beyond(reach, plateau.sign)
        found.append(Caveat("no_plateau", message, (PROBABILITIES,), advice, outputs))
    if not found and (sign := _natural_sign(y)):
        X = model.distribution.spread_points(_N_POINTS)
        if share := np.mean(sign * model.predict(X) < 0):
            message = (
                f"The runs' outputs approach 0 and never cross it, but {share:.2%} of "
                "the predictions do. Probabilities and quantiles near 0 are wrong."
            )
            advice = "Fit the output's logarithm, as RegimePCERegressor may do itself."
            outputs = _beyond(0.0, sign)
            found.append(
                Caveat("wrong_sign", message, (PROBABILITIES,), advice, outputs)
            )
    return found


def _beyond(output: float, sign: float) -> tuple[float, float]:
    return (-np.inf, float(output)) if sign > 0 else (float(output), np.inf)


def _natural_sign(y: np.ndarray) -> float:
    """Return the outputs' sign if they pile up against 0, unlike a safety margin."""
    sign = float(np.sign(y[0]))
    if not (sign * y > 0).all() or (logs := np.log(sign * y)).std() < _WIDE_LOGS:
        return 0.0
    return sign if skew(np.exp(logs - logs.max())) > abs(skew(logs)) else 0.0
