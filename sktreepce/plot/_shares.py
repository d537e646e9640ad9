"""Bar charts of Shapley effects and of interactions."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._analysis.indices import second_order_indices, shapley_effects
from .._export.text import choose_names
from .._results.indices import IndexArray
from ._bars import chart_size, draw_bars, label_rows, ranked
from ._canvas import BLUE, ORANGE, Display, remark

# A smaller share of the variance is not worth a bar.
_LEAST_SHARE = 5e-4


def _names(
    result: Any, ndim: int, function: str, given: Sequence[str] | None
) -> tuple[str, ...]:
    if isinstance(result, IndexArray) and result.ndim == ndim and result.feature_names:
        return choose_names(result.feature_names, given)
    raise TypeError(
        f"Expected the result of {function}; got {type(result).__name__}. For a model, "
        "use from_estimator."
    )


class ShapleyDisplay(Display):
    """Shapley effects as bars, which add up to 1.

    Parameters
    ----------
    effects : IndexArray
        The result of :func:`~sktreepce.shapley_effects`.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those of ``effects``.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    bars_ : matplotlib.container.BarContainer
        One bar per input shown.
    """

    def __init__(
        self, effects: IndexArray, *, feature_names: Sequence[str] | None = None
    ) -> None:
        self.effects = effects
        self.feature_names = _names(effects, 1, "shapley_effects", feature_names)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Sequence[str] | None = None,
        top_k: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the Shapley effects of a fitted model.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        top_k : int, default=None
            Show only this many inputs, those that matter most. By default, all.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        ShapleyDisplay
            The display.
        """
        display = cls(shapley_effects(estimator), feature_names=feature_names)
        return display.plot(ax, top_k=top_k)

    def plot(self, ax: Any = None, *, top_k: int | None = None) -> Self:
        """Draw the bars, the largest first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        top_k : int, default=None
            Show only this many inputs, those that matter most. By default, all.

        Returns
        -------
        ShapleyDisplay
            This display.
        """
        order = ranked(self.effects, top_k)
        ax = self._open(ax, chart_size(len(order)))
        self.bars_ = draw_bars(ax, self.effects[order], BLUE)
        names = [self.feature_names[j] for j in order]
        n_hidden = len(self.effects) - len(order)
        label_rows(ax, names, "Shapley effect (share of the variance)", n_hidden)
        return self


class InteractionDisplay(Display):
    """The pairs of inputs that interact, with their second-order indices as bars.

    A pair is left out if its index is below 0.0005, or within its sampling error of 0.

    Parameters
    ----------
    indices : IndexArray
        The result of :func:`~sktreepce.second_order_indices`.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those of ``indices``.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    bars_ : matplotlib.container.BarContainer
        One bar per pair shown.
    """

    def __init__(
        self, indices: IndexArray, *, feature_names: Sequence[str] | None = None
    ) -> None:
        self.indices = indices
        self.feature_names = _names(indices, 2, "second_order_indices", feature_names)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Sequence[str] | None = None,
        top_k: int | None = 10,
        ax: Any = None,
    ) -> Self:
        """Draw the interactions of a fitted model.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        top_k : int, default=10
            Show only this many pairs, the strongest. None shows all.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        InteractionDisplay
            The display.
        """
        display = cls(second_order_indices(estimator), feature_names=feature_names)
        return display.plot(ax, top_k=top_k)

    def plot(self, ax: Any = None, *, top_k: int | None = 10) -> Self:
        """Draw the bars, the largest first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        top_k : int, default=10
            Show only this many pairs, the strongest. None shows all.

        Returns
        -------
        InteractionDisplay
            This display.
        """
        least = max(_LEAST_SHARE, self.indices.sampling_error)
        ones, others = np.nonzero(np.triu(self.indices, 1) > least)
        values = self.indices[ones, others]
        order, names = ranked(values, top_k), self.feature_names
        ax = self._open(ax, chart_size(len(order)))
        self.bars_ = draw_bars(ax, values[order], ORANGE)
        pairs = [f"{names[ones[k]]} × {names[others[k]]}" for k in order]
        quantity = "Second-order index (share of the variance)"
        label_rows(ax, pairs, quantity, len(values) - len(order))
        if not pairs:
            remark(ax, f"No pair of inputs has an index above {least:.1g}.")
        return self
