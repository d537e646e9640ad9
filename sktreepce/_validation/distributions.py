"""Turn the ``distributions`` parameter into marginals, and check the data."""

from collections.abc import Hashable, Iterator, Sequence, Sized
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from .._data.design import sampled_rows
from .._diagnostics.caveats import listed
from .._distributions.circular import CircularMarginal, on_the_line
from .._distributions.declaration import Declaration, marginals_of
from .._distributions.marginals import (
    AtomicMarginal,
    ContinuousMarginal,
    Marginal,
    UniformMarginal,
    marginal_from_scipy,
)
from .._distributions.openturns import from_openturns, is_openturns
from .._distributions.problems import is_problem, problem_names, read_problem
from .._distributions.scipy_adapter import MASS_TOLERANCE, is_scipy_distribution
from .._model.categories import Labels
from .categories import is_label_marginal, label_probabilities
from .parameters import per_input

# Data may miss its distribution by this share of its size: text files keep about 6
# digits.
_ROUNDING = 1e-5
# Some of SciPy's distribution functions are approximations, though none this rough.
_CDF_TOLERANCE = 1e-3


def marginal_entries(distributions: Any, names: Sequence[str]) -> list[Any]:
    """Return what is declared for each input, or None."""
    if (distributions := marginals_of(distributions)) is None:
        return [None] * len(names)
    if is_problem(distributions):
        distributions = read_problem(distributions).entries_for(names)
    return per_input("distributions", distributions, names, None)


def entries_of_fit(distributions: Any, names: Sequence[str]) -> list[Any]:
    """Return the entries that a fit's polynomials are built on.

    Marginals that were observed need not hold the runs, so the runs' own serve there.
    """
    entries = marginal_entries(distributions, names)
    if isinstance(distributions, Declaration) and distributions._is_observed:
        return [entry if is_label_marginal(entry) else None for entry in entries]
    return entries


def resolve_marginals(
    distributions: Any,
    X: np.ndarray,
    names: Sequence[str],
    labels: Labels | None = None,
) -> tuple[tuple[Marginal, ...], np.ndarray]:
    """Return each input's distribution, and ``X`` with rounding past a bound undone.

    The columns that have ``labels`` hold positions in them.
    """
    entries, marginals, given = entries_of_fit(distributions, names), [], X
    rows = sampled_rows(X)
    for j, (entry, name) in enumerate(zip(entries, names, strict=True)):
        marginals.append(
            marginal := named_marginal(entry, X[rows, j], name, (labels or {}).get(j))
        )
        if entry is not None:
            column = _within_support(marginal, X[:, j], name)
            if (column != X[:, j]).any():
                X = X.copy() if X is given else X
                X[:, j] = column
    return tuple(marginals), X


def declared_names(distributions: Any) -> list[str]:
    """Return the names that some marginals give the inputs, or ``x0``, ``x1``, ..."""
    if is_problem(distributions := marginals_of(distributions)):
        distributions, given, _ = read_problem(distributions)
        if given:
            return given
    keys = list(distributions.keys()) if hasattr(distributions, "keys") else []
    if any(isinstance(key, str) for key in keys):
        return list(map(str, keys))
    count = len(distributions) if isinstance(distributions, Sized) else 0
    return [f"x{j}" for j in range(count)]


def has_names(distributions: Any) -> bool:
    """Tell whether some marginals come with the names of the inputs."""
    if is_problem(distributions := marginals_of(distributions)):
        return problem_names(distributions) is not None
    keys = distributions.keys() if hasattr(distributions, "keys") else []
    return any(isinstance(key, str) for key in keys)


def declared_marginals(
    distributions: Any,
) -> tuple[tuple[Marginal, ...], Labels]:
    """Return marginals that come with no data, with any labels."""
    names = declared_names(distributions)
    if is_problem(distributions := marginals_of(distributions)):
        distributions = read_problem(distributions).entries
    entries, count = per_input("distributions", distributions, names, None), len(names)
    if not entries:
        raise ValueError("distributions is empty; give one distribution per input.")
    labels = {}
    for j, entry in enumerate(entries):
        if is_label_marginal(entry):
            with _naming(names[j]):
                labels[j] = tuple(label_probabilities(entry))
    own = map(labels.get, range(count))
    marginals = tuple(map(named_marginal, entries, [None] * count, names, own))
    return marginals, labels


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"The distribution of {name!r} is unusable: {error}."
        ) from None


def named_marginal(
    entry: Any,
    column: np.ndarray | None,
    name: str,
    labels: Sequence[Hashable] | None,
    is_whole: bool = True,
) -> Marginal:
    """Read one entry. Unless it ``is_whole``, it may leave out some of the labels."""
    with _naming(name):
        entry = from_openturns(entry) if is_openturns(entry) else entry
        if labels is None or entry is None:
            return _parse(entry, column)
        return _marginal_of_codes(entry, labels, is_whole)


def _marginal_of_codes(
    entry: Any, labels: Sequence[Hashable], is_whole: bool
) -> AtomicMarginal:
    """Return a category's declared distribution, on the positions of its labels."""
    if not is_label_marginal(entry):
        marginal = _parse(entry, None) if is_scipy_distribution(entry) else None
        if not isinstance(marginal, AtomicMarginal):
            raise ValueError(
                "a category needs a dict from its labels to their probabilities, but "
                f"got {entry!r}"
            )
        entry = dict(zip(marginal.atoms, marginal.weights, strict=True))
    chances = label_probabilities(entry)
    if is_whole and (extra := [label for label in labels if label not in chances]):
        raise ValueError(f"it gives no probability to {listed(extra)}, which runs have")
    if unrun := [label for label in chances if label not in labels]:
        raise ValueError(
            f"no run has {listed(unrun)}, so nothing can be predicted there. Add runs, "
            "or take such labels out of the distribution"
        )
    weights = np.array([chances.get(label, 0.0) for label in labels])
    atoms = np.flatnonzero(weights).astype(np.float64)
    return AtomicMarginal(
        atoms, weights[weights > 0], (float(atoms[0]), float(atoms[-1]))
    )


def _parse(entry: Any, column: np.ndarray | None) -> Marginal:
    if entry is None:
        if column is None:
            raise ValueError(
                "None stands for the distribution of the runs, and there are none"
            )
        return AtomicMarginal.from_sample(column)
    if is_scipy_distribution(entry) and not isinstance(entry, type):
        source = on_the_line(entry)
        if isinstance(source, CircularMarginal) and column is not None:
            source = source.holding(column)
        marginal = marginal_from_scipy(source)
        if isinstance(marginal, ContinuousMarginal):
            _check_density(marginal)
        return marginal
    bounds = entry.tolist() if isinstance(entry, np.ndarray) else entry
    is_pair = isinstance(bounds, tuple | list) and len(bounds) == 2
    if not (is_pair and all(isinstance(bound, Real) for bound in bounds)):
        raise ValueError(
            "expected a univariate SciPy or OpenTURNS distribution, (low, high) or "
            f"None, but got {entry!r}"
        )
    low, high = map(float, entry)
    if not -np.inf < low <= high < np.inf:
        raise ValueError(
            f"the bounds must be finite with low < high, not ({low}, {high})"
        )
    if low == high:
        return AtomicMarginal.from_sample(np.array([low]))
    return UniformMarginal(low, high)


def _check_density(marginal: ContinuousMarginal) -> None:
    """Refuse a density that is not the slope of the distribution function."""
    nodes, weights = marginal.measure(-np.inf, np.inf)
    if not abs(weights.sum() - 1) <= MASS_TOLERANCE:
        raise ValueError(
            f"its density integrates to {weights.sum():.6g}, not 1. Either it is not "
            "normalised, or the distribution is too extreme to integrate in double "
            "precision"
        )
    points = np.interp([0.05, 0.25, 0.5, 0.75, 0.95], np.cumsum(weights), nodes)
    masses = np.cumsum([*map(marginal.probability, [-np.inf, *points[:-1]], points)])
    for point, found, stated in zip(
        points, masses, marginal.source.cdf(points), strict=True
    ):
        if not abs(found - stated) <= _CDF_TOLERANCE:
            raise ValueError(
                f"up to {point:g} its density integrates to {found:.4g}, but its "
                f"distribution function gives {stated:.4g}"
            )


def _within_support(marginal: Marginal, column: np.ndarray, name: str) -> np.ndarray:
    """Return the nearest values that the input can take, if they are that near."""
    starts, ends = np.transpose([marginal.reach])
    if isinstance(marginal, AtomicMarginal):
        starts = ends = marginal.atoms
    elif isinstance(marginal, ContinuousMarginal):
        starts, ends = marginal.stretches.T
    closest = np.searchsorted((starts[1:] + ends[:-1]) / 2, column)
    nearest = np.clip(column, starts[closest], ends[closest])
    spread = float(np.ptp(nearest))
    last_digit = np.minimum(_ROUNDING * np.abs(nearest), 1e-3 * spread or np.inf)
    tolerance = _ROUNDING * spread + last_digit
    outside = np.abs(column - nearest) > tolerance
    if outside.any():
        low, high = marginal.support
        value = column[outside][0]
        after = np.searchsorted(starts, value)
        gap = ""
        if 0 < after < len(starts):
            gap = f", with no mass between {ends[after - 1]:g} and {starts[after]:g}"
        advice = "Check the distribution's parameters and the column's units."
        is_shifted = len(starts) > 1 and starts is ends and (starts % 1).all()
        if is_shifted and not (column % 1).any():
            advice += (
                " SciPy's rvs drops the fraction of a discrete distribution's loc."
            )
        raise ValueError(
            f"{outside.sum()} values of {name!r} lie outside its declared distribution "
            f"(support from {low:g} to {high:g}{gap}), such as {value:.9g}. {advice}"
        )
    return nearest
