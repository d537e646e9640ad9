"""Detect outputs that look like a code for a failed run, and not like a result."""

import numpy as np
from scipy.stats import rankdata

_NINES = [999, 999.9, 999.99, 999.999, 9999.9, 9999.99, 99999.9]
_NINES += [10**digits - 1 for digits in range(4, 13)]
_SIZES = [
    *_NINES,
    *(10.0**power for power in (*range(15, 39), 99, 100, 300, 308)),
    # The limits of integer and float types, and netCDF's fill value as it is printed.
    *(2**15 - 1, 2**31 - 1, 2**63, 3.4e38, 3.4028235e38, np.finfo(np.float64).max),
    *(9.97e36, 9.96921e36, 9.999e20, 9.99e37, 9.9e37),
]
_ONE_SIDED = [-99, -99.9, -99.99, -999.25, -(2**15), 2**16 - 1, 2**32 - 1]
_CODES = np.unique([*_SIZES, *np.negative(_SIZES), *_ONE_SIDED])
# A code may have been stored in single precision.
_ROUNDING = 2e-7
# A code stands twice the width of the central 80% from the median: 5 sigma if normal.
_FAR = 2.0
# A tail of whole numbers reaches a code with no neighbour among the nearest 150 with
# odds of at most 1 / (150 e). A tenth of a larger code spans more of them.
_MIN_CLEARANCE, _CLEARANCE = 75.0, 0.1
# No result is this large and also this many times any other: even the tail of 1 / x**3
# makes such a leap with odds of only 1e-4.
_HUGE, _LEAP = 1e20, 1e12
# Any other value must be repeated, in at most this share of the rows, and stand this
# many ranges of the rest away.
_RARE, _GAP = 0.05, 10.0
# Solvers also write -1, which a result may well be. It stands apart if the gap above it
# is this many times the next few: the odds of that are (1 + 12 / 8)**-8, under 1e-3.
_MINUS_ONE, _APART, _N_NEXT, _MIN_REPEATS = -1.0, 12.0, 8, 3
# Budget: more outputs than this are judged by each run's least and greatest.
_MAX_OUTPUTS = 50
_MAX_LISTED = 10


def find_outliers(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Flag the outputs that seem to mark failed runs.

    A customary code or a huge value is reported wherever it lies: failures cluster too.
    Any other value is spared if its rows are neighbours, as those of a real jump are.
    """
    # Differences of extreme values may overflow, and infinity compares correctly.
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        ranked = np.sort(y)
        suspect = _codes(ranked)
        suspect[~suspect] = _huge(ranked[~suspect])
        rest = ranked[~suspect]
        for sign, tail in ((1, rest), (-1, -rest[::-1])):
            found = _detached(tail)
            if found is not None and _are_scattered(X, y == sign * found):
                suspect |= ranked == sign * found
        flags = np.isin(y, ranked[suspect])
        if _MINUS_ONE in y and _is_minus_one_a_code(X[~flags], y[~flags]):
            flags |= y == _MINUS_ONE
    return flags


def find_failed_outputs(X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flag the runs in which any output seems to mark a failure, and list the codes."""
    outputs = np.array(extremes(Y)) if Y.shape[1] > _MAX_OUTPUTS else Y.T
    flags = np.array([find_outliers(X, y) for y in outputs])
    # Among lower results -1 is no floor, and outputs that differ do not meet there.
    is_all = (outputs == _MINUS_ONE).all(axis=0)
    others = outputs[:, ~is_all]
    if others.size and others.min() < _MINUS_ONE and is_all.sum() > 1:
        do_differ = (others != others[0]).any(axis=0).all()
        flags |= is_all & (do_differ and _has_many_levels(others))
    return np.asarray(flags.any(axis=0)), np.unique(outputs[flags])


def is_code(values: np.ndarray, code: float) -> np.ndarray:
    """Flag the values that equal a code, even if it was stored in single precision."""
    with np.errstate(over="ignore"):
        return np.asarray(np.abs(values - code) <= _ROUNDING * abs(code))


def describe_outliers(X: np.ndarray, y: np.ndarray, numbers: np.ndarray) -> str | None:
    """Name those outputs and their rows' ``numbers``, if there are any."""
    suspect = find_outliers(X, y)
    if not suspect.any():
        return None
    values, rest = np.unique(y[suspect]), np.sort(y[~suspect])
    places = [f"{v:.10g} in {_listed(np.sort(numbers[y == v]))}" for v in values[:5]]
    if len(values) > 5:
        places.append(f"one of {len(values) - 5} more such values elsewhere")
    return (
        f"y is {'; '.join(places)} (counting from 0), while its other values lie "
        f"between {rest[0]:.6g} and {rest[-1]:.6g}. If this marks failed or missing "
        "runs, remove them: they are fitted as results, and distort the model and "
        "its indices."
    )


def describe_field_outliers(
    X: np.ndarray, Y: np.ndarray, numbers: np.ndarray
) -> str | None:
    """Do the same for each run's least and greatest output."""
    found = (describe_outliers(X, y, numbers) for y in extremes(Y))
    return next(filter(None, found), None)


def extremes(Y: np.ndarray) -> list[np.ndarray]:
    """Return each run's least and greatest output, if any output varies."""
    # A constant output may well hold a code, as the masked cells of a map do.
    varies = Y.min(axis=0) < Y.max(axis=0)
    low = Y.min(axis=1, where=varies, initial=np.inf).astype(np.float64)
    high = Y.max(axis=1, where=varies, initial=-np.inf).astype(np.float64)
    return [low, high] if varies.any() else []


def _codes(ranked: np.ndarray) -> np.ndarray:
    """Mark the sorted outputs that equal a customary code, and stand apart."""

    def around(codes: np.ndarray, margin: np.ndarray) -> np.ndarray:
        starts = np.searchsorted(ranked, codes - margin)
        return np.array([starts, np.searchsorted(ranked, codes + margin, "right")]).T

    spans = around(_CODES, _ROUNDING * np.abs(_CODES))
    present = spans[:, 1] > spans[:, 0]
    codes, spans = _CODES[present], spans[present]
    is_code, marked = np.zeros((2, len(ranked)), dtype=bool)
    for start, stop in spans:
        is_code[start:stop] = True
    if is_code.all() or not is_code.any():
        return marked
    rest = ranked[~is_code]
    low, median, high = rest[(np.array([0.1, 0.5, 0.9]) * len(rest)).astype(int)]
    nearby = around(codes, np.maximum(_CLEARANCE * np.abs(codes), _MIN_CLEARANCE))
    for code, (start, stop), (first, last) in zip(codes, spans, nearby, strict=True):
        n_neighbours = np.count_nonzero(~is_code[first:last])
        if abs(code - median) > _FAR * (high - low) and n_neighbours < stop - start:
            marked[start:stop] = True
    return marked


def _is_minus_one_a_code(X: np.ndarray, y: np.ndarray) -> bool:
    """Tell whether -1 is the least output, and no floor that the others come down to.

    Three things speak for a code, and two are enough: a gap above it, no other negative
    result, and no fall of the results towards its runs.
    """
    is_result = y != _MINUS_ONE
    results = y[is_result]
    levels = np.unique(results)
    if not (_has_many_levels(results) and levels[0] > _MINUS_ONE):
        return False
    # The tail of an output of whole numbers may end at -1 by chance.
    if not (levels % 1).any() and np.sum(~is_result) < _MIN_REPEATS:
        return False
    gap, spacing = levels[0] - _MINUS_ONE, (levels[_N_NEXT] - levels[0]) / _N_NEXT
    signs = int(gap > _APART * spacing) + int(levels[0] >= 0)
    return signs == 2 or (signs == 1 and not _falls_towards(X, y, ~is_result))


def _falls_towards(X: np.ndarray, y: np.ndarray, chosen: np.ndarray) -> bool:
    """Tell whether the other rows' trend puts the chosen ones in its lowest quarter."""
    ranks = rankdata(X, axis=0) / len(X) - 0.5
    terms = np.c_[np.ones(len(X)), ranks, ranks**2]
    trend = terms @ np.linalg.lstsq(terms[~chosen], rankdata(y[~chosen]), rcond=None)[0]
    return bool(np.median(trend[chosen]) <= np.quantile(trend[~chosen], 0.25))


def _has_many_levels(y: np.ndarray) -> bool:
    """Tell whether an output has too many levels for -1 to be just one more."""
    return len(np.unique(y)) > _N_NEXT


def _huge(values: np.ndarray) -> np.ndarray:
    """Mark a minority of outputs that dwarf all the others, unless those are all 0."""
    sizes = np.abs(values)
    huge = sizes >= _HUGE
    if 0 < huge.mean() < 0.5 and 0 < _LEAP * sizes[~huge].max() < sizes[huge].min():
        return huge
    return np.zeros_like(huge)


def _detached(ranked: np.ndarray) -> float | None:
    """Return the largest sorted output, if a few rows share it far above the rest."""
    first, n_rare = np.searchsorted(ranked, ranked[-1]), int(_RARE * len(ranked))
    # An exact 0 is a result.
    if not 2 <= len(ranked) - first <= n_rare or ranked[-1] == 0:
        return None
    # The other end may hold such a value too.
    rest = ranked[n_rare:first]
    is_far = ranked[-1] - rest[-1] > _GAP * (rest[-1] - rest[0])
    # An output with only a few levels repeats them all.
    return ranked[-1] if is_far and len(np.unique(rest)) > len(rest) / 4 else None


def _are_scattered(X: np.ndarray, chosen: np.ndarray) -> bool:
    """Tell whether no small region of the inputs accounts for the chosen rows."""
    points = X[chosen]
    n_points = len(points)
    inside = np.ones(len(X), dtype=bool)
    for column, own in zip(X.T, points.T, strict=True):
        inside &= (own.min() <= column) & (column <= own.max())
        # Both ends of one input make a region too.
        edges = np.r_[-np.inf, np.sort(own), np.inf]
        between = np.diff(np.searchsorted(np.sort(column[~chosen]), edges))
        if between.max() >= len(X) - 2 * n_points:
            return False
    # A corner cut off by a slope fills half of its bounding box in two inputs, and a
    # sixth in three. The 10 allows for chance among a few rows.
    return bool(inside.sum() > 6 * n_points + 10)


def _listed(rows: np.ndarray) -> str:
    text = ", ".join(map(str, rows[:_MAX_LISTED]))
    if len(rows) > _MAX_LISTED:
        text += f" and {len(rows) - _MAX_LISTED} more"
    return f"row {text}" if len(rows) == 1 else f"rows {text}"
