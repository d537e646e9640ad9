"""What the steps of a pipeline do to each of the user's columns.

No step is asked, since none can be trusted to say: ``FunctionTransformer(np.log)`` has
an ``inverse_transform`` that does nothing, and ``ColumnTransformer`` has none. The
steps are run on made-up rows instead, and inverted by bisection.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from .._distributions.marginals import Marginal
from .._runtime.quiet import holding_filters
from .._validation.categories import column_values, is_frame, is_missing

Step = tuple[str, Any]

# The probes span this many decades on either side of 1, or fewer if a step overflows.
_DECADES = (30, 12, 6, 2)
_N_PROBES = 120
# Enough to halve the widest gap between probes down to neighbouring floats.
_N_HALVINGS = 56
_ROUNDING = 1e-9
# The quantiles of a distribution between which its runs lie.
_RUN_LEVELS = np.array([1e-3, 0.5, 1 - 1e-3])
# Inputs that come this near to 0, for their size, may well have both signs.
_NEAR_ZERO = 0.1
_NOT_MONOTONE = "makes a column that is not a rising or falling function of one input"


class Columns:
    """Columns that reach the estimator as they are.

    Attributes
    ----------
    names : tuple of str
        The user's inputs.
    sources : ndarray
        For each of the estimator's inputs, the user's that it is made from.
    signs : ndarray
        1 where it rises with that input, and -1 where it falls.
    domain : tuple of float
        The range of the user's values over which the steps were followed.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.sources = tuple(names), np.arange(len(names))
        self.signs, self.domain = np.ones(len(names)), (-np.inf, np.inf)

    def forward(self, j: int, x: np.ndarray) -> np.ndarray:
        """Return the values of the estimator's input ``j``, given the user's."""
        return x

    def restore(self, j: int, z: np.ndarray) -> np.ndarray:
        """Undo `forward`. Infinities stay infinite."""
        return z

    def check_signs(self, X: Any) -> None:
        """Refuse rows that `restore` would give back with another sign."""

    def formula(self, j: int) -> tuple[float, float, bool] | None:
        """Return ``(a, b, is_log)`` if the input is ``a x + b`` or ``a log x + b``."""
        return 1.0, 0.0, False

    def spread(self, values: np.ndarray, axes: Sequence[int] = (-1,)) -> np.ndarray:
        """Put values under the user's inputs, with 0 for those that were dropped."""
        places = np.full(len(self.names), -1)
        places[self.sources] = np.arange(len(self.sources))
        for axis in axes:
            zeros = np.zeros_like(values.take([0], axis))
            values = np.concatenate([values, zeros], axis).take(places, axis)
        return values


class TransformedColumns(Columns):
    """Columns that are each rescaled by a monotone function, moved or dropped.

    A function that turns or jumps at 0 is followed only on the side that has the runs.
    """

    def __init__(
        self, steps: Sequence[Step], names: Sequence[str], marginals: Sequence[Marginal]
    ) -> None:
        self.names, self._steps = tuple(names), steps
        # The side of 0 that an input is kept to, and those for which it is a guess.
        self._sides: dict[int, int] = {}
        self._guessed: set[int] = set()
        try:
            self._x, self.sources, self._z = _probe(steps, len(names))
            self.signs = np.array(list(map(_direction, self._z)))
            self.domain = self._x[0], self._x[-1]
            self._check(marginals)
        except _NotColumnwise as error:
            raise ValueError(_blame(steps, len(names), error)) from None

    def _check(self, marginals: Sequence[Marginal]) -> None:
        for j, (marginal, z) in enumerate(
            zip(marginals, map(_known, self._z), strict=True)
        ):
            runs = marginal.ppf(_RUN_LEVELS)
            if not _is_monotone(z):
                self._keep_one_side(j, runs)
            elif not z.min() <= runs[1] <= z.max():
                raise _NotColumnwise("overflows before it reaches the runs' values")

    def _keep_one_side(self, j: int, runs: np.ndarray) -> None:
        """Forget the side of 0 that cannot give the runs, or else the negative one."""
        halves = {s: np.where(s * self._x > 0, self._z[j], np.nan) for s in (1, -1)}
        slack = _ROUNDING * np.ptp(runs)
        sides = [
            side
            for side, z in halves.items()
            if _known(z).min() - slack <= runs[0] <= runs[-1] <= _known(z).max() + slack
        ]
        if not sides:
            raise _BothSides(_NOT_MONOTONE)
        self._sides[j], self._z[j] = sides[0], halves[sides[0]]
        self.signs[j] = _direction(self._z[j])
        if len(sides) == 2:
            ends = self._bisect(j, self.signs[j] * runs)
            if ends.min() < _NEAR_ZERO * ends.max():
                self._guessed.add(j)

    def check_signs(self, X: Any) -> None:
        table = X if is_frame(X) else np.asarray(X)
        for j, side in self._sides.items():
            source = int(self.sources[j])
            values = column_values(table, source)
            if any(side * float(x) < 0 for x in values if not is_missing(x)):
                other = "negative" if side > 0 else "positive"
                raise ValueError(
                    f"{self.names[source]!r} has {other} values, which cannot be "
                    "traced through a step that turns or jumps at 0, as a square does. "
                    "Drop that step, which the model can spare."
                )

    def forward(self, j: int, x: np.ndarray) -> np.ndarray:
        # The other columns take any value that their steps accept.
        usable = [self._x[np.isfinite(z)][0] for z in self._z]
        X = np.full((len(x), len(self.names)), self._x[-1])
        X[:, self.sources] = usable
        X[:, self.sources[j]] = x
        return _run(self._steps, X)[:, j]

    def restore(self, j: int, z: np.ndarray) -> np.ndarray:
        z, sign = np.asarray(z, dtype=np.float64), self.signs[j]
        if np.array_equal(self._x, self._z[j]):
            return z
        found, is_finite = sign * z, np.isfinite(z)
        if is_finite.any():
            if j in self._guessed:
                warnings.warn(
                    f"The pipeline hides the sign of {self.names[self.sources[j]]!r}, "
                    "whose runs come near 0. Its values are given as positive; if it "
                    "has both signs, read them as magnitudes.",
                    UserWarning,
                    stacklevel=2,
                )
            targets, places = np.unique(found[is_finite], return_inverse=True)
            found[is_finite] = self._bisect(j, targets)[places]
        return found

    def _bisect(self, j: int, targets: np.ndarray) -> np.ndarray:
        """Find the first and the last value that give each target, at once."""
        is_known, sign, n = np.isfinite(self._z[j]), self.signs[j], len(targets)
        x, z = self._x[is_known], np.maximum.accumulate(sign * self._z[j][is_known])
        targets = targets.clip(z[0], z[-1])
        levels = np.r_[targets, np.nextafter(targets, np.inf)]
        after = np.asarray(np.searchsorted(z, levels))
        low, high = x[(after - 1).clip(0)], x[after.clip(max=len(x) - 1)]
        for _ in range(_N_HALVINGS):
            middle = low / 2 + high / 2
            is_reached = sign * self.forward(j, middle) >= levels
            low, high = np.where(is_reached, [low, middle], [middle, high])
        first, last = high[:n], low[n:]
        # A step that levels off, as a quantile transform does, has only one end there.
        middle = np.where(after[n:] == len(x), first, first / 2 + last / 2)
        found = np.where(after[:n] == 0, last, middle)
        # A value that was round, such as a count, comes back so.
        rounded = np.array([float(f"{value:.12g}") for value in found])
        return np.where(sign * self.forward(j, rounded) == targets, rounded, found)

    def formula(self, j: int) -> tuple[float, float, bool] | None:
        is_known = np.isfinite(self._z[j])
        x, z = self._x[is_known], self._z[j][is_known]
        for is_log in (False, True) if x[0] > 0 else (False,):
            u = np.log(x) if is_log else x
            slope, nearest = (z[-1] - z[0]) / (u[-1] - u[0]), np.argmin(np.abs(u))
            shift = z[nearest] - slope * u[nearest]
            sizes = np.abs(slope * u) + abs(shift)
            if (np.abs(slope * u + shift - z) <= _ROUNDING * sizes).all():
                return float(slope), float(shift), is_log
        return None


class _NotColumnwise(Exception):
    """Its message completes a sentence whose subject is a step."""


class _BothSides(_NotColumnwise):
    """A step turns or jumps at 0, and the runs are not all on one side."""


def transform(steps: Sequence[Step], X: Any) -> Any:
    """Run a table through the steps."""
    for _, step in steps:
        X = step.transform(X)
    return X


def _run(steps: Sequence[Step], X: np.ndarray) -> np.ndarray:
    table: Any = X
    if (names := getattr(steps[0][1], "feature_names_in_", None)) is not None:
        for library in ("pandas", "polars"):
            with suppress(ImportError):
                columns = dict(zip(names, X.T, strict=True))
                table = import_module(library).DataFrame(columns)
                break
    with np.errstate(all="ignore"), holding_filters(Warning):
        result = transform(steps, table)
    return np.asarray(result.toarray() if sparse.issparse(result) else result, float)


def _probe(steps: Sequence[Step], n_inputs: int) -> tuple[np.ndarray, ...]:
    """Return rising values, and for each output its input and its row of values."""
    rng, failure = np.random.default_rng(0), ""
    for decades, is_signed in product(_DECADES, (True, False)):
        sizes = np.logspace(-decades, decades, _N_PROBES + 1)
        x = np.r_[-sizes[::-1], sizes] if is_signed else sizes
        orders = np.array([rng.permutation(len(x)) for _ in range(n_inputs)])
        try:
            Z, again = _run(steps, x[orders.T]), _run(steps, x[orders.T[:9]])
        # A user's own step may raise anything.
        except Exception as error:
            failure = failure or f"{type(error).__name__}: {error}".splitlines()[0]
            continue
        if not np.allclose(Z[:9], again, _ROUNDING, 0, equal_nan=True):
            raise _NotColumnwise("gives a row values that depend on the other rows")
        ranked = [z[np.argsort(orders)] for z in Z.T]
        sources = np.array([_source(x, table) for table in ranked])
        if len(set(sources)) < len(sources):
            raise _NotColumnwise("makes several columns from one input")
        return (
            x,
            sources,
            np.array([t[j] for t, j in zip(ranked, sources, strict=True)]),
        )
    raise _NotColumnwise(
        f"takes only certain values, as an encoder does ({failure[:100]}). The "
        "estimators need no encoder, since they take labels as they are"
    )


def _source(x: np.ndarray, ranked: np.ndarray) -> int:
    """Given an output sorted by each input in turn, find where it is monotone.

    It may turn or jump at 0, as a square or a reciprocal does.
    """
    for j, z in enumerate(ranked):
        if _is_monotone(z) or (_is_monotone(z[x < 0]) and _is_monotone(z[x > 0])):
            return j
    raise _NotColumnwise(_NOT_MONOTONE)


def _is_monotone(values: np.ndarray) -> bool:
    z = _known(values)
    steps, slack = np.diff(z), _ROUNDING * np.abs(z[1:])
    return len(z) > _N_PROBES / 4 and (steps > slack).any() != (steps < -slack).any()


def _direction(values: np.ndarray) -> float:
    z = _known(values)
    return float(np.sign(z[-1] - z[0]))


def _known(z: np.ndarray) -> np.ndarray:
    return z[np.isfinite(z)]


def _blame(steps: Sequence[Step], n_inputs: int, error: Exception) -> str:
    """Name the first step after which the user's inputs are lost."""
    for count in range(1, len(steps) + 1):
        try:
            values = _probe(steps[:count], n_inputs)[2]
        except _NotColumnwise as first:
            error = first
            break
        if isinstance(error, _BothSides) and not all(map(_is_monotone, values)):
            break
    name, step = steps[count - 1]
    return (
        f"This cannot be given in terms of the pipeline's own inputs, because its step "
        f"{name!r} ({type(step).__name__}) {error}. For a result in terms of the "
        "transformed columns, pass pipeline[-1], and pipeline[:-1].transform(X) for X."
    )
