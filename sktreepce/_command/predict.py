"""``sktreepce predict``: a saved surrogate's outputs for a table of inputs."""

import warnings
from argparse import Namespace

import numpy as np

from .._diagnostics.coverage import margins
from .._distributions.marginals import Marginal
from .._model.caveat import ERRORS, PREDICTIONS
from .._validation.data import feature_names, outcome_values
from .._wrappers.surrogate import unwrap
from . import model_file
from .console import tell
from .files import check_destinations, write_csv
from .fitting.models import predict_with_bars
from .study.loading import describe_gap, known_labels, load_table, read_columns
from .tables.columns import Column
from .tables.table import Table, naming
from .words import quoted


def run(options: Namespace) -> int:
    """Write a row for each row of the table."""
    check_destinations({"--output": options.output}, [options.model, *options.files])
    with naming(options.model):
        saved = model_file.load(options.model)
    names, labels = feature_names(saved.models[0]), saved.models[0].categories_
    expected = [*names, *(str(label) for own in labels.values() for label in own)]
    table = load_table(options, expected)
    with naming(*options.files):
        columns = dict(zip(names, _match(table, names, saved.units), strict=True))
        labelled = [columns[name] for name in labels]
        values, is_known = read_columns([*columns.values()], labelled, table.notes)
        for (name, column), x, flags in zip(
            columns.items(), values, is_known, strict=True
        ):
            if not flags.all():
                raise ValueError(f"{describe_gap(column, flags)} Correct or delete it.")
            if name in labels:
                x[:] = known_labels(column, x, labels[name])
    tell("note", *table.notes)
    for model, (name, *_) in zip(saved.models, saved.outputs, strict=True):
        if (classes := unwrap(model).classes) is not None:
            low, high = outcome_values(classes)
            unit = f" ({saved.units[name]})" if name in saved.units else ""
            tell(
                "note",
                f"'{name}' is {low:g} or {high:g}{unit}. Its column holds the mean, "
                f"which tells the chance of {high:g}.",
            )
    warned = [*saved.doubts]
    for model in saved.models:
        limiting = (c for c in model.caveats_ if {PREDICTIONS, ERRORS} & {*c.limits})
        warned += (caveat.message for caveat in limiting)
    marginals = unwrap(saved.models[0]).fitted.trained.marginals
    for (name, column), x, marginal in zip(
        columns.items(), values, marginals, strict=True
    ):
        if name in saved.ranges:
            warned += _describe_extrapolation(column, x, marginal, *saved.ranges[name])
    tell("warning", *dict.fromkeys(warned))

    X, header, results = np.column_stack(values), [], []
    for model, outputs in zip(saved.models, saved.outputs, strict=True):
        # The columns are matched already, and the caveats told.
        with warnings.catch_warnings(action="ignore"):
            both = predict_with_bars(model, X)
        results.append(np.stack(both, axis=-1).reshape(len(X), -1))
        header += [title for name in outputs for title in (name, f"{name}_std")]
    if len(set(header)) < len(header):
        # An output may itself be called like an error bar.
        header[1::2] = [f"std({name})" for name in header[::2]]
    write_csv(options.output, header, np.hstack(results).tolist())
    return 0


def _match(table: Table, names: tuple[str, ...], units: dict[str, str]) -> list[Column]:
    """Return the column of each input, whatever their order."""
    found = list(map(table.find, names))
    if missing := [
        name
        for name, column in zip(names, found, strict=True)
        if column is None or (column.name != name and column.name in names)
    ]:
        raise ValueError(
            f"the model needs {quoted(missing)}, but the columns are "
            f"{quoted((column.name for column in table.columns), 30)}."
        )
    columns = list(filter(None, found))
    for name, column in zip(names, columns, strict=True):
        if column.unit.strip("-1") and units.get(name, column.unit) != column.unit:
            raise ValueError(
                f"'{name}' is in {column.unit} here, but the model has it in "
                f"{units[name]}. Convert the column, and its unit."
            )
    return columns


def _describe_extrapolation(
    column: Column, x: np.ndarray, marginal: Marginal, low: float, high: float
) -> list[str]:
    below, above = margins(marginal, low, high)
    rows = np.flatnonzero((x < low - below) | (x > high + above))
    if not len(rows):
        return []
    return [
        f"On {column.source.place(rows)}, '{column.name}' is outside the range of the "
        f"runs, {low:.6g} to {high:.6g}. The prediction and its error bar are guesses "
        "there."
    ]
