"""Describe what a pipeline does to one input, or what a transformer does to the output.

A change of units, a logarithm and an exponential are written as such. Any other
function is run, and tabulated as Chebyshev series on pieces that halve until they fit.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from ..._wrappers.surrogate import Surrogate
from .program import Program, number

Function = Callable[[np.ndarray], np.ndarray]

# Budget: a piece's degree, the most pieces, and the widths of the runs that they span.
_DEGREE, _MAX_PIECES, _REACH = 11, 100_000, 1e4
# Rounding: the errors that are tried, over the values' size; and an output's reach.
_TOLERANCES, _OUTPUT_REACH = (1e-13, 1e-11), 100.0
_NODES = chebpts1(_DEGREE + 1)
_CHECKS = np.r_[-1, chebpts1(_DEGREE), 1]


def input_value(program: Program, model: Surrogate, j: int, ends: np.ndarray) -> str:
    """Write one of the estimator's inputs, given the ``ends`` of the runs in it."""
    columns = model.columns
    x = f"x[{columns.sources[j]}]"
    if (formula := columns.formula(j)) is not None:
        slope, shift, is_log = formula
        x = f"(log({x}) if {x} > 0.0 else nan)" if is_log else x
        return (
            x
            if (slope, shift) == (1, 0)
            else f"{number(slope)} * {x} + {number(shift)}"
        )
    low, high = np.sort(columns.restore(j, ends))
    domain = np.clip(
        np.array([-1, 1]) * _REACH * (high - low) + [low, high], *columns.domain
    )
    steps = ", ".join(f"{name!r} ({type(step).__name__})" for name, step in model.steps)
    subject = (
        f"What the pipeline does to {model.names[columns.sources[j]]!r}, in {steps},"
    )
    name = _tabulated(
        program, lambda x: columns.forward(j, x), domain, np.ptp(ends), subject
    )
    return f"{name}({x})"


def output_value(program: Program, model: Surrogate, t: str) -> str:
    """Return the expression of the user's output, given the estimator's."""
    output = model.output
    if not output.transformers:
        return t
    if output.slope is not None:
        middle = number(output.restore(output.offset))
        return f"{middle} + {number(output.slope)} * ({t} - {number(output.offset)})"
    if output.is_logged:
        return f"exp({t})"
    domain = output.offset + output.scale * _OUTPUT_REACH * np.array([-1, 1])
    subject = f"The target's transformer, {type(output.transformers[0]).__name__},"
    name = _tabulated(program, output.restore, domain, model.function.scale, subject)
    return f"{name}({t})"


def _tabulated(
    program: Program, function: Function, domain: np.ndarray, size: float, subject: str
) -> str:
    for tolerance in _TOLERANCES:
        if (found := _pieces(function, domain, size, tolerance)) is not None:
            break
    else:
        raise ValueError(
            f"{subject} is too rough to be written as code. Fit the estimator without "
            "it, which needs no such step."
        )
    ends, series = found
    lengths = [len(np.trim_zeros(own, "b")) for own in series]
    flat = np.concatenate([own[:n] for own, n in zip(series, lengths, strict=True)])
    edges, coef = program.table("pieces", ends), program.table("series", flat)
    starts = program.table("starts", np.cumsum([0, *lengths]), int)
    body = f"""
        if not (x >= {number(ends[0, 0])} and x <= {number(ends[-1, 1])}):
            return nan
        i = 0
        step = {2 ** len(ends).bit_length()}
        while step > 0:
            if i + step < {len(ends)} and x >= {edges}[2 * (i + step)]:
                i += step
            step //= 2
        width = {edges}[2 * i + 1] - {edges}[2 * i]
        u = 2.0 * ((x - {edges}[2 * i]) / width) - 1.0 if width > 0.0 else 0.0
        total = 0.0
        last = u
        term = 1.0
        for k in range({starts}[i], {starts}[i + 1]):
            total += {coef}[k] * term
            wave = 2.0 * u * term - last
            last = term
            term = wave
        return total"""
    about = "A step around the estimator, as Chebyshev series on pieces."
    return program.function("step", "(x: float) -> float", about, [body])


def _ordinals(x: np.ndarray) -> np.ndarray:
    """Number the floats in their order."""
    return np.sign(x).astype(np.int64) * np.abs(x).view(np.int64)


def _floats(ordinals: np.ndarray) -> np.ndarray:
    return np.asarray(np.sign(ordinals) * np.abs(ordinals).view(np.float64))


def _pieces(
    function: Function, domain: np.ndarray, size: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the first and the last float of each piece, and its series."""
    waiting, done = _ordinals(domain)[None], []
    while len(waiting):
        fits = _series(function, _floats(waiting), size, tolerance)[1]
        done += waiting[fits].tolist()
        low, high = waiting[~fits].T
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        waiting = np.concatenate([np.c_[low, middle], np.c_[middle + 1, high]])
        if len(done) + len(waiting) > _MAX_PIECES:
            return None
    ends, n_idle, first = _floats(np.array(sorted(done))), 0, 0
    # Halving leaves dozens of pieces beside each kink, which neighbours can absorb.
    while n_idle < 2:
        left = np.arange(first := 1 - first, len(ends) - 1, 2)
        joined = np.c_[ends[left, 0], ends[left + 1, 1]]
        left = (
            left[_series(function, joined, size, tolerance)[1]] if len(left) else left
        )
        ends[left, 1] = ends[left + 1, 1]
        ends, n_idle = np.delete(ends, left + 1, axis=0), 0 if len(left) else n_idle + 1
    return ends, _series(function, ends, size, tolerance)[0]


def _series(
    function: Function, ends: np.ndarray, size: float, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit a series to each piece, and tell whether it holds there."""
    low, high = ends[:, :1], ends[:, 1:]
    x = np.clip(low + (high - low) * (np.r_[_NODES, _CHECKS] + 1) / 2, low, high)
    x[:, -1:] = high
    y = function(x.ravel()).reshape(x.shape)
    is_void = ~np.isfinite(y).any(axis=1)
    with np.errstate(all="ignore"):
        allowed = tolerance * (size + np.abs(y).min(axis=1, keepdims=True))
        # An input's own rounding shows where a function is steep, but excuses no jump.
        order = np.argsort(np.r_[_NODES, _CHECKS])
        slopes = np.abs(np.diff(y[:, order]) / np.diff(x[:, order]))
        slope = np.median(np.nan_to_num(slopes), axis=1, keepdims=True)
        allowed += 30 * slope * np.spacing(np.abs(x).max(axis=1, keepdims=True))
        basis = chebvander(_NODES, _DEGREE)
        series = np.linalg.solve(
            basis, np.nan_to_num(y[:, : len(_NODES)].T, posinf=0, neginf=0)
        ).T
        series[np.abs(series) < allowed / 50] = 0.0
        u = np.where(high > low, 2 * ((x - low) / (high - low)) - 1, 0.0)
        errors = np.einsum("npk,nk->np", chebvander(u, _DEGREE), series) - y
        # Large terms may cancel between the nodes, as those of a square do near 0.
        total = np.abs(series).sum(axis=1)
        least = np.maximum(2 * np.abs(series[:, 0]) - total, 0)
        is_stable = np.spacing(total) <= tolerance * (size + least)
        is_close = (np.abs(errors) <= allowed).all(axis=1)
        fits = (is_stable & is_close) | (low == high)[:, 0]
    series[is_void] = [np.nan] + [0.0] * _DEGREE
    return series, fits | is_void
