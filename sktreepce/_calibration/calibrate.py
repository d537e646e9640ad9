"""From measurements to the inputs that explain them."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._data.sample import spread_rows
from .._diagnostics.caveats import listed
from .._estimators.regressor import SurrogateRegressor
from .._model.caveat import in_words
from .._results.calibration import Calibration, Measurements
from .._results.indices import ConfidenceInterval
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._validation.categories import encode
from .._validation.running import draw_seed
from .._wrappers.surrogate import Surrogate, unwrap
from . import checks
from .likelihood import Likelihood
from .observations import Observations, read_observations
from .outputs import Outputs
from .prior import Prior
from .regimes import regime_chances
from .sampler import Posterior, feasible_draws, sample
from .shape import find_modes, identify, kept_shares

# Budget: the draws that describe the prior, and the predictions behind a band.
_N_PRIOR, _N_BAND, _MAX_BAND_VALUES = 4096, 400, 2**22


@allowing_underflow
def calibrate(
    model: Any,
    observed: Any,
    noise: Any,
    *,
    at: Any = None,
    discrepancy: Any = None,
    random_state: Any = None,
) -> Calibration:
    """Find the values of the inputs that explain some measurements.

    The prior is the model's input distribution. The likelihood holds the measurements'
    noise, the surrogate's own error with its correlation, and any discrepancy. The
    sampler needs no tuning, and keeps separate explanations with their weights. There
    is a warning if no input explains the measurements, if the posterior presses against
    a bound or lies beyond the runs, or if the sampler has not converged.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
    observed : array-like or dict
        A value for each output of a field, or for each row of ``at``, or a table with
        both. NaN marks a value that was not measured. A dict, a series or a frame gives
        a field's outputs by name. Without ``at``, rows are repeated measurements.
    noise : float, array-like or dict
        The standard deviation of the measurements' independent errors: one for all, or
        one for each value. It must be positive.
    at : DataFrame or dict, default=None
        The inputs that are known, such as the time or the discharge of each
        measurement. All the others are calibrated.
    discrepancy : float, array-like or dict, default=None
        The standard deviation of the difference between reality and the simulator at
        its best inputs. Unlike noise, it is alike for neighbouring measurements, so
        that many of them do not average it away.
    random_state : int or RandomState, default=None
        Seeds the sampler. None gives the same draws every time.

    Returns
    -------
    Calibration
        The ``samples``, with what they show. It is taken wherever a distribution is.

    See Also
    --------
    with_distributions : Predictions and probabilities under the posterior.
    suggest_runs : More runs where the posterior lies.

    Examples
    --------
    Three gauge readings at known flows give the roughness of a channel.

    >>> import numpy as np
    >>> from sktreepce import PCERegressor, calibrate, initial_runs
    >>> inputs = {"flow": (10, 50), "roughness": (0.02, 0.06)}
    >>> X = initial_runs(inputs, 40)
    >>> depth = (X["flow"] * X["roughness"]) ** 0.6
    >>> model = PCERegressor(distributions=inputs).fit(X, depth)
    >>> found = calibrate(model, [0.74, 0.94, 1.12], 0.01, at={"flow": [20, 30, 40]})
    >>> found.samples.mean(axis=0).round(3)
    array([0.03])
    >>> found.identified
    {'roughness': 'pinned'}
    """
    instead = "A classifier predicts no value that could be measured."
    surrogate = unwrap(model, SurrogateRegressor, "sktreepce regressor", instead)
    names = getattr(surrogate.estimator, "output_names_", ["y"])
    given = read_observations(surrogate, [*names], observed, noise, discrepancy, at)
    found = posterior_of([surrogate], given, draw_seed(random_state))
    if text := in_words([*found.caveats]):
        warnings.warn(text, UserWarning, stacklevel=3)
    return found


def posterior_of(
    models: Sequence[Surrogate], observations: Observations, seed: int
) -> Calibration:
    """Calibrate some models of the same inputs, under the first one's prior."""
    prior, rng = _prior(models[0], observations), np.random.default_rng(seed)
    with single_threaded_blas():
        before = feasible_draws(prior, _N_PRIOR, rng)
        likelihood = Likelihood(Outputs(models), prior, observations, before[:_N_BAND])
        return _result(likelihood, observations, before, sample(likelihood, rng), rng)


def _result(
    likelihood: Likelihood,
    observations: Observations,
    before: np.ndarray,
    posterior: Posterior,
    rng: np.random.Generator,
) -> Calibration:
    """Read the particles, beside some draws of the prior, in the user's own terms."""
    model, prior = likelihood.outputs.first, likelihood.prior
    X, X_before = _rows(prior, posterior.Z), _rows(prior, before)
    kept = kept_shares(X[:, prior.columns], X_before[:, prior.columns])
    words, groups = identify(likelihood, posterior, kept, rng)
    told = dict(zip(prior.columns, words, strict=True))
    can_part = [told[j] != "free" and not prior.is_discrete(j) for j in prior.columns]

    worst = checks.conflicting(likelihood, posterior)
    rows, outputs = likelihood.rows[worst], likelihood.columns[worst]
    is_conflicting = np.zeros(observations.values.shape, dtype=bool)
    is_conflicting[rows, outputs] = True
    titles = tuple(map(partial(observations.title, names=model.names), rows, outputs))
    caveats = [checks.conflict(titles, len(likelihood.rows))] if titles else []
    caveats += checks.review(likelihood, posterior, before, bool(titles))

    sources = model.columns.sources
    names = {j: model.names[sources[j]] for j in np.argsort(sources)}
    names = {j: name for j, name in names.items() if j not in prior.known}
    samples = _in_own_units(model, X, [*names])
    is_number = ~np.isin(sources[[*names]], [*model.labels])
    ends = np.full((2, len(names)), np.nan)
    if is_number.any():
        numbers = samples[:, is_number].astype(np.float64)
        ends[:, is_number] = np.quantile(numbers, [0.025, 0.975], axis=0)
    return Calibration(
        samples,
        tuple(names.values()),
        ConfidenceInterval(*ends),
        {name: told.get(j, "fixed") for j, name in names.items()},
        tuple(tuple(names[j] for j in prior.columns[own]) for own in groups),
        find_modes(posterior.Z[:, np.flatnonzero(can_part)]),
        regime_chances(likelihood.outputs, X, X_before),
        titles,
        posterior.effective_size,
        tuple(caveats),
        _in_own_units(model, X_before, [*names]),
        {model.names[j]: own for j, own in model.labels.items()},
        Measurements(
            observations.values,
            observations.noise,
            _band(likelihood, observations, before),
            _band(likelihood, observations, posterior.Z),
            is_conflicting,
            {model.names[j]: x for j, x in observations.known.items()},
            observations.output_names,
        ),
    )


def _prior(model: Surrogate, observations: Observations) -> Prior:
    """Take the known inputs to the estimator's columns, and leave the others free."""
    used = {*model.columns.sources.tolist(), *observations.known}
    if dropped := [name for j, name in enumerate(model.names) if j not in used]:
        raise ValueError(
            f"The pipeline drops {listed(dropped)}, so nothing can be learned there. "
            "Give any value for it in at."
        )
    known = {}
    for source, x in observations.known.items():
        if (j := model.position(source)) is None:
            continue
        labels, name = model.labels.get(source), model.names[source]
        known[j] = (
            encode(x.tolist(), labels, name) if labels else model.columns.forward(j, x)
        )
        if not np.isfinite(known[j]).all():
            raise ValueError(
                f"at has a value of {name!r} that the pipeline cannot take."
            )
    fitted = model.fitted
    prior = Prior(fitted.model.distribution, known, {*fitted.categories.labels})
    if not len(prior.columns):
        raise ValueError(
            "Every input is either known or fixed by the model's distribution, which "
            "leaves none to calibrate."
        )
    return prior


def _rows(prior: Prior, Z: np.ndarray) -> np.ndarray:
    """Return each particle's inputs at one row of the observations, in turn."""
    X = prior.inputs(Z[:, : len(prior.columns)])
    for j, x in prior.known.items():
        X[:, j] = np.resize(x, len(X))
    return X


def _in_own_units(model: Surrogate, X: np.ndarray, unknown: list[int]) -> np.ndarray:
    columns = model.fitted.categories.columns(X)
    return np.column_stack(
        [
            x if (x := columns[j]).dtype == object else model.columns.restore(j, x)
            for j in unknown
        ]
    )


def _band(
    likelihood: Likelihood, observations: Observations, Z: np.ndarray
) -> np.ndarray:
    """Return the median and the 95% band of a new measurement of each value."""
    n_outputs = observations.values.shape[1]
    count = _MAX_BAND_VALUES // max(observations.values.size, 200 * likelihood.n_rows)
    X = likelihood.points(Z[spread_rows(len(Z), int(np.clip(count, 40, _N_BAND)))])
    found = likelihood.outputs.predict(
        X.reshape(-1, X.shape[2]), np.arange(n_outputs), True
    )
    mean, *errors = found.reshape(3, *X.shape[:2], -1)[:, :, likelihood.places]
    spread = np.hypot(
        np.hypot(*errors), np.hypot(observations.noise, observations.discrepancy)
    )
    # The same score for all the values of a draw keeps the band smooth.
    scores = np.random.default_rng(0).permutation(
        ndtri((np.arange(len(X)) + 0.5) / len(X))
    )
    low, high = np.quantile(
        mean + spread * scores[:, None, None], [0.025, 0.975], axis=0
    )
    return np.array([low, np.median(mean, axis=0), high])
