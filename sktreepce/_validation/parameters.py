"""Check hyperparameters, and turn them into the objects of the lower layers."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._polynomials.truncation import Truncation
from .._solvers.default import ForwardSelection
from .._solvers.full_basis import (
    CrossValidatedLasso,
    HybridLars,
    LeastSquares,
    TextbookLeastSquares,
)
from .._solvers.solver import Solver

MAX_DEGREE = 100
# Most terms in the basis, by solver. Forward selection never lists them all.
MAX_TERMS = {
    "forward": 10_000_000,
    "lars": 50_000,
    "lasso_lars_cv": 50_000,
    "lstsq": 5_000,
}
MAX_DESIGN_ENTRIES = 250_000_000


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer, and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, least: int, alternative: Any = ...) -> Any:
    """Return ``value`` if it is an integer from ``least`` up, or the alternative."""
    if is_integer(value) and value >= least:
        return int(value)
    if isinstance(value, type(alternative)) and value == alternative:
        return value
    other = "" if alternative is ... else f" or {alternative!r}"
    raise ValueError(f"{name} must be an integer >= {least}{other}; got {value!r}.")


def check_cap(name: str, value: Any, least: int) -> float:
    """Return an optional integer cap, with infinity for None."""
    cap = check_integer(name, value, least, None)
    return np.inf if cap is None else cap


def check_real(name: str, value: Any, *, positive: bool = False) -> float:
    """Return ``value`` if it is a number that is not negative, or is positive."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and (float(value) > 0 or (value == 0 and not positive)):
        return float(value)
    bound = "> 0" if positive else ">= 0"
    raise ValueError(f"{name} must be a number {bound}; got {value!r}.")


def check_finite(name: str, value: Any) -> float:
    """Return ``value`` if it is one finite number."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise ValueError(f"{name} must be a finite number; got {value!r}.")


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """Return ``value`` if it is one of ``choices``."""
    if np.isscalar(value) and value in choices:
        return value
    options = ", ".join(map(repr, choices))
    raise ValueError(f"{name} must be one of {options}; got {value!r}.")


def per_input(name: str, value: Any, names: Sequence[str], default: Any) -> list[Any]:
    """Spread a list, or a dict by column name or position, over the inputs."""
    # A pandas Series is not a Mapping, but its labels must not be ignored.
    is_series = getattr(value, "ndim", None) == 1 and hasattr(value, "items")
    if is_series or isinstance(value, Mapping):
        given = {input_position(name, key, names): v for key, v in value.items()}
        if len(given) < len(value):
            raise ValueError(f"{name} names an input twice: {list(value.keys())}.")
        return [given.get(j, default) for j in range(len(names))]
    is_list = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    if not is_list or isinstance(value, str | Set) or hasattr(value, "columns"):
        raise ValueError(
            f"{name} must be a list with one entry per input, or a dict by column "
            f"name; got {value!r}."
        )
    if len(value) != len(names):
        raise ValueError(
            f"{name} has {len(value)} entries, but X has {len(names)} inputs: "
            f"{list(names)}."
        )
    return list(value)


def input_position(name: str, key: Any, names: Sequence[str]) -> int:
    """Return the position of an input that is given by name or by position."""
    if is_integer(key) and 0 <= key < len(names):
        return int(key)
    if isinstance(key, str) and key in names:
        return names.index(key)
    raise ValueError(
        f"{name} names an unknown input {key!r}; the inputs are {list(names)}."
    )


def make_solver(
    estimator: Any, degree_name: str, names: Sequence[str], n_rows: int, seed: int
) -> Solver:
    """Read an estimator's degree, solver and truncation; refuse a basis too large."""
    degree = check_integer(degree_name, getattr(estimator, degree_name), 0, "auto")
    solver = check_choice("solver", estimator.solver, tuple(MAX_TERMS))
    weights = [1.0] * len(names)
    if estimator.anisotropy is not None:
        given = per_input("anisotropy", estimator.anisotropy, names, 1.0)
        weights = [
            check_real("Each anisotropy weight", w, positive=True) for w in given
        ]
        if np.isinf(weights).any():
            raise ValueError(f"Each anisotropy weight must be finite; got {given}.")
    truncation = Truncation(
        tuple(weight / min(weights) for weight in weights),
        check_real("q_norm", estimator.q_norm, positive=True),
        check_integer("max_interaction", estimator.max_interaction, 1, None)
        or len(names),
    )
    if degree == "auto":
        return _named(solver, None, truncation, seed)
    if degree > MAX_DEGREE:
        raise ValueError(f"{degree_name}={degree} is above the limit of {MAX_DEGREE}.")
    limit, reason = MAX_TERMS[solver], f"for solver={solver!r}"
    if solver != "forward" and limit * n_rows > MAX_DESIGN_ENTRIES:
        limit = MAX_DESIGN_ENTRIES // n_rows
        reason = f"that keeps a design matrix of {n_rows:,} rows within 2 GB"
    n_terms = truncation.count(degree, 10**9)
    if n_terms > limit:
        raise ValueError(
            f"{degree_name}={degree} on {len(names)} inputs gives at least {n_terms:,} "
            f"terms, above the limit of {limit:,} {reason}. Use {degree_name}='auto', "
            f"or lower {degree_name}, q_norm or max_interaction."
        )
    return _named(solver, degree, truncation, seed)


def _named(name: str, degree: int | None, truncation: Truncation, seed: int) -> Solver:
    solvers: dict[str, Callable[[int | None, Truncation], Solver]] = {
        "forward": ForwardSelection,
        "lars": HybridLars,
        "lasso_lars_cv": partial(CrossValidatedLasso, seed=seed),
        "lstsq": LeastSquares if degree is None else TextbookLeastSquares,
    }
    return solvers[name](degree, truncation)
