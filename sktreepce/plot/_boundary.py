"""The output against the score of a boundary."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any, Self

import numpy as np

from .._estimators.regime import RegimeRules
from .._export.text import choose_names
from .._results.rules import Rule
from .._validation.parameters import is_integer
from .._wrappers.findings import boundary_formula
from .._wrappers.surrogate import unwrap
from ._canvas import AS_TYPED, INK, Display, lighten_frame, marker_area
from ._data import drawn_rows, read_inputs, read_output


class BoundaryDisplay(Display):
    """The output against the left-hand side of a rule, with a colour for each regime.

    A jump or a kink at the dashed line shows that the rule is real.

    Parameters
    ----------
    score : array-like of shape (n_samples,)
        The left-hand side of the rule on each run.
    y : array-like of shape (n_samples,)
        The outputs.
    regimes : array-like of shape (n_samples,)
        The number of each run's regime.
    threshold : float
        The right-hand side.
    score_name, output_name : str, default="Score", "Output"
        Labels of the axes.
    log_scale : bool, default=False
        Draw the score on a logarithmic axis, as suits a power law.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    scatters_ : list of matplotlib.collections.PathCollection
        The points of each regime.
    line_ : matplotlib.lines.Line2D
        The threshold.
    """

    def __init__(
        self,
        score: Any,
        y: Any,
        regimes: Any,
        threshold: float,
        *,
        score_name: str = "Score",
        output_name: str = "Output",
        log_scale: bool = False,
    ) -> None:
        self.score, self.y, self.regimes = map(np.asarray, (score, y, regimes))
        self.threshold, self.log_scale = threshold, log_scale
        self.score_name, self.output_name = score_name, output_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        boundary: int = 0,
        feature_names: Sequence[str] | None = None,
        subsample: int | None = 5000,
        ax: Any = None,
    ) -> Self:
        """Draw the runs of the regimes that one boundary parts.

        Parameters
        ----------
        estimator : RegimePCERegressor or RegimePCEClassifier
            A fitted model with several regimes, alone or :ref:`wrapped <wrappers>`.
        X : array-like of shape (n_samples, n_features)
            Inputs.
        y : array-like of shape (n_samples,), default=None
            Their outputs. By default, the predictions.
        boundary : int, default=0
            Position in ``boundaries_``.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        subsample : int or None, default=5000
            Most points to draw.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        BoundaryDisplay
            The display.
        """
        model = unwrap(
            estimator, RegimeRules, "RegimePCERegressor or RegimePCEClassifier"
        )
        found = model.estimator.boundaries_
        if not found:
            raise ValueError("This model has one regime, and so no boundary to draw.")
        if not (is_integer(boundary) and 0 <= boundary < len(found)):
            raise ValueError(
                f"boundary must be a position in boundaries_, from 0 to "
                f"{len(found) - 1}; got {boundary!r}."
            )
        names = choose_names(model.names, feature_names)
        rule = Rule(boundary_formula(model, boundary), names, model.labels)
        regimes = model.estimator.apply(model.transform(X))
        y, output_name = read_output(estimator, X, y)
        rows = np.isin(regimes, found[boundary].below + found[boundary].above)
        if not rows.any():
            raise ValueError(
                f"No row of X is in a regime that boundary {boundary} parts."
            )
        display = cls(
            rule.values(read_inputs(model, X)[rows]),
            y[rows],
            regimes[rows],
            rule.threshold,
            score_name=", where ".join([rule.sides(3)[0], *rule.legend]),
            output_name=output_name,
            log_scale=rule.is_power_law,
        )
        return display.plot(ax, subsample=subsample)

    def plot(self, ax: Any = None, *, subsample: int | None = 5000) -> Self:
        """Draw the points and the threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        subsample : int or None, default=5000
            Most points to draw.

        Returns
        -------
        BoundaryDisplay
            This display.
        """
        rows = drawn_rows(len(self.y), subsample)
        ax = self._open(ax, (6.0, 4.2))
        self.scatters_ = []
        for regime in np.unique(self.regimes[rows]):
            own = rows[self.regimes[rows] == regime]
            style = {"s": marker_area(len(rows)), "alpha": 0.7, "linewidths": 0}
            self.scatters_.append(
                ax.scatter(
                    self.score[own],
                    self.y[own],
                    color=f"C{regime}",
                    label=f"Regime {regime}",
                    **style,
                )
            )
        self.line_ = ax.axvline(
            self.threshold, color=INK, linewidth=0.8, linestyle="--"
        )
        ax.set_xscale("log" if self.log_scale else "linear")
        # A longer label would leave the axes no room.
        label = fill(self.score_name, 70, max_lines=3, placeholder=" ...")
        ax.set_xlabel(label, **AS_TYPED)
        ax.set_ylabel(self.output_name, **AS_TYPED)
        ax.legend(frameon=False)
        lighten_frame(ax, "both")
        return self
