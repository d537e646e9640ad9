"""Turn the ``distributions`` parameter into laws, and check the data against them."""

from collections.abc import Hashable, Iterator, Sequence, Sized
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from .._diagnostics.caveats import listed
from .._distributions.circular import CircularLaw, on_the_line
from .._distributions.marginals import (
    AtomicLaw,
    ContinuousLaw,
    Law,
    UniformLaw,
    law_from_scipy,
)
from .._distributions.openturns import from_openturns, is_openturns
from .._distributions.problems import is_problem, read_problem
from .._distributions.scipy_adapter import MASS_TOLERANCE, is_scipy_law
from .._model.categories import Labels
from .categories import is_label_law, label_probabilities
from .parameters import per_input

# Data may miss its law by this share of its size: text files keep about 6 digits.
_ROUNDING = 1e-5
# Some of SciPy's distribution functions are approximations, though none this rough.
_CDF_TOLERANCE = 1e-3


def law_entries(distributions: Any, names: Sequence[str]) -> list[Any]:
    """Return what is declared for each input, or None."""
    if distributions is None:
        return [None] * len(names)
    if is_problem(distributions):
        distributions = read_problem(distributions).entries_for(names)
    return per_input("distributions", distributions, names, None)


def resolve_laws(
    distributions: Any,
    X: np.ndarray,
    names: Sequence[str],
    labels: Labels | None = None,
) -> tuple[tuple[Law, ...], np.ndarray]:
    """Return each input's law, and ``X`` with rounding past a bound undone.

    The columns that have ``labels`` hold positions in them.
    """
    entries, laws, given = law_entries(distributions, names), [], X
    for j, (entry, name) in enumerate(zip(entries, names, strict=True)):
        laws.append(law := _named_law(entry, X[:, j], name, (labels or {}).get(j)))
        if entry is not None:
            column = _within_support(law, X[:, j], name)
            if (column != X[:, j]).any():
                X = X.copy() if X is given else X
                X[:, j] = column
    return tuple(laws), X


def declared_laws(
    distributions: Any,
) -> tuple[tuple[Law, ...], list[str] | None, Labels]:
    """Return laws that come with no data, and any names and labels that they have."""
    if is_problem(distributions):
        entries, given, _ = read_problem(distributions)
        distributions = dict(zip(given, entries, strict=True)) if given else entries
    keys = list(distributions.keys()) if hasattr(distributions, "keys") else []
    is_named = any(isinstance(key, str) for key in keys)
    count = len(distributions) if isinstance(distributions, Sized) else 0
    names = list(map(str, keys)) if is_named else [f"x{j}" for j in range(count)]
    entries = per_input("distributions", distributions, names, None)
    if not entries:
        raise ValueError("distributions is empty; give one law per input.")
    labels = {}
    for j, entry in enumerate(entries):
        if is_label_law(entry):
            with _naming(names[j]):
                labels[j] = tuple(label_probabilities(entry))
    own = map(labels.get, range(count))
    laws = tuple(map(_named_law, entries, [None] * count, names, own))
    return laws, names if is_named else None, labels


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"The distribution of {name!r} is unusable: {error}."
        ) from None


def _named_law(
    entry: Any, column: np.ndarray | None, name: str, labels: Sequence[Hashable] | None
) -> Law:
    with _naming(name):
        entry = from_openturns(entry) if is_openturns(entry) else entry
        if labels is None or entry is None:
            return _parse(entry, column)
        return _law_of_codes(entry, labels)


def _law_of_codes(entry: Any, labels: Sequence[Hashable]) -> AtomicLaw:
    """Return a category's declared law, on the positions of its labels."""
    if not is_label_law(entry):
        law = _parse(entry, None) if is_scipy_law(entry) else None
        if not isinstance(law, AtomicLaw):
            raise ValueError(
                "a category needs a dict from its labels to their probabilities, but "
                f"got {entry!r}"
            )
        entry = dict(zip(law.atoms, law.weights, strict=True))
    chances = label_probabilities(entry)
    if extra := [label for label in labels if label not in chances]:
        raise ValueError(f"it gives no probability to {listed(extra)}, which runs have")
    if unrun := [label for label in chances if label not in labels]:
        raise ValueError(
            f"no run has {listed(unrun)}, so nothing can be predicted there. Add runs, "
            "or take such labels out of the law"
        )
    weights = np.array([chances[label] for label in labels])
    return AtomicLaw(np.arange(float(len(labels))), weights, (0.0, len(labels) - 1.0))


def _parse(entry: Any, column: np.ndarray | None) -> Law:
    if entry is None:
        if column is None:
            raise ValueError("None stands for the law of the runs, and there are none")
        return AtomicLaw.from_sample(column)
    if is_scipy_law(entry) and not isinstance(entry, type):
        source = on_the_line(entry)
        if isinstance(source, CircularLaw) and column is not None:
            source = source.holding(column)
        law = law_from_scipy(source)
        if isinstance(law, ContinuousLaw):
            _check_density(law)
        return law
    bounds = entry.tolist() if isinstance(entry, np.ndarray) else entry
    is_pair = isinstance(bounds, tuple | list) and len(bounds) == 2
    if not (is_pair and all(isinstance(bound, Real) for bound in bounds)):
        raise ValueError(
            "expected a univariate SciPy or OpenTURNS law, (low, high) or None, but "
            f"got {entry!r}"
        )
    low, high = map(float, entry)
    if not -np.inf < low <= high < np.inf:
        raise ValueError(
            f"the bounds must be finite with low < high, not ({low}, {high})"
        )
    if low == high:
        return AtomicLaw.from_sample(np.array([low]))
    return UniformLaw(low, high)


def _check_density(law: ContinuousLaw) -> None:
    """Refuse a density that is not the one of the law's distribution function."""
    nodes, weights = law.measure(-np.inf, np.inf)
    if not abs(weights.sum() - 1) <= MASS_TOLERANCE:
        raise ValueError(
            f"its density integrates to {weights.sum():.6g}, not 1. Either it is not "
            "normalised, or the law is too extreme to integrate in double precision"
        )
    points = np.interp([0.05, 0.25, 0.5, 0.75, 0.95], np.cumsum(weights), nodes)
    masses = np.cumsum([*map(law.probability, [-np.inf, *points[:-1]], points)])
    for point, found, stated in zip(
        points, masses, law.source.cdf(points), strict=True
    ):
        if not abs(found - stated) <= _CDF_TOLERANCE:
            raise ValueError(
                f"up to {point:g} its density integrates to {found:.4g}, but its "
                f"distribution function gives {stated:.4g}"
            )


def _within_support(law: Law, column: np.ndarray, name: str) -> np.ndarray:
    """Return the nearest values that the law can take, if they are that near."""
    starts, ends = np.transpose([law.reach])
    if isinstance(law, AtomicLaw):
        starts = ends = law.atoms
    elif isinstance(law, ContinuousLaw):
        starts, ends = law.stretches.T
    closest = np.searchsorted((starts[1:] + ends[:-1]) / 2, column)
    nearest = np.clip(column, starts[closest], ends[closest])
    spread = float(np.ptp(nearest))
    last_digit = np.minimum(_ROUNDING * np.abs(nearest), 1e-3 * spread or np.inf)
    tolerance = _ROUNDING * spread + last_digit
    outside = np.abs(column - nearest) > tolerance
    if outside.any():
        low, high = law.support
        value = column[outside][0]
        after = np.searchsorted(starts, value)
        gap = ""
        if 0 < after < len(starts):
            gap = f", with no mass between {ends[after - 1]:g} and {starts[after]:g}"
        advice = "Check the law's parameters and the column's units."
        is_shifted = len(starts) > 1 and starts is ends and (starts % 1).all()
        if is_shifted and not (column % 1).any():
            advice += " SciPy's rvs drops the fraction of a discrete law's loc."
        raise ValueError(
            f"{outside.sum()} values of {name!r} lie outside its declared distribution "
            f"(support from {low:g} to {high:g}{gap}), such as {value:.9g}. {advice}"
        )
    return nearest
