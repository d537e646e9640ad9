"""Fit the chance of an outcome, as an average of unions of boundaries.

One boundary cannot turn a corner, or enclose two separate regions, but a union can. Its
faces are fitted in turn. A run outside the union is below every face. A run inside is
above a face as surely as the other faces fail to explain it. That is expectation
propagation again, so every union has an evidence, by which the average weighs it.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist
from scipy.special import betaln, expit, softmax
from scipy.stats import rankdata

from .._data.sample import Sample, spread_rows
from .._data.weights import Weights
from .._distributions.joint import JointDistribution
from .._model.boundary import Axes
from .._model.mixture import Regimes
from .._model.outcome import Outcome, Union
from .._solvers.penalties import optimism
from .axes import MAX_INPUTS, candidate_axes
from .census import counted_regimes
from .classifier import CERTAIN, Classifier, plane_powers

# Budget: the faces of a union, unless the user asks for more.
MAX_FACES = 4
# Tuned: the evidence is divided by this, since no union is the simulator's own.
_TEMPERATURE = 3.0
# Budget: the least weight of a union, and the rounds in which its faces are refitted.
_LEAST_WEIGHT, _N_ROUNDS = 0.02, 4
# Tuned: the log odds against a further face, and against a leak.
_FACE_ODDS, _LEAK_ODDS = 1.0, 3.0
# Tuned: a face needs this many runs above it.
_MIN_ABOVE = 4
# Budget: the runs that are clustered, and the leaks that are tried.
_MAX_CLUSTERED = 500
_LEAKS = np.array([0.0, 0.003, 0.01, 0.02, 0.04, 0.08, 0.15])


class _Fit(NamedTuple):
    """A union in the making, with each run's chance of the higher outcome, left out."""

    faces: list[Classifier]
    leak: float
    is_high: bool
    evidence: float
    held_out: np.ndarray


def fit_outcome(
    sample: Sample, y: np.ndarray, max_faces: int
) -> tuple[Outcome, Regimes, float]:
    """Return the model of an output with two values, its rules and its Brier score.

    That score is held out, and divided by the output's variance.
    """
    low, high = float(y.min()), float(y.max())
    fits = _Search(sample.X, y == high, sample.weights).run(max_faces)
    fits.sort(key=lambda fit: -fit.evidence)
    weights = softmax([fit.evidence / _TEMPERATURE for fit in fits])
    weights = weights[weights >= min(_LEAST_WEIGHT, weights[0])]
    weights /= weights.sum()
    unions = tuple(
        Union(tuple(face.boundary() for face in fit.faces), fit.leak, fit.is_high, w)
        for fit, w in zip(fits, weights.tolist(), strict=False)
    )
    space = JointDistribution(sample.marginals)
    model = Outcome(space, unions, low, high, sample.offset, sample.scale)
    errors = (y == high) - weights @ [fit.held_out for fit in fits[: len(weights)]]
    error = np.mean(sample.whiten(errors) ** 2) * ((high - low) / sample.scale) ** 2
    # The held-out chances allow for the coefficients, but not for the choice of terms.
    n_terms = sum(len(face.powers) for face in fits[0].faces)
    error *= optimism(n_terms / 2, sample.n_units)
    return model, _regimes(unions[0], sample.X, y), float(error)


def _regimes(union: Union, X: np.ndarray, y: np.ndarray) -> Regimes:
    """Make a regime of each face's part of a union, and one of the rest."""
    below = tuple((k, False) for k in range(len(union.faces)))
    paths = (*((*below[:k], (k, True)) for k in range(len(below))), below)
    formulas = tuple(face.formula for face in union.faces)
    regimes = counted_regimes(Regimes(formulas, paths), X, y)
    jumps = np.zeros(len(formulas))
    is_rest = Regimes(formulas, paths).apply(X) == len(formulas)
    rest = y[is_rest].mean() if is_rest.any() else 0.0
    for k, (formula, told) in enumerate(zip(formulas, regimes.formulas, strict=True)):
        if (is_above := formula(X) > 0).any():
            jumps[k] = np.sign(formula.coef @ told.coef) * (y[is_above].mean() - rest)
    return regimes._replace(jumps=jumps)


class _Search:
    """Fits unions of ever more faces to some runs, while the evidence rises."""

    def __init__(self, X: np.ndarray, is_high: np.ndarray, weights: Weights) -> None:
        self._X, self._is_high, self._weights = X, is_high, weights
        self._counts = np.ones(len(X)) if weights is None else weights
        inputs = _likeliest_inputs(X, is_high)
        self._choices = candidate_axes(X, inputs) if len(inputs) else []

    def run(self, max_faces: int) -> list[_Fit]:
        """Return all the fits that were tried."""
        fits = [self._constant()]
        if not self._choices:
            return fits
        odds = np.where(self._is_high, CERTAIN, -CERTAIN)
        faces = [own for axes in self._choices for own in self._single(axes, odds)]
        singles = [self._judged([face], True) for face in faces]
        first = max(singles, key=attrgetter("evidence"))
        rounded = first.faces[0].with_round_coefficients(self._X, odds)
        fits += [*singles, *(self._judged([face], True) for face in rounded)]
        for is_high in (True, False):
            best = first
            fits.append(self._leaky(first.faces[0].axes, is_high))
            for count in range(2, max_faces + 1):
                if not (fit := self._union(best, count, is_high)):
                    break
                fits.append(fit)
                # Two faces may do no better for a shape that needs four.
                if count > 2 and fit.evidence < best.evidence:
                    break
                best = max(best, fit, key=attrgetter("evidence"))
        best = max(fits, key=attrgetter("evidence"))
        return (
            [*fits, self._restated(best)]
            if len(best.faces) > 1 or (best.faces and best.leak)
            else fits
        )

    def _restated(self, fit: _Fit) -> _Fit:
        """Let each face of a union take other axes, or round coefficients."""
        inside, faces = self._is_high == fit.is_high, list(fit.faces)
        for k, face in enumerate(faces):
            odds = _odds(
                inside, fit.leak, [f.left_out_chances() for f in faces if f is not face]
            )
            found = [
                face.swept(odds),
                *(self._start(axes, odds).selected(odds) for axes in self._choices),
            ]
            faces[k] = max(found, key=attrgetter("evidence"))
            found = [faces[k], *faces[k].with_round_coefficients(self._X, odds)]
            faces[k] = max(found, key=attrgetter("evidence"))
        return self._judged(faces, fit.is_high, fit.leak)

    def _constant(self) -> _Fit:
        """Return the fit in which no input matters, under Laplace's even prior."""
        n_high, total = self._counts @ self._is_high, self._counts.sum()
        held_out = (n_high - self._counts * self._is_high + 1) / (
            total - self._counts + 2
        )
        evidence = betaln(n_high + 1, total - n_high + 1)
        return _Fit([], float(n_high / total), True, float(evidence), held_out)

    def _start(
        self, axes: Axes, odds: np.ndarray, is_curved: bool = False
    ) -> Classifier:
        powers = plane_powers(len(axes.inputs))
        powers = np.vstack([powers, 2 * powers[1:]]) if is_curved else powers
        return Classifier.start(axes, self._X, powers, odds, self._weights)

    def _single(self, axes: Axes, odds: np.ndarray) -> list[Classifier]:
        """Return a plane on all the axes, and the terms that are chosen from it."""
        plane = self._start(axes, odds)
        found = [plane, plane.selected(odds)]
        if found[1].powers.sum(axis=1).max() > 1 or found[1].noise > 0.5:
            found.append(self._start(axes, odds, is_curved=True).selected(odds))
        return found

    def _leaky(self, axes: Axes, is_high: bool) -> _Fit:
        """Fit one face, outside which the outcome may happen at random."""
        inside = self._is_high == is_high
        face = self._start(axes, _odds(inside, _LEAKS[-3], []))
        return self._refined([face], _LEAKS[-3], is_high)

    def _union(self, known: _Fit, count: int, is_high: bool) -> _Fit | None:
        """Share the runs inside among some faces, by where a known fit points there."""
        inside, axes = self._is_high == is_high, known.faces[0].axes
        formulas = [face.boundary().formula for face in known.faces]
        is_plane = len(formulas) == 1 and formulas[0].powers.sum(axis=1).max() < 2
        if inside.sum() < count * _MIN_ABOVE or (
            is_plane and known.faces[0].noise < 0.05
        ):
            return None
        used = np.isin(axes.inputs, np.concatenate([f.axes.inputs for f in formulas]))
        views = [axes(self._X[inside])[:, used if used.sum() > 1 else slice(None)]]
        if not is_plane:
            nearest = np.argmax(
                [formula(self._X[inside]) for formula in formulas], axis=0
            )
            normals = np.array([f.gradient(self._X[inside]) for f in formulas])
            normals = normals[nearest, np.arange(len(nearest))]
            normals *= np.ptp(self._X, axis=0)
            views.append(normals / (np.linalg.norm(normals, axis=1)[:, None] + 1e-300))
        trials = []
        for labels in (_clusters(view, count) for view in views):
            odds = np.where(inside, 0.0, -CERTAIN) + np.zeros((count, 1))
            odds[labels, np.flatnonzero(inside)] = CERTAIN
            faces = [self._start(axes, own) for own in odds]
            trials.append(self._refined(faces, 0.0, is_high, 2, False))
        best = max(trials, key=attrgetter("evidence"))
        return self._refined(best.faces, 0.0, is_high)

    def _refined(
        self,
        faces: list[Classifier],
        leak: float,
        is_high: bool,
        n_rounds: int = _N_ROUNDS,
        selects: bool = True,
    ) -> _Fit:
        """Refit each face in turn, to the runs that the others leave unexplained."""
        inside, faces = self._is_high == is_high, list(faces)
        below = 1 - np.array([face.left_out_chances() for face in faces])
        for number in range(n_rounds):
            for k, face in enumerate(faces):
                odds = _odds(inside, leak, [*(1 - np.delete(below, k, axis=0))])
                is_due = selects and number % 2
                faces[k] = face.selected(odds) if is_due else face.swept(odds, 8)
                below[k] = 1 - faces[k].left_out_chances()
            if leak:
                fits = [self._log_score(own, below, inside) for own in _LEAKS]
                leak = float(_LEAKS[np.argmax(fits)])
        return self._judged(faces, is_high, leak)

    def _log_score(self, leak: float, below: np.ndarray, inside: np.ndarray) -> float:
        outside = (1 - leak) * below.prod(axis=0)
        chances = np.where(inside, 1 - outside, outside)
        return float(self._counts @ np.log(chances + expit(-CERTAIN)))

    def _judged(
        self, faces: list[Classifier], is_high: bool, leak: float = 0.0
    ) -> _Fit:
        below = 1 - np.array([face.left_out_chances() for face in faces])
        evidence = self._log_score(leak, below, self._is_high == is_high)
        evidence += sum(face.evidence - face.log_score for face in faces)
        evidence -= _FACE_ODDS * (len(faces) - 1) + _LEAK_ODDS * bool(leak)
        outside = (1 - leak) * below.prod(axis=0)
        return _Fit(faces, leak, is_high, evidence, 1 - outside if is_high else outside)


def _odds(inside: np.ndarray, leak: float, others: list[np.ndarray]) -> np.ndarray:
    """Return the runs' labels for a face, given their chances above the other ones."""
    explained = 1 - (1 - leak) * np.prod([1 - own for own in others], axis=0)
    return np.where(inside, -np.log(explained + expit(-CERTAIN)), -CERTAIN)


def _likeliest_inputs(X: np.ndarray, is_high: np.ndarray) -> np.ndarray:
    """Return those whose ranks, or their squares, go most with the outcome."""
    inputs = np.flatnonzero(np.ptp(X, axis=0) > 0)
    ranks, labels = (
        rankdata(X[:, inputs], axis=0) / (len(X) + 1) - 0.5,
        is_high - is_high.mean(),
    )
    effects = sum(
        (labels @ own) ** 2 / (own.var(axis=0) + 1e-9) for own in (ranks, ranks**2)
    )
    return inputs[np.sort(np.argsort(-effects, kind="stable")[:MAX_INPUTS])]


def _clusters(points: np.ndarray, count: int) -> np.ndarray:
    """Return the labels of Ward's clusters, which need no random start."""
    some = points[spread_rows(len(points), _MAX_CLUSTERED)]
    labels = fcluster(linkage(some, "ward"), count, "maxclust") - 1
    return np.asarray(labels[cdist(points, some).argmin(axis=1)])
