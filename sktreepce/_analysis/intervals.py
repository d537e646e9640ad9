"""How far the Sobol' indices could move with another sample of the same size."""

from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import clone

from .._data.design import distinct_rows, is_small_grid, recognise, with_exact_levels
from .._data.folds import deal
from .._data.weights import Weights, mean_and_spread, weights_of
from .._distributions.dependence import Dependence
from .._distributions.marginals import AtomicMarginal, Marginal
from .._estimators.base import SurrogateEstimator, refitted, set_distribution
from .._fitted import Fitted
from .._model.categories import Labels
from .._results.indices import SobolIntervals
from .._runtime.parallel import run_tasks
from .._runtime.quiet import allowing_underflow
from .._validation.data import feature_names, stated
from .._validation.dependence import joint_distribution
from .._validation.distributions import entries_of_fit
from .._validation.parameters import check_integer, input_position
from .._validation.running import check_n_jobs, draw_seed
from .._validation.sampling import fingerprint
from .._validation.weights import check_weights
from .._wrappers.output import Output
from .._wrappers.surrogate import Surrogate, unwrap
from .common import check_confidence_level, warn_of_caveat, with_intervals

_MIN_ROWS = 10
# A sparse fit drops an effect whose variance is below about this many times the mean
# squared error over the number of rows, and all the refits then agree on an index of 0.
_DETECTION_LIMIT = 10
# Data that went through single precision or a text file moves its summaries less.
_SAME_DATA = 1e-4
# Withholding levels of a grid leaves about half of its rows, and at least this share.
_LEAST_KEPT = 0.4
_OF_REFITS = {
    "n_jobs": 1,
    "verbose": 0,
    "categorical_features": None,
    "distributions": None,
}


@allowing_underflow
def sobol_intervals(
    model: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    n_resamples: int = 20,
    confidence_level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> SobolIntervals:
    """Put intervals on a model's Sobol' indices, for the limited number of runs.

    Copies of the model are fitted to random halves of the rows, which keep repeated
    runs and blocks together and leave out levels of a grid, as `DesignKFold` does. An
    index from half the rows strays from the whole sample's about as far as that one
    strays from the truth, and further if the fit converges quickly, which errs on the
    safe side. Each interval is widened by the smallest effect that a fit this accurate
    can detect.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
        It is not changed, and the refits keep its transforms as they are.
    X : array-like of shape (n_samples, n_features)
        The inputs that it was fitted to; at least 10 distinct rows.
    y : array-like of shape (n_samples,)
        Their outputs.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights that they had in the fit.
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
    surrogate = unwrap(model)
    level = check_confidence_level(confidence_level)
    n_resamples = check_integer("n_resamples", n_resamples, 2)
    n_jobs = check_n_jobs(n_jobs)
    rng = np.random.default_rng(draw_seed(random_state))
    # Any steps that cannot be traced are refused before the refits.
    model, _ = surrogate.estimator, surrogate.columns
    X, y, weights, _ = check_weights(X, y, sample_weight)
    fitted, X = surrogate.fitted, surrogate.inputs(X)
    y = surrogate.outputs(X, y)
    seeds = rng.integers(2**63, size=n_resamples)
    halves, n_units = _halves(with_exact_levels(X), model.is_categorical_, seeds)
    _check_same_data(fitted, X, y, weights)
    indices, sampling_error = surrogate.decomposition.of_inputs()
    warn_of_caveat(surrogate, sampling_error)

    template = _template(model, feature_names(model))
    template.set_params(distributions=_marginals_of_ranks(surrogate))
    given = (
        template,
        surrogate.output,
        X,
        y,
        weights,
        fitted.model.units,
        _restated(fitted),
    )
    tasks = [(*given, seen) for seen in halves]
    refits, errors = zip(
        *run_tasks(_refit, tasks, n_jobs, prefer="processes"), strict=True
    )
    shares, error = np.full(n_resamples, 0.5), float(np.median(errors)) / n_units
    margin = margin_from_refits(
        fitted.categories.labels,
        indices,
        np.array(refits),
        shares,
        error,
        level,
        n_resamples,
    )
    return with_intervals(surrogate, indices, margin, level)


def margin_from_refits(
    labels: Labels,
    indices: np.ndarray,
    refits: np.ndarray,
    shares: np.ndarray,
    error: float,
    level: float,
    n_free: int,
) -> np.ndarray:
    """Return the half-widths of intervals, by the delete-d jackknife.

    Each refit saw one of the ``shares`` of the runs. ``error`` is the relative mean
    squared error on the others, over the number of independent runs. ``n_free``
    counts the refits whose deviations are independent.
    """
    # Taken about the whole sample's indices, so that a drift with the size counts too.
    variance = np.tensordot(shares / (1 - shares), (refits - indices) ** 2, 1)
    margin = stats.t.ppf((1 + level) / 2, n_free) * np.sqrt(variance / len(refits))
    # The refits also share the ranks of a category, with a chance effect for each.
    n_levels = [len(labels.get(j, ())) for j in range(indices.shape[1])]
    return np.asarray(margin + np.add(_DETECTION_LIMIT, n_levels) * error)


def _halves(
    X: np.ndarray, categorical: np.ndarray, seeds: np.ndarray
) -> tuple[list[np.ndarray], int]:
    """Flag a half of the rows for each seed, and count the independent units."""
    first, group = distinct_rows(X)
    design = recognise(X).without_levels(categorical).take(first)
    if len(first) < len(X) and is_small_grid(X[first]):
        # The fit keeps these repeats, whose noise is their only uncertainty.
        first = group = np.arange(len(X))
        design = design.independent(X.shape[1])
    if len(first) < _MIN_ROWS:
        raise ValueError(
            f"sobol_intervals refits on half of the distinct rows, and needs at least "
            f"{_MIN_ROWS}; got {len(first)}."
        )
    halves = []
    for rng in map(np.random.default_rng, seeds):
        if design.is_plain:
            half = rng.permutation(len(first)) < (len(first) + 1) // 2
            halves.append(half[group])
        else:
            fold = deal(X[first], design, 2, rng, _LEAST_KEPT)[0][0]
            halves.append(np.isin(group, fold.train))
    return halves, design.n_units(np.arange(len(first)))


def _check_same_data(
    fitted: Fitted, X: np.ndarray, y: np.ndarray, weights: Weights
) -> None:
    """Refuse runs other than the model's, whose indices the refits would describe."""
    model = fitted.model
    offset, scale = model.leading.offset, model.leading.scale
    if y.shape[1:] == np.shape(model.units):
        y = model.leading_output(y)
    else:
        y = np.full(len(y), np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        z = (y - offset) / scale
        # A constant output was fitted as 0 with a scale of 1.
        mean, spread = mean_and_spread(z, weights)
        gaps = [mean, spread - 1 if np.ptp(z) > _SAME_DATA or scale != 1 else 0.0]
        if fitted.fingerprint is not None:
            gaps += list(fingerprint(X, z, weights) - fitted.fingerprint)
    rounding = 8 * np.spacing(abs(offset)) / scale
    if not np.max(np.abs(gaps)) <= _SAME_DATA + rounding:
        raise ValueError(
            "X and y are not the runs that this model was fitted to. Pass the same "
            "rows, output and sample_weight, or fit the model to these first."
        )


def _template(model: Any, names: tuple[str, ...]) -> Any:
    """Return an unfitted copy that is silent and serial, and needs no column names."""
    template = clone(model)
    for name, value in template.get_params(deep=False).items():
        if isinstance(value, SurrogateEstimator):
            value = _template(value, names)
        # A pandas Series is not a Mapping, but is keyed by column name as well.
        elif hasattr(value, "items") and name not in _OF_REFITS:
            value = {input_position(name, key, names): v for key, v in value.items()}
        template.set_params(**{name: _OF_REFITS.get(name, value)})
    return template


def _marginals_of_ranks(model: Surrogate) -> list[Any]:
    """Declare each category as a discrete number, since a half may lack a label."""
    entries = entries_of_fit(stated(model.estimator), feature_names(model.estimator))
    for j in model.fitted.categories.labels:
        marginal = model.fitted.trained.marginals[j].measure(-np.inf, np.inf)
        entries[j] = None if entries[j] is None else stats.rv_discrete(values=marginal)
    return entries


def _restated(fitted: Fitted) -> tuple[list[Marginal | None], Dependence] | None:
    """Return a distribution that is not the fit's. None is a half's own marginal."""
    if not fitted.original:
        return None
    distribution = fitted.model.distribution
    # A sample of some inputs' ranks needs the values that it ranked.
    sampled = {j for columns, _ in distribution.dependence.samples for j in columns}
    marginals = [
        None
        if isinstance(own, AtomicMarginal) and own.is_empirical and j not in sampled
        else own
        for j, own in enumerate(distribution.marginals)
    ]
    return marginals, distribution.dependence


def _refit(
    template: SurrogateEstimator,
    output: Output,
    X: np.ndarray,
    y: np.ndarray,
    weights: Weights,
    units: np.ndarray | float,
    restated: tuple[list[Marginal | None], Dependence] | None,
    seen: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Return the indices from half of the rows, and the relative MSE on the others."""
    model = refitted(template, X[seen], y[seen], weights_of(weights, seen))
    half = Surrogate(model, (), output)
    residuals = (half.fitted.model.predict(X[~seen]) - y[~seen]) / units
    if restated:
        pairs = zip(restated[0], half.fitted.model.marginals, strict=True)
        marginals = (given or own for given, own in pairs)
        set_distribution(model, joint_distribution([*marginals], restated[1], X[seen]))
    indices = half.decomposition.of_inputs().values
    return indices, float(np.average(residuals**2, 0, weights_of(weights, ~seen)).sum())
