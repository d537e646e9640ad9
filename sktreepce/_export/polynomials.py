"""A polynomial on a box as a formula, in the user's names and units."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from .._model.boundary import monomials
from .._model.expansion import Expansion
from .._polynomials.basis import Basis
from .._results.numbers import format_number
from .._wrappers.surrogate import Surrogate

# Nobody reads a longer formula.
MAX_TERMS = 1000
# Up to this degree, and this many spreads from 0, an input needs no centring.
_PLAIN_DEGREE, _FAR = 3, 30.0
# Budget: the points of the box at which the written formula is checked.
_N_POINTS = 1000


class _Variable(NamedTuple):
    """It is ``(z - centre) / scale``, where the polynomials are in ``z``."""

    symbol: str
    centre: float
    scale: float
    remarks: list[str]


def formula_lines(
    model: Surrogate,
    expansion: Expansion,
    offset: float,
    scale: float,
    names: Sequence[str],
    precision: int,
) -> list[str]:
    """Write ``offset + scale * expansion``, to so many digits of the spread."""
    output, left = model.output, "y"
    if output.slope is not None:
        offset, scale = float(output.restore(offset)), output.slope * scale
    else:
        left = "log(y)" if output.is_logged else "transformed y"
    bases, allowed = expansion.bases, 0.5 * 10.0**-precision
    X = _points(model, expansion)
    columns = np.ones((len(expansion.coef), _N_POINTS))
    for basis, x, alphas in zip(bases, X.T, expansion.alphas.T, strict=True):
        columns *= basis.evaluate(x)[alphas]
    columns *= expansion.coef[:, None]
    order = np.argsort(np.abs(columns).max(axis=1), kind="stable")
    lost = np.abs(np.cumsum(columns[order], axis=0)).max(axis=1)
    kept = order[np.argmax(np.append(lost, np.inf) > allowed) :]
    expansion = replace(
        expansion, alphas=expansion.alphas[kept], coef=expansion.coef[kept]
    )

    used = np.flatnonzero(expansion.alphas.any(axis=0)).tolist()
    symbols = [f"u{j}" for j in range(1, 2 * len(names) + 1) if f"u{j}" not in names]
    variables = [
        _variable(model, j, expansion, names, symbol, precision + 6)
        for j, symbol in zip(used, symbols, strict=False)
    ]
    terms = _multiplied_out(expansion, used, variables)
    terms[(0,) * len(used)] += offset / scale
    powers = np.array(
        sorted(terms, key=lambda own: (sum(own), own[::-1])), dtype=np.intp
    )
    V = [
        (bases[j].variable(X[:, j]) - v.centre) / v.scale
        for j, v in zip(used, variables, strict=True)
    ]
    table = monomials(np.reshape(V, (-1, _N_POINTS)).T, powers)
    exact = np.array([scale * terms[tuple(own)] for own in powers.tolist()])
    coef = _rounded(exact, table, allowed * abs(scale), precision)

    words = []
    for value, own in zip(coef.tolist(), powers.tolist(), strict=True):
        factors = [
            f"{v.symbol}^{p}" if p > 1 else v.symbol
            for v, p in zip(variables, own, strict=True)
            if p
        ]
        size = format_number(abs(value), np.inf, 17)
        factors = factors if factors and size == "1" else [size, *factors]
        words += [f"{'-' if value < 0 else '+'} {'*'.join(factors)}"] * bool(value)
    first, *rest = words or ["+ 0"]
    lines = [f"{left} = {first[0].strip('+')}{first[2:]}"]
    for word in rest:
        if len(lines[-1]) + len(word) < 76:
            lines[-1] += f" {word}"
        else:
            lines.append(f"    {word}")
    return lines + [f"  {remark}" for own in variables for remark in own.remarks]


def _points(model: Surrogate, expansion: Expansion) -> np.ndarray:
    """Return random points of the box, each input within the range of the runs."""
    rng, marginals, columns = (
        np.random.default_rng(0),
        model.fitted.trained.marginals,
        [],
    )
    runs = model.fitted.runs
    ends = (
        runs.ranges(marginals).T
        if runs
        else [m.ppf(np.array([0.001, 0.999])) for m in marginals]
    )
    for j, (basis, own) in enumerate(zip(expansion.bases, ends, strict=True)):
        low, high = basis.warp.forward(np.clip(own, *basis.interval))
        # Errors are largest at the ends, so the points crowd there.
        x = basis.warp.inverse(low + (high - low) * rng.beta(0.3, 0.3, _N_POINTS))
        columns.append(x.round() if j in model.fitted.categories.labels else x)
    return np.column_stack(columns)


def _variable(
    model: Surrogate,
    j: int,
    expansion: Expansion,
    names: Sequence[str],
    symbol: str,
    digits: int,
) -> _Variable:
    """Choose an input's variable: itself where that is stable, or else a new one."""
    basis, columns = expansion.bases[j], model.columns
    name = names[source := columns.sources[j]]
    text, remarks = name if name.isidentifier() else repr(name), []
    if source in model.labels:
        ranked = enumerate(model.labels[source])
        text, (slope, shift, is_log) = f"rank({text})", (1.0, 0.0, 0.0)
        remarks.append(f"{text} is " + ", ".join(f"{k} for {own}" for k, own in ranked))
    elif found := columns.formula(j):
        slope, shift, is_log = found
        remarks += _limits(model, j, basis, text, digits)
    else:
        steps = ", ".join(repr(step) for step, _ in model.steps)
        raise ValueError(
            f"What the pipeline's steps {steps} do to {name!r} has no short formula. "
            "Use export_code, or pass pipeline[-1] for the transformed columns."
        )
    text, (centre, spread, *_) = f"log({text})" if is_log else text, basis.recurrence
    if not (warp := basis.warp).is_identity:
        inner = _standardised(
            text, (warp.center - shift) / slope, warp.scale / slope, digits
        )
        text, slope, shift = "asinh(" * warp.depth + inner + ")" * warp.depth, 1.0, 0.0
    top = (
        expansion.alphas[:, j].max()
        if basis.mixing is None
        else basis.recurrence.degree
    )
    if top <= _PLAIN_DEGREE and abs(centre - shift) <= _FAR * spread:
        if warp.is_identity:
            return _Variable(text, shift, slope, remarks)
        return _Variable(symbol, 0.0, 1.0, [f"{symbol} = {text}", *remarks])
    own = (centre - shift) / slope, abs(spread / slope)
    centre, spread = (float(format_number(value, own[1], 2)) for value in own)
    remarks.insert(0, f"{symbol} = {_standardised(text, centre, spread, 17)}")
    return _Variable(symbol, shift + slope * centre, slope * spread, remarks)


def _standardised(text: str, centre: float, scale: float, digits: int) -> str:
    if centre:
        size = format_number(abs(centre), abs(scale), digits)
        text = f"({text} {'+' if centre < 0 else '-'} {size})"
    return text if scale == 1 else f"{text}/{format_number(scale, np.inf, digits)}"


def _limits(
    model: Surrogate, j: int, basis: Basis, text: str, digits: int
) -> list[str]:
    """Say where an input is held, if its distribution goes further inside the box."""
    support = model.fitted.trained.marginals[j].support
    (low, high), (least, most) = np.clip(support, *basis.interval), basis.trusted
    ends = model.columns.restore(j, np.array([least, most]))
    words = ["at least", "at most"][:: int(model.columns.signs[j])]
    held = [
        f"{word} {format_number(end, np.inf, digits)}"
        for word, end, binds in zip(
            words, ends, (least > low, most < high), strict=True
        )
        if binds
    ]
    return [f"{text} is held to {' and '.join(held)}"] if held else []


def _multiplied_out(
    expansion: Expansion, used: list[int], variables: list[_Variable]
) -> dict[tuple[int, ...], float]:
    """Return the coefficient of each product of the variables' powers."""
    tables = [
        _in_powers(expansion.bases[j], v) for j, v in zip(used, variables, strict=True)
    ]
    terms: dict[tuple[int, ...], float] = defaultdict(float)
    for alphas, coef in zip(expansion.alphas[:, used], expansion.coef, strict=True):
        rows = [table[k] for table, k in zip(tables, alphas, strict=True)]
        for powers in product(*(np.flatnonzero(row).tolist() for row in rows)):
            terms[powers] += coef * prod(
                row[p] for row, p in zip(rows, powers, strict=True)
            )
            if len(terms) > MAX_TERMS:
                raise ValueError(
                    f"A polynomial has more than {MAX_TERMS} terms, which nobody can "
                    "read. Lower the precision, fit a lower degree, or use export_code."
                )
    return terms


def _in_powers(basis: Basis, variable: _Variable) -> np.ndarray:
    """Return each function's coefficients in the variable's powers, as a row."""
    centre, scale, a, b = basis.recurrence
    slope, shift = variable.scale / scale, (variable.centre - centre) / scale
    rows = np.eye(1, len(a) + 1).repeat(len(a) + 1, axis=0)
    for k in range(len(a)):
        row = (shift - a[k]) * rows[k] + slope * np.roll(rows[k], 1)
        rows[k + 1] = (row - (b[k - 1] * rows[k - 1] if k else 0)) / b[k]
    return rows if basis.mixing is None else basis.mixing @ rows


def _rounded(
    coef: np.ndarray, table: np.ndarray, allowed: float, least: int
) -> np.ndarray:
    """Drop idle terms, and keep the digits that the others need to cancel."""
    is_idle = np.abs(coef) * np.abs(table).max(axis=0) < allowed / 2 / len(coef)
    for digits in range(least, 18):
        found = np.array([float(f"{own:.{digits}g}") for own in coef * ~is_idle])
        if np.abs(table @ (found - coef)).max() <= allowed:
            break
    return found
