"""A model's thresholds, by their importance."""

from collections.abc import Sequence
from typing import Any, Self

from .._export.text import choose_names
from .._model.categories import in_braces
from .._results.numbers import format_number
from .._results.thresholds import FoundThresholds
from .._wrappers.findings import WITH_THRESHOLDS, spreads, thresholds
from .._wrappers.surrogate import Surrogate, unwrap
from ._bars import chart_size, draw_bars, label_rows, ranked
from ._canvas import BLUE, Display, remark


def unwrap_thresholds(estimator: Any) -> Surrogate:
    """Find a fitted model that has thresholds."""
    instead = "MainEffectDisplay takes any model."
    return unwrap(estimator, WITH_THRESHOLDS, "tree, sum or regime model", instead)


class ThresholdsDisplay(Display):
    """The values at which the output jumps or bends, with a bar for each one's weight.

    For a tree, that is the share of one polynomial's error that its splits there
    removed. For a sum or a regime model, it is the ``importance`` in ``thresholds_``.

    Parameters
    ----------
    thresholds : FoundThresholds
        The ``thresholds_`` of a sum or of a regime model.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those of ``thresholds``.
    spreads : sequence of float, default=None
        The range of each input, which sets the digits of its thresholds.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    bars_ : matplotlib.container.BarContainer
        One bar per threshold shown.
    """

    def __init__(
        self,
        thresholds: FoundThresholds,
        *,
        feature_names: Sequence[str] | None = None,
        spreads: Any = None,
    ) -> None:
        self.thresholds = thresholds
        self.feature_names = choose_names(thresholds.feature_names, feature_names)
        self.spreads = spreads

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Sequence[str] | None = None,
        top_k: int | None = 10,
        ax: Any = None,
    ) -> Self:
        """Draw the thresholds of a fitted model.

        Parameters
        ----------
        estimator : estimator
            A fitted tree, sum or regime model, alone or :ref:`wrapped <wrappers>`.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        top_k : int, default=10
            Show only this many thresholds, the weightiest. None shows all.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        ThresholdsDisplay
            The display.
        """
        model = unwrap_thresholds(estimator)
        display = cls(
            thresholds(model), feature_names=feature_names, spreads=spreads(model)
        )
        return display.plot(ax, top_k=top_k)

    def plot(self, ax: Any = None, *, top_k: int | None = 10) -> Self:
        """Draw the bars, the largest first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        top_k : int, default=10
            Show only this many thresholds, the weightiest. None shows all.

        Returns
        -------
        ThresholdsDisplay
            This display.
        """
        found = self.thresholds
        order = ranked(found.importance, top_k)
        ax = self._open(ax, chart_size(len(order)))
        self.bars_ = draw_bars(ax, found.importance[order].tolist(), BLUE)
        rows = list(map(self._describe, order))
        label_rows(ax, rows, "Importance of the threshold", len(found) - len(order))
        if not rows:
            remark(ax, "The model has no threshold on a single input.")
        return self

    def _describe(self, k: int) -> str:
        found = self.thresholds
        j, value = found.feature[k], found.threshold[k]
        if found.labels and found.labels[k]:
            return f"{self.feature_names[j]} in {in_braces(found.labels[k])}"
        length = abs(value) / 100 if self.spreads is None else self.spreads[j]
        return f"{self.feature_names[j]} = {format_number(value, length, 3)}"
