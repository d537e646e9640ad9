"""The accuracy benchmark's report, in reStructuredText."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.stats import gmean

from ..peers import PEERS
from .scoring import MODELS, OURS, Results, Score

TABLES_TITLE = "Tables of real runs"
# Smaller errors are all exact in practice, and one ratio of two would sway a mean.
ERROR_FLOOR = 1e-8


def rst_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Format a reStructuredText table with a caption."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = [
        "   " + "  ".join(map(str.ljust, row, widths)).rstrip()
        for row in (rule, header, rule, *rows, rule)
    ]
    return "\n".join([f".. table:: {title}", "", *lines, ""])


def _models_in(results: Results) -> list[str]:
    return [m for m in MODELS if any(m in row for row in results.values())]


def _error_cell(model: str, row: dict[str, Score]) -> str:
    error = row[model].error
    is_best = error == min(score.error for score in row.values())
    return f"**{error:.1e}**" if is_best else f"{error:.1e}"


def _error_table(title: str, results: Results) -> str:
    models = _models_in(results)
    rows = [
        [name, *(_error_cell(m, row) if m in row else "n/a" for m in models)]
        for name, row in results.items()
    ]
    caption = f"{title}: relative MSE; the least of each row is bold"
    return rst_table(caption, ["Problem", *models], rows)


def _time_table(results: Results) -> str:
    models = _models_in(results)
    rows = [
        [name, *(f"{row[m].seconds:.2f}" if m in row else "n/a" for m in models)]
        for name, row in results.items()
    ]
    caption = "Fit time in CPU seconds, on one thread"
    return rst_table(caption, ["Problem", *models], rows)


def _error_ratios(results: Results, model: str, peers: Iterable[str]) -> list[float]:
    """Divide a model's error by the least of the peers', wherever one of them ran."""
    return [
        max(row[model].error, ERROR_FLOOR) / max(min(errors), ERROR_FLOOR)
        for row in results.values()
        if (errors := [row[peer].error for peer in peers if peer in row])
    ]


def _ratio_rows(
    groups: Mapping[str, Results], tables: Results, ours: Sequence[str]
) -> list[list[str]]:
    comparisons = [(title, results, PEERS, gmean) for title, results in groups.items()]
    comparisons += [
        ("Tables, over SparsePCE", tables, ["SparsePCE"], gmean),
        ("Tables, over SparsePCE, worst", tables, ["SparsePCE"], np.max),
        ("Tables, over LightGBM", tables, ["LightGBM"], gmean),
    ]
    rows = []
    for label, results, peers, summarise in comparisons:
        ratios = [_error_ratios(results, model, peers) for model in ours]
        if any(ratios):
            cells = [f"{summarise(values):.3g}" for values in ratios]
            rows.append([f"{label} ({len(ratios[0])})", *cells])
    return rows


def report(set_name: str, groups: Mapping[str, Results], timings: Results) -> str:
    """Format the ratios to peers, then the errors of each group, then the fit times."""
    results = {name: row for group in groups.values() for name, row in group.items()}
    ours = [model for model in _models_in(results) if model in OURS]
    # The guiding set gets no overall figure, which could pass for a headline.
    overall = {"All problems": results} if set_name == "check" else {}
    parts = []
    if rows := _ratio_rows({**overall, **groups}, groups.get(TABLES_TITLE, {}), ours):
        caption = (
            f"The {set_name} set: our error over the best peer's, in geometric mean "
            f"over (n) problems; errors count as at least {ERROR_FLOOR:.0e}"
        )
        parts.append(rst_table(caption, ["Problems", *ours], rows))
    parts += [_error_table(title, group) for title, group in groups.items()]
    parts.append(_time_table(results))
    if timings:
        rows = [
            [name, *(f"{row[m].seconds / row['LightGBM'].seconds:.2f}" for m in ours)]
            for name, row in timings.items()
        ]
        parts.append(rst_table("Fit time over LightGBM's", ["Problem", *ours], rows))
    return "\n".join(parts)
