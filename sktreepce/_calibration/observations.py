"""Check the measurements, and lay them out by row of known inputs and by output."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics.caveats import listed
from .._validation.categories import column_values, encode, is_frame
from .._validation.parameters import input_position
from .._wrappers.surrogate import Surrogate

# Budget: each particle of the sampler holds a residual for each measurement, and is
# evaluated at each row of the known inputs.
MAX_OBSERVATIONS, MAX_ROWS = 10_000, 2000


class Observations(NamedTuple):
    """Arrays with a row for each setting of the known inputs, and a column by output.

    Attributes
    ----------
    values, noise, discrepancy : ndarray of shape (n_rows, n_outputs)
        ``values`` is NaN where nothing was measured.
    known : dict of int to ndarray
        The user's values of each known input, under the user's column number.
    output_names : tuple of str
    """

    values: np.ndarray
    noise: np.ndarray
    discrepancy: np.ndarray
    known: dict[int, np.ndarray]
    output_names: tuple[str, ...]

    @property
    def is_measured(self) -> np.ndarray:
        """Flags of the values that were measured."""
        return ~np.isnan(self.values)

    def of_outputs(self, names: Sequence[str]) -> "Observations":
        """Keep some of the outputs."""
        own = [*map(self.output_names.index, names)]
        values, noise, discrepancy = (table[:, own] for table in self[:3])
        return Observations(values, noise, discrepancy, self.known, (*names,))

    def title(self, row: Any, output: Any, names: Sequence[str]) -> str:
        """Name one measurement."""
        places = [
            f"{names[j]} = {x[row]:{'' if x.dtype == object else '.6g'}}"
            for j, x in self.known.items()
        ]
        title = self.output_names[output] + f" at {', '.join(places)}" * bool(places)
        is_same = self.is_measured[:, output]
        for x in self.known.values():
            is_same &= x == x[row]
        return title + f" (row {row})" * bool(is_same.sum() > 1)


def read_observations(
    model: Surrogate,
    output_names: Sequence[str],
    observed: Any,
    noise: Any,
    discrepancy: Any,
    at: Any,
) -> Observations:
    """Match the arguments of `calibrate` with a model's inputs and outputs."""
    known = _read_known(model, at)
    given = _by_output("observed", observed, output_names)
    n_outputs, n_rows = len(output_names), max(map(len, known.values()), default=1)
    if n_outputs == 1 and given.ndim < 2:
        values = given.reshape(-1, 1)
    else:
        values = np.atleast_2d(given)
    if values.shape[1:] != (n_outputs,) or n_rows not in (1, len(values)):
        wanted = [f"each of the {n_rows} rows of at"] * (n_rows > 1)
        wanted += [f"each of the model's {n_outputs} outputs"] * (n_outputs > 1)
        raise ValueError(
            f"observed has the shape {given.shape}, but needs a value for "
            f"{' and '.join(wanted) or 'the one output'}, or NaN if there is none."
        )
    if np.isinf(values).any():
        raise ValueError("observed has an infinite value. Give NaN if there is none.")
    if not 0 < (count := np.sum(~np.isnan(values))) <= MAX_OBSERVATIONS:
        raise ValueError(
            f"observed has {count:,} values that are not NaN, and calibrate takes from "
            f"1 to {MAX_OBSERVATIONS:,}."
        )
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"at has {n_rows:,} rows, and calibrate takes {MAX_ROWS:,}. Average "
            "neighbouring measurements, or fit the whole curve as a field."
        )
    known = {j: np.resize(x, len(values)) for j, x in known.items()}
    found = Observations(values, values, values, known, (*output_names,))
    return found._replace(
        noise=_deviations("noise", noise, found, model.names),
        discrepancy=_deviations("discrepancy", discrepancy, found, model.names),
    )


def _columns(table: Any) -> dict[Any, Any] | None:
    """Return the columns of a frame or a dict, or None for an array."""
    if is_frame(table):
        if len({*table.columns}) < len(table.columns):
            raise ValueError(f"A name is given twice among {list(table.columns)}.")
        return {key: column_values(table, j) for j, key in enumerate(table.columns)}
    return dict(table.items()) if hasattr(table, "items") else None


def _read_known(model: Surrogate, at: Any) -> dict[int, np.ndarray]:
    if at is None:
        return {}
    if (columns := _columns(at)) is None:
        raise TypeError(
            "at must name the inputs that are known: give a frame, or a dict such as "
            f"{{{model.names[0]!r}: values}}; got {type(at).__name__}."
        )
    known = {}
    for key, values in columns.items():
        name = model.names[j := input_position("at", key, model.names)]
        if j in known:
            raise ValueError(f"at gives {name!r} twice.")
        if j in model.labels:
            known[j] = np.atleast_1d(np.array(values, dtype=object))
            encode(known[j].tolist(), model.labels[j], name)
        else:
            known[j] = np.atleast_1d(_numbers(f"at[{name!r}]", values))
            if not np.isfinite(known[j]).all():
                raise ValueError(f"at has a missing or infinite value of {name!r}.")
    shapes = {x.shape for x in known.values()} - {(1,)}
    if len(shapes) > 1 or any(len(shape) > 1 or not shape[0] for shape in shapes):
        found = {model.names[j]: x.shape for j, x in known.items()}
        raise ValueError(f"The columns of at need one length, but have shapes {found}.")
    if len(known) == len(model.names):
        raise ValueError(
            "at gives every input, which leaves none to calibrate. Leave out the "
            "columns of the inputs that are not known."
        )
    return dict(sorted(known.items()))


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}.") from None


def _by_output(name: str, given: Any, output_names: Sequence[str]) -> np.ndarray:
    """Return an array; of a field's named values, with the outputs on its last axis."""
    columns = _columns(given)
    if columns is None or (len(output_names) == 1 and not isinstance(given, dict)):
        return _numbers(name, given)
    named = {str(key): _numbers(name, values) for key, values in columns.items()}
    if unknown := [key for key in named if key not in output_names]:
        is_unnamed = all(own == f"y{k}" for k, own in enumerate(output_names))
        if (
            is_unnamed
            and len(named) == len(output_names)
            and not isinstance(given, dict)
        ):
            # The model was fitted to an array, so only the order can match.
            return _numbers(name, given)
        raise ValueError(
            f"{name} names {listed(unknown)}, but the model's outputs are "
            f"{listed(output_names)}."
        )
    try:
        aligned = np.broadcast_arrays(*(named.get(own, np.nan) for own in output_names))
    except ValueError:
        raise ValueError(f"The columns of {name} differ in length.") from None
    return np.stack(aligned, axis=-1)


def _deviations(
    name: str, given: Any, observations: Observations, names: Sequence[str]
) -> np.ndarray:
    """Return a standard deviation for each value, and 0 where none was measured."""
    shape, is_noise = observations.values.shape, name == "noise"
    if given is None and not is_noise:
        return np.zeros(shape)
    found = _by_output(name, given, observations.output_names)
    if not is_noise and _columns(given) is not None:
        found = np.where(np.isnan(found), 0.0, found)
    try:
        found = np.broadcast_to(found.reshape(-1, 1) if shape[1] == 1 else found, shape)
    except ValueError:
        raise ValueError(
            f"{name} has the shape {found.shape}. Give one number, or one for each "
            f"value of observed, which has the shape {shape}."
        ) from None
    is_usable = np.isfinite(found) & (found > 0 if is_noise else found >= 0)
    for row, output in np.argwhere(observations.is_measured & ~is_usable)[:1]:
        raise ValueError(
            f"{name} must be a {'positive' if is_noise else 'non-negative'} standard "
            f"deviation, but for {observations.title(row, output, names)} it is "
            f"{found[row, output]:g}."
        )
    return np.where(observations.is_measured, found, 0.0)
