"""How far the Sobol' indices could move with another sample of the same size."""

from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import clone

from .._estimators.base import BoxSumRegressor, check_n_jobs, draw_seed
from .._estimators.parameters import check_integer, input_position
from .._estimators.results import SobolIntervals
from .._estimators.validation import check_output, feature_names
from .._growing.parallel import run_tasks
from .._polynomials.quiet import allowing_underflow
from .common import check_confidence_level, check_model, warn_of_caveat, with_intervals

_MIN_ROWS = 10
# A sparse fit drops an effect whose variance is below about this many times the mean
# squared error over the number of rows, and all the refits then agree on an index of 0.
_DETECTION_LIMIT = 10


@allowing_underflow
def sobol_intervals(
    model: BoxSumRegressor,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 20,
    confidence_level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> SobolIntervals:
    """Put intervals on a model's Sobol' indices, for the limited number of runs.

    Copies of the model are fitted to random halves of the rows, drawn without
    replacement because repeated rows would fool leave-one-out. An index from half the
    rows strays from the whole sample's about as far as that one strays from the truth,
    and further if the fit converges quickly, which errs on the safe side. Each
    interval is widened by the smallest effect that a fit this accurate can detect.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package. It is not changed.
    X : array-like of shape (n_samples, n_features)
        The inputs that it was fitted to; at least 10 rows.
    y : array-like of shape (n_samples,)
        Their outputs.
    n_resamples : int, default=20
        Number of refits. Fewer give wider and less stable intervals.
    confidence_level : float, default=0.95
        Nominal coverage of each interval.
    n_jobs : int, default=None
        Workers that refit. The result does not depend on it.
    random_state : int or RandomState, default=None
        Draws the halves. None gives the same ones every time.

    Returns
    -------
    SobolIntervals
        The model's own ``first_order`` and ``total_order``, with
        ``first_order_interval`` and ``total_order_interval``.

    See Also
    --------
    pick_freeze_indices : Intervals for the error of sampling one fixed surrogate.

    Notes
    -----
    An error that every refit shares is not seen, such as that of a degree capped too
    low, or of a region where no run fell.

    Examples
    --------
    The true first-order indices of ``x0 + 2 x1`` are 0.2 and 0.8.

    >>> import numpy as np
    >>> from sktreepce import TreePCERegressor, sobol_intervals
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((200, 2))
    >>> y = X @ [1, 2] + rng.normal(0, 0.1, 200)
    >>> model = TreePCERegressor(distributions=[(0, 1), (0, 1)]).fit(X, y)
    >>> low, high = sobol_intervals(model, X, y).first_order_interval
    >>> (low < [0.2, 0.8]) & ([0.2, 0.8] < high)
    array([ True,  True])
    """
    check_model(model)
    level = check_confidence_level(confidence_level)
    n_resamples = check_integer("n_resamples", n_resamples, 2)
    n_jobs = check_n_jobs(n_jobs)
    rng = np.random.default_rng(draw_seed(random_state))
    X = model._check_new_inputs(X)
    y = check_output(model, X, y)
    if len(y) < _MIN_ROWS:
        raise ValueError(
            f"sobol_intervals refits on half of the rows, and needs at least "
            f"{_MIN_ROWS}; got {len(y)}."
        )
    warn_of_caveat(model)

    template = _template(model)
    tasks = [
        (template, X, y, model._model.scale, seed)
        for seed in rng.integers(2**63, size=n_resamples)
    ]
    refits, errors = zip(
        *run_tasks(_refit, tasks, n_jobs, prefer="processes"), strict=True
    )
    indices = _indices(model)
    # Taken about the whole sample's indices, so that a drift with the size counts too.
    deviation = np.sqrt(np.mean((np.array(refits) - indices) ** 2, axis=0))
    margin = stats.t.ppf((1 + level) / 2, n_resamples) * deviation
    margin += _DETECTION_LIMIT * np.median(errors) / len(y)
    return with_intervals(model, indices, margin, level)


def _template(model: BoxSumRegressor) -> BoxSumRegressor:
    """Return an unfitted copy that is silent and serial, and needs no column names."""
    template, names = clone(model), feature_names(model)
    for name, value in template.get_params(deep=False).items():
        # A pandas Series is not a Mapping, but is keyed by column name as well.
        if hasattr(value, "items"):
            value = {input_position(name, key, names): v for key, v in value.items()}
        template.set_params(**{name: {"n_jobs": 1, "verbose": 0}.get(name, value)})
    return template


def _indices(model: BoxSumRegressor) -> np.ndarray:
    """Return a row of first-order and a row of total indices, without any warning."""
    engine = model._engine()
    variances = np.array([engine.first_order(), engine.total_order()])
    return np.maximum.accumulate(model._shares(variances))


def _refit(
    template: BoxSumRegressor, X: np.ndarray, y: np.ndarray, scale: float, seed: int
) -> tuple[np.ndarray, float]:
    """Return the indices from half of the rows, and the relative MSE on the others."""
    seen = np.random.default_rng(seed).permutation(len(y)) < (len(y) + 1) // 2
    model = clone(template).fit(X[seen], y[seen])
    residuals = (model.predict(X[~seen]) - y[~seen]) / scale
    return _indices(model), float(np.mean(residuals**2))
