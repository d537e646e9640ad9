"""Tell from held-out predictions where an output rests on a floor or a ceiling."""

from dataclasses import replace

import numpy as np

from .._data.sample import Sample
from .._model.boundary import LEAST_CHANCE
from .._model.link import NO_LINK
from .._model.mixture import Mixture
from .._model.plateau import Plateau, bounds_of
from .axes import leading_directions
from .classifier import Classifier
from .partition import MIN_REGIME_ROWS, Partitioner, Region
from .settings import RegimeSettings
from .transforms import LinkedOutput

# Rounding: a prediction this near a plateau, over the output's spread, is on it.
_DUST = 1e-9
# Budget: the share of the squared error that predicting the exact value may add.
_LOSS = 0.01
# Tuned: the outputs nearest a plateau from which the jump off it is estimated.
_N_NEAREST = 5
# Tuned: a prediction is far from a plateau at this share of the output's spread.
# Budget: the points at which that is looked for.
_FAR, _N_POINTS = 0.25, 2**12


def with_plateaus(
    model: Mixture,
    plateaus: list[Plateau],
    root: Region | None,
    sample: Sample,
    y: np.ndarray,
    held_out: np.ndarray,
) -> tuple[Mixture, np.ndarray]:
    """Give a model its plateaus, and correct its held-out predictions for them.

    The ``root`` of a partition of the same rows may have an edge already.
    """
    found = []
    for plateau in plateaus:
        rests, edge = y == plateau.value, None
        if root and root.is_given and np.array_equal(root.odds < 0, rests):
            edge = root.classifier
        elif min(rests.sum(), np.sum(~rests)) >= MIN_REGIME_ROWS:
            output = LinkedOutput(y, sample.weights, NO_LINK, bounds_of(plateaus))
            inputs = leading_directions(sample, model)[0]
            rng = np.random.default_rng(0)
            edge = Partitioner(sample.X, output, inputs, rng, RegimeSettings()).edge_of(
                rests
            )
            # Several gates may follow a corner that this one boundary cuts across.
            if edge and model.gates and _overrules(edge, plateau, model):
                edge = None
        plateau, held_out = _calibrated(plateau, edge, y, held_out, model.scale)
        found.append(plateau)
    return replace(model, plateaus=tuple(found)), held_out


def _overrules(edge: Classifier, plateau: Plateau, model: Mixture) -> bool:
    """Tell whether an edge is sure of the plateau where the model is far from it."""
    X = model.distribution.spread_points(_N_POINTS)
    X = X[edge.boundary().chance_above(X) == 0]
    return bool(len(X) and plateau.excess(model.predict(X)).max() > _FAR * model.scale)


def _calibrated(
    plateau: Plateau,
    classifier: Classifier | None,
    y: np.ndarray,
    held_out: np.ndarray,
    scale: float,
) -> tuple[Plateau, np.ndarray]:
    """Give a plateau its edge and its onset, and return the predictions that follow.

    The ``classifier`` was fitted to the same rows, and puts the plateau below.
    """
    true, judged = plateau.excess(y) / scale, np.isfinite(held_out)
    found, chances = np.maximum(plateau.excess(held_out) / scale, 0.0), np.ones(len(y))
    error = np.sum((true - found)[judged] ** 2) + _DUST * len(y)
    if classifier:
        chances = classifier.left_out_chances()
        held = np.where(chances < LEAST_CHANCE, 0.0, found)
        # An edge that is sure and wrong has a shape that no formula describes.
        if np.sum((true - held)[judged] ** 2) <= (1 + _LOSS) * error:
            plateau, found = plateau._replace(edge=classifier.boundary()), held
        else:
            chances = np.ones(len(y))

    # As many predictions lie below this level as there are runs on the plateau.
    order = np.flatnonzero(judged)[np.argsort(found[judged], kind="stable")]
    ranked, n_resting = np.maximum(found[order], _DUST), np.sum(true[judged] <= 0)
    around = ranked[np.clip([n_resting - 1, n_resting], 0, len(ranked) - 1)]
    level = float(np.sqrt(around.prod()))
    # To predict the value in place of a mean adds the square of their difference.
    losses = np.cumsum(chances[order] * ranked**2)
    snap = min(level, ranked[losses > _LOSS * error].min(initial=np.inf) / 2)
    jump = _jump(true)
    onset, snap = (max(level, jump / 2), _DUST) if jump else (level, snap)
    plateau = plateau._replace(onset=scale * onset, snap=scale * snap)
    return plateau, np.where(found <= snap, plateau.value, held_out)


def _jump(excess: np.ndarray) -> float:
    """Return the least jump off a plateau, or 0 if the outputs may lead down to it."""
    nearest = np.sort(excess[excess > 0])[:_N_NEAREST]
    if len(nearest) < _N_NEAREST:
        return 0.0
    return float(max(nearest[0] - 2 * np.ptp(nearest), 0.0))
