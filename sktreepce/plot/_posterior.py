"""A calibration's posterior beside its prior, with pairs of inputs."""

from collections import Counter
from collections.abc import Sequence
from textwrap import wrap
from typing import Any, Self

import numpy as np

from .._results.calibration import Calibration
from .._validation.parameters import input_position
from ._canvas import AS_TYPED, BLUE, GREY, SLANTED, Display, add_legend

_MAX_INPUTS, _MAX_LABELS, _N_BINS, _N_POINTS = 6, 4, 24, 1000
_MAX_LETTERS = 18
_ORDER = ("pinned", "combination", "narrowed", "free", "fixed")


def check_calibration(result: Any) -> Calibration:
    """Return the result of `calibrate`, and refuse anything else."""
    if not isinstance(result, Calibration):
        raise TypeError(
            f"Expected the result of calibrate; got {type(result).__name__}."
        )
    return result


class PosteriorDisplay(Display):
    """Each input's posterior over its prior, and below those the draws of each pair.

    A narrow slanted cloud shows two inputs that are known only in combination, and
    separate clouds show separate explanations.

    Parameters
    ----------
    result : Calibration
        What :func:`~sktreepce.calibrate` gave.
    features : list of str or int, default=None
        The unknown inputs to show. By default, the six of which most was learned.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes whose room the panels share.
    axes_ : ndarray of shape (n_shown, n_shown)
        The panels, with None above the diagonal.
    figure_ : matplotlib.figure.Figure
        Their figure.
    """

    def __init__(self, result: Any, features: Sequence[Any] | None = None) -> None:
        self.result = result
        self.features = features

    def _shown(self) -> list[str]:
        names, told = (
            check_calibration(self.result).feature_names,
            self.result.identified,
        )
        if self.features is None:
            best = sorted(names, key=lambda name: _ORDER.index(told[name]))
            return [n for n in names if n in best[:_MAX_INPUTS] and told[n] != "fixed"]
        if isinstance(self.features, str) or not len(self.features):
            raise ValueError(
                f"features must be a list of inputs; got {self.features!r}."
            )
        return [names[input_position("features", key, names)] for key in self.features]

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        PosteriorDisplay
            This display.
        """
        names = self._shown()
        n, values = len(names), [_values(self.result, name) for name in names]
        ax = self._open(ax, (max(1.5 * n + 0.8, 4.2), max(1.4 * n + 0.6, 3.2)))
        ax.set_axis_off()
        grid, self.axes_ = ax.get_subplotspec().subgridspec(n, n), np.full((n, n), None)
        for i, j in zip(*np.tril_indices(n), strict=True):
            own = self.axes_[i, j] = self.figure_.add_subplot(grid[i, j])
            (*x, edges), (*y, y_edges) = values[j], values[i]
            for k, colour in enumerate((GREY, BLUE)):
                if i == j:
                    counts = np.histogram(x[k], edges)[0] / len(x[k])
                    own.stairs(counts, edges, fill=True, color=colour, alpha=0.7)
                else:
                    step = -(-len(x[k]) // _N_POINTS)
                    own.scatter(x[k][::step], y[k][::step], 4, colour, alpha=0.4, lw=0)
            own.spines[["top", "right"]].set_visible(False)
            self._label(own.xaxis, names[j], bool(i == n - 1))
            own.set_xlim(edges[[0, -1]])
            if i == j:
                own.set_yticks([])
                own.set_title(self.result.identified[names[i]], size="small")
            else:
                self._label(own.yaxis, names[i], bool(j == 0))
                own.set_ylim(y_edges[[0, -1]])
        handles, host = self.axes_[0, 0].patches, ax if n > 1 else self.axes_[0, 0]
        add_legend(host, handles, ["Prior", "Posterior"], loc="upper right")
        return self

    def _label(self, axis: Any, name: str, is_outer: bool) -> None:
        if labels := self.result._labels.get(name):
            style = AS_TYPED | (SLANTED if axis.axis_name == "x" else {})
            counts = Counter(self.result._column(name))
            likeliest = sorted(labels, key=lambda own: -counts[own])[:_MAX_LABELS]
            places = [*map(labels.index, likeliest)]
            axis.set_ticks(places, map(str, likeliest), size="x-small", **style)
        else:
            axis.get_major_locator().set_params(nbins=3)
        if is_outer:
            # A long name may break after an underscore too.
            lines = wrap(name.replace("_", "_\0 "), _MAX_LETTERS)
            text = "\n".join(lines).replace("\0 ", "").replace("\0", "")
            axis.set_label_text(text, **AS_TYPED)
        else:
            axis.set_tick_params(label1On=False)
            axis.get_offset_text().set_visible(False)


def _values(result: Calibration, name: str) -> list[np.ndarray]:
    """Return an input's prior and posterior as numbers, and the edges of their bins."""
    pair = [result._column(name, own) for own in (result._prior, result.samples)]
    if labels := result._labels.get(name):
        rng, places = np.random.default_rng(0), {own: k for k, own in enumerate(labels)}
        pair = [np.array([places[own] for own in x]) for x in pair]
        pair = [x + rng.uniform(-0.3, 0.3, len(x)) for x in pair]
        return [*pair, np.arange(len(labels) + 1) - 0.5]
    ends = np.quantile(pair[0], [0.002, 0.998]), np.quantile(pair[1], [0.002, 0.998])
    low, high = np.min(ends), np.max(ends)
    # A posterior that is far narrower than its prior is shown from near by.
    margin = 3 * np.ptp(ends[1]) or np.inf
    low, high = max(low, ends[1][0] - margin), min(high, ends[1][1] + margin)
    if len(levels := np.unique(pair[0])) <= _N_BINS:
        half = np.diff(levels).min(initial=np.ptp(levels) or 1.0) / 2
        middles = (levels[1:] + levels[:-1]) / 2
        return [*pair, np.r_[levels[0] - half, middles, levels[-1] + half]]
    return [*pair, np.linspace(low, high, _N_BINS + 1)]
