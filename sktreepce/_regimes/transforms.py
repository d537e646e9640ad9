"""Choose the link and the directions under which an output is simplest."""

from typing import NamedTuple

import numpy as np

from .._data.sample import Sample, spread_rows
from .._data.weights import Weights, mean_and_spread, normalised, weights_of, whitened
from .._model.link import NO_LINK, Link
from .._solvers.ridge_regression import Polynomials
from .axes import candidate_axes
from .projection_pursuit import Direction, find_directions
from .settings import RegimeSettings

# Box and Cox's usual powers; and for an onset, those of h ** 1.5 and of a square root.
_POWERS, _ONSET_POWERS = (0.5, 0.0, -1.0), (2 / 3, 0.5, 0.0, 2.0)
# Tuned: a link must leave less than this share of the error.
_LEFT = 0.85
# Tuned: a prediction may pass the largest output by this share of the range, divided by
# the relative error of the fit, within these limits.
_OVERSHOOT, _LEAST_OVERSHOOT, _MOST_OVERSHOOT = 0.1, 0.3, 100.0
# Tuned: with fewer rows, leave-one-out cannot choose.
_MIN_ROWS = 15
# Budget: the rows of the ridge fits.
_MAX_ROWS = 800


class Transforms(NamedTuple):
    """A link and directions, and the ridge fit's mean squared error with them.

    ``leak`` is how far each row has pulled the ridge fit of the transformed output
    towards itself, if the ridge fit had all the rows.
    """

    link: Link = NO_LINK
    directions: tuple[Direction, ...] = ()
    error: float = np.inf
    leak: np.ndarray | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the rows are fitted as they are."""
        return self.link == NO_LINK and not self.directions


class LinkedOutput:
    """An output, and ``t``, which is its standardised transform."""

    def __init__(
        self, y: np.ndarray, weights: Weights, link: Link, bounds: tuple[float, float]
    ) -> None:
        self.weights = weights
        self._y, self._raw, self._bounds = y, link.forward(y), bounds
        self._link = bounded(link, y, 0.1)
        self.t, self._size = _standardised(self._raw, weights)
        self._scale = _standardised(y, weights)[1]

    def errors(self, errors: np.ndarray) -> np.ndarray:
        """Turn errors in ``t`` into whitened ones in the standardised output."""
        predicted = self._link.inverse(self._raw - self._size * errors)
        errors = (self._y - predicted.clip(*self._bounds)) / self._scale
        return whitened(errors, self.weights)


def choose_transforms(
    sample: Sample,
    y: np.ndarray,
    inputs: np.ndarray,
    eligible: np.ndarray,
    bounds: tuple[float, float],
    hints: list[np.ndarray],
    settings: RegimeSettings,
) -> Transforms:
    """Choose by the error in the units of ``y``, over its variance.

    A direction may involve the ``eligible`` inputs, and may resemble one of the
    ``hints``.
    """
    if len(y) < _MIN_ROWS or not np.ptp(y):
        return Transforms()
    links = [NO_LINK, *_links(y, bounds)] if settings.tries_links else [NO_LINK]
    rows = spread_rows(len(y), _MAX_ROWS)
    X, y, weights = sample.X[rows], y[rows], normalised(sample.take(rows).weights)
    polynomials = Polynomials(X[:, inputs], weights)
    linked = {link: LinkedOutput(y, weights, link, bounds) for link in links}

    def error_of(link: Link, errors: np.ndarray) -> float:
        return float(np.mean(linked[link].errors(errors) ** 2))

    ridge_fits = {link: polynomials.fit(linked[link].t) for link in links}
    errors = {link: error_of(link, ridge_fits[link].errors) for link in links}
    leader = min(
        links, key=lambda link: errors[link] / (1 if link == NO_LINK else _LEFT)
    )
    found = [Transforms(leader, (), errors[leader])]
    if len((choices := candidate_axes(X, eligible))[0].inputs) > 1:
        # A power law is a direction in logs, even if polynomials prefer another link.
        logs = [link for link in links if not link.power]
        for link in dict.fromkeys([leader, NO_LINK, *logs]):
            if errors[link] < 10 * errors[leader] or link == NO_LINK:
                given = choices, polynomials, ridge_fits[link], [h[rows] for h in hints]
                directions, ridge = find_directions(X, linked[link].t, *given, settings)
                leak = ridge.errors * (1 - ridge.slack)
                error = error_of(link, ridge.errors)
                leaks = leak if isinstance(rows, slice) else None
                found += [Transforms(link, tuple(directions), error, leaks)] * bool(
                    directions
                )
    return min(found, key=lambda choice: choice.error * 1.5 ** len(choice.directions))


def search_links(
    X: np.ndarray, y: np.ndarray, weights: Weights, bounds: tuple[float, float]
) -> list[Link]:
    """Return no link, and the log too if Box and Cox's likelihood prefers it.

    That likelihood is here the errors' geometric mean, which a jump hardly moves.
    """
    rows = spread_rows(len(y), _MAX_ROWS)
    logs = [link for link in _links(y, bounds) if not link.power]
    weights, sizes = weights_of(weights, rows), []
    polynomials = Polynomials(X[rows], weights)
    for link in [NO_LINK, *logs] if logs else ():
        output = LinkedOutput(y[rows], weights, link, bounds)
        errors = output.errors(polynomials.fit(output.t).errors)
        sizes.append(np.mean(np.log(np.abs(errors) + 1e-12)))
    return [NO_LINK, *logs] if logs and sizes[1] < sizes[0] else [NO_LINK]


def bounded(link: Link, y: np.ndarray, relative_error: float) -> Link:
    """Limit how far a link may magnify a prediction beyond the outputs seen."""
    if link == NO_LINK:
        return link
    excess = (y - link.origin) / link.unit
    room = np.clip(
        _OVERSHOOT / (relative_error + 1e-9), _LEAST_OVERSHOOT, _MOST_OVERSHOOT
    )
    most = np.array(excess.max() + room * np.ptp(excess))
    end = float(Link(link.power).forward(most))
    if link.power < 0:
        return link._replace(low=end, high=np.inf)
    return link._replace(low=0.0 if link.power else -np.inf, high=end)


def _links(y: np.ndarray, bounds: tuple[float, float]) -> list[Link]:
    """List the powers of the distance from a floor or a ceiling, or else from 0."""
    ends = [end for end in bounds if np.isfinite(end)]
    links, powers = [], _ONSET_POWERS if ends else _POWERS
    for origin in ends or [0.0]:
        excess = y - origin
        unit = float(excess[np.argmax(np.abs(excess))])
        least = (excess / unit).min()
        # Within a tenth of its size, any power of a number is nearly a straight line.
        if 0 <= least < 0.9:
            usable = [p for p in powers if p > 0 or least > (1e-12 if p else 0.0)]
            links += [Link(power, origin, unit) for power in usable]
    return links


def _standardised(values: np.ndarray, weights: Weights) -> tuple[np.ndarray, float]:
    """Also return the standard deviation, found without a square that overflows."""
    span = float(np.ptp(values)) or 1.0
    unit = (values - values.min()) / span
    mean, spread = mean_and_spread(unit, weights)
    return (unit - mean) / (spread or 1.0), span * (spread or 1.0)
