"""How the mean output varies with one input."""

from typing import Any

import numpy as np

from .._distributions.marginals import AtomicMarginal, Marginal
from .._results.effects import MainEffect
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._validation.categories import encode
from .._validation.parameters import check_integer, input_position, is_integer
from .._wrappers.surrogate import Surrogate, unwrap
from .common import warn_of_caveat

# An unbounded distribution is followed until this much of it is left on each side.
_TAIL = 0.001


@allowing_underflow
def main_effect(model: Any, feature: int | str, *, grid: Any = 101) -> MainEffect:
    """Compute the mean output at each value of one input.

    This is ``E[Y | X_feature]``, with the other inputs drawn given that one. Its
    variance, over the output's, is the input's first-order index. It is exact wherever
    the indices are, and otherwise sampled. It is NaN where constraints leave no room.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
    feature : str or int
        The input, by column name or position.
    grid : int or array-like of shape (n_points,), default=101
        The input's values, or how many to spread over its distribution. They then lie
        closer where the distribution has more mass. A declared discrete distribution
        gets its likely values, an input with a few levels those, and a category all its
        labels.

    Returns
    -------
    MainEffect
        The ``grid``, and the mean output as ``values``. A field has a column of values
        for each output.

    See Also
    --------
    sktreepce.plot.MainEffectDisplay : The main effects, drawn over the runs.

    Examples
    --------
    Past 0.3, the first input adds ``1 + x1``, whose mean is 1.5.

    >>> import numpy as np
    >>> from sktreepce import TreePCERegressor, main_effect
    >>> X = np.random.default_rng(0).random((200, 2))
    >>> y = (X[:, 0] > 0.3) * (1 + X[:, 1])
    >>> model = TreePCERegressor(distributions=[(0, 1), (0, 1)]).fit(X, y)
    >>> main_effect(model, 0, grid=[0.2, 0.4, 0.9]).values.round(2) + 0
    array([0. , 1.5, 1.5])
    """
    surrogate = unwrap(model)
    effect = effect_of(
        surrogate, input_position("feature", feature, surrogate.names), grid
    )
    warn_of_caveat(surrogate)
    return effect


def effect_of(model: Surrogate, column: int, grid: Any) -> MainEffect:
    """Compute the effect of one of the user's inputs, without a warning."""
    name, j = model.names[column], model.position(column)
    if j is None:
        raise ValueError(f"The pipeline drops {name!r}, so it has no effect at all.")
    shown, x = _points(model, j, name, grid)
    with single_threaded_blas():
        values, error = _values(model, j, x)
    return MainEffect(shown, values, name, error, model.caveat())


def _points(model: Surrogate, j: int, name: str, grid: Any) -> tuple[np.ndarray, ...]:
    """Return the grid in the user's terms, and in the estimator's."""
    if labels := model.fitted.categories.labels.get(j):
        shown = list(labels if is_integer(grid) else np.ravel(np.array(grid, object)))
        return np.array(shown, object), encode(shown, labels, name)
    if is_integer(grid):
        x = _spread(
            model.function.distribution.restricted_marginals[j],
            check_integer("grid", grid, 2),
        )
        x = x[:: int(model.columns.signs[j])]
        return model.columns.restore(j, x), x
    try:
        given = np.array(grid, dtype=np.float64)
        is_valid = given.ndim == 1 and len(given) and np.isfinite(given).all()
        x = model.columns.forward(j, given) if is_valid else np.array(np.nan)
    except (TypeError, ValueError):
        x = np.array(np.nan)
    if not np.isfinite(x).all():
        raise ValueError(
            f"grid must be a number of points, or a list of values that {name!r} can "
            f"take; got {grid!r}."
        )
    return given, x


def _spread(marginal: Marginal, count: int) -> np.ndarray:
    """Space points half evenly, and half by the distribution's mass."""
    if isinstance(marginal, AtomicMarginal) and not marginal.is_empirical:
        atoms = marginal.atoms[marginal.weights > _TAIL * marginal.weights.max()]
        ranks = np.linspace(0, len(atoms) - 1, min(count, len(atoms)))
        return atoms[ranks.round().astype(np.intp)]
    if isinstance(marginal, AtomicMarginal) and len(marginal.atoms) <= count / 4:
        return marginal.atoms.copy()
    quantiles = marginal.ppf(np.linspace(_TAIL, 1 - _TAIL, 257))
    if np.isfinite(marginal.support).all():
        quantiles[[0, -1]] = marginal.support
    length = (quantiles - quantiles[0]) / (np.ptp(quantiles) or 1.0)
    progress = np.linspace(0, 1, len(quantiles)) + length
    return np.unique(np.interp(np.linspace(0, 2, count), progress, quantiles))


def _values(model: Surrogate, j: int, x: np.ndarray) -> tuple[np.ndarray, float]:
    values, error = model.decomposition.main_effect(j, x)
    if (slope := model.output.slope) is None:
        return values, error
    # A mere change of units shares the estimator's decomposition.
    return model.output.restore(values), abs(slope) * error
