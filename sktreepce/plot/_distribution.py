"""The distribution of a model's output, out to its far tails."""

from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from .._analysis.tails import output_quantiles
from .._validation.parameters import check_finite
from ._canvas import BLUE, RED, Display, lighten_frame

_N_LEVELS = 81


class OutputDistributionDisplay(Display):
    """The output's distribution function and its band, on a scale for the tails.

    Parameters
    ----------
    result : Quantiles
        What :func:`~sktreepce.output_quantiles` gave for many probabilities.
    threshold : float, default=None
        An output to mark.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    line_ : matplotlib.lines.Line2D
        The model's distribution function.
    band_ : matplotlib.collections.PolyCollection
        The intervals of its quantiles.
    """

    def __init__(self, result: Any, threshold: float | None = None) -> None:
        self.result = result
        self.threshold = threshold

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        threshold: float | None = None,
        least_probability: float = 1e-3,
        ax: Any = None,
    ) -> Self:
        """Draw the distribution of a model's output under its input distributions.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
        threshold : float, default=None
            An output to mark.
        least_probability : float, default=1e-3
            How far each tail is followed.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        OutputDistributionDisplay
            The display.
        """
        least = check_finite("least_probability", least_probability)
        if not 1e-8 <= least < 0.5:
            raise ValueError(
                f"least_probability must be in [1e-8, 0.5); got {least:g}."
            )
        if threshold is not None:
            threshold = check_finite("threshold", threshold)
        levels = expit(np.linspace(-1, 1, _N_LEVELS) * -logit(least))
        return cls(output_quantiles(estimator, levels), threshold).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curve and its band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        OutputDistributionDisplay
            This display.
        """
        result = self.result
        table = np.column_stack([result.q, result.quantiles, *result.interval])
        q, quantiles, low, high = table[np.argsort(table[:, 0])].T
        ax = self._open(ax, (5.6, 4.2))
        ax.set_yscale("logit")
        (self.line_,) = ax.plot(quantiles, q, color=BLUE, label="Surrogate")
        label = f"{100 * result.confidence_level:g}% interval"
        self.band_ = ax.fill_betweenx(
            q, low, high, color=BLUE, alpha=0.2, linewidth=0, label=label
        )
        if self.threshold is not None:
            label = f"Threshold, {self.threshold:g}"
            ax.axvline(self.threshold, color=RED, linestyle="--", label=label)
        ax.set(xlabel="Output", ylabel="Probability of a lower output")
        ax.margins(y=0)
        ax.legend(frameon=False, loc="best")
        lighten_frame(ax, "both")
        return self
