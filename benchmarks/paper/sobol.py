"""Set several estimates of the Sobol' indices side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .report import Report

_ORDERS = {"first_order": "First-order indices", "total_order": "Total indices"}


def describe(label: str, model: Any) -> str:
    """Name a model, with its size."""
    return f"{label} ({model.n_coefficients_} coef.)"


def report_indices(
    report: Report, names: Sequence[str], results: Mapping[str, Any]
) -> None:
    """Plot and tabulate results; gaps are measured from the first one."""
    figure, axes = plt.subplots(2, figsize=(11, 7), layout="constrained")
    width = 0.84 / len(results)
    for ax, (order, title) in zip(axes, _ORDERS.items(), strict=True):
        values = {label: getattr(result, order) for label, result in results.items()}
        reference, rows = next(iter(values.values())), []
        for k, (label, indices) in enumerate(values.items()):
            positions = np.arange(len(names)) - 0.42 + (k + 0.5) * width
            colour = f"C{k - 1}" if k else "black"
            ax.bar(positions, indices, width, label=label, color=colour)
            gap = np.abs(indices - reference).max()
            rows.append([label, *(f"{v:z.3f}" for v in indices), f"{gap:.4f}"])
        ax.set_xticks(range(len(names)), names)
        ax.set_title(title)
        report.table(title, ["Method", *names, "Largest gap"], rows)
    axes[0].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    report.figure("sobol", figure)
