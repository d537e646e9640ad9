"""The tree, drawn from left to right."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._export.text import TreeText, unwrap_tree
from ._canvas import AS_TYPED, GREY, INK, Display, remark
from ._data import describe_one_leaf

_FONT_SIZE = 9.0
# In font sizes.
_CHARACTER_WIDTH = 0.58


class TreeDisplay(Display):
    """The splits of a tree, with one row per leaf.

    The upper branch of a split holds the rows that pass its test. A branch's width
    shows its share of the rows, and a leaf's colour its mean. Leaves are described as
    in :func:`~sktreepce.export_text`.

    Parameters
    ----------
    estimator : TreePCERegressor
        A fitted tree, alone or :ref:`wrapped <wrappers>`.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those seen in ``fit``.
    max_depth : int, default=None
        Summarise the branches below this depth in one row each.
    precision : int, default=3
        Significant digits.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    labels_ : dict of matplotlib.text.Text
        The label of each node shown, by its number in ``tree_``.
    """

    def __init__(
        self,
        estimator: Any,
        *,
        feature_names: Sequence[str] | None = None,
        max_depth: int | None = None,
        precision: int = 3,
    ) -> None:
        model = unwrap_tree(estimator)
        self._text = TreeText(model, feature_names, max_depth, precision)
        self._remark = describe_one_leaf(model)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Sequence[str] | None = None,
        max_depth: int | None = None,
        precision: int = 3,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted tree.

        Parameters
        ----------
        estimator : TreePCERegressor
            A fitted tree, alone or :ref:`wrapped <wrappers>`.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        max_depth : int, default=None
            Summarise the branches below this depth in one row each.
        precision : int, default=3
            Significant digits.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        TreeDisplay
            The display.
        """
        return cls(
            estimator,
            feature_names=feature_names,
            max_depth=max_depth,
            precision=precision,
        ).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the tree.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; the text shrinks to fit. By default, a new figure that is
            large enough for the tree.

        Returns
        -------
        TreeDisplay
            This display.
        """
        text = self._text
        nodes = list(text.walk())
        tips = [node for node, _, depth in nodes if text.is_tip(node, depth)]
        rules = {n: text.rule(n, "<") for n, _, d in nodes if not text.is_tip(n, d)}
        summaries = {node: text.summary(node) for node in tips}
        pitch = float(np.clip(40 / len(tips), 2.0, 3.5))
        x, y = self._positions(rules, tips, pitch)
        width = x[tips[0]] + 2 + _CHARACTER_WIDTH * max(map(len, summaries.values()))
        height = pitch * (len(tips) + 1)

        inches = _FONT_SIZE / 72
        is_new = ax is None
        size = width * inches + 0.1, height * inches + 0.1
        ax = self._open(ax, (max(size[0], 4.8), 1.4) if self._remark else size)
        remark(ax, self._remark)
        ax.set(xlim=(0, width), ylim=(height - pitch, -pitch))
        ax.set_axis_off()
        room = ax.bbox.size / ax.figure.dpi / inches / (width, height)
        zoom = 1.0 if is_new else min(1.0, *room)

        shares = text.tree.n_node_samples / text.tree.n_node_samples[0]
        for node, parent, _ in nodes[1:]:
            ax.plot(
                [x[parent], x[parent], x[node]],
                [y[parent], y[node], y[node]],
                color=GREY,
                linewidth=zoom * (0.7 + 5 * shares[node]),
                solid_capstyle="butt",
                zorder=1,
            )
        means = np.array([text.mean(node) for node in tips])
        ax.scatter(
            [x[node] for node in tips],
            [y[node] for node in tips],
            s=(zoom * _FONT_SIZE) ** 2,
            c=means,
            zorder=2,
        )

        style = {"fontsize": zoom * _FONT_SIZE, "color": INK, **AS_TYPED}
        frame = {"boxstyle": "round,pad=0.25", "fc": "white", "ec": INK, "lw": zoom / 2}
        self.labels_ = {
            node: ax.text(x[node] + 1.2, y[node], summary, va="center", **style)
            for node, summary in summaries.items()
        } | {
            node: ax.text(
                x[node], y[node], rule, ha="center", va="center", bbox=frame, **style
            )
            for node, rule in rules.items()
        }
        if rules:
            style |= {"color": "0.4", "ha": "right", "va": "center"}
            for answer, side in (("yes", -1), ("no", 1)):
                shift = zoom * _FONT_SIZE * np.array([-0.6, -1.5 * side])
                ax.annotate(
                    answer, (x[0], y[0]), shift, textcoords="offset points", **style
                )
        return self

    def _positions(
        self, rules: dict[int, str], tips: list[int], pitch: float
    ) -> tuple[dict[Any, float], dict[Any, float]]:
        """Place the nodes, in font sizes. No label reaches its parent's branches."""
        tree = self._text.tree
        half = {
            node: _CHARACTER_WIDTH * len(rule) / 2 + 0.5 for node, rule in rules.items()
        }
        x: dict[Any, float] = {None: -1.0}
        for node, parent, _ in self._text.walk():
            if node in rules:
                x[node] = x[parent] + half[node] + 1.5
        right_edge = max((x[node] + half[node] for node in rules), default=0.0)
        x |= dict.fromkeys(tips, right_edge + 1)
        y = {node: pitch * row for row, node in enumerate(tips)}
        for node in reversed(rules):
            y[node] = (y[tree.children_left[node]] + y[tree.children_right[node]]) / 2
        return x, y
