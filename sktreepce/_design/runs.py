"""A first design, and the next runs for a fitted model."""

import warnings
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .._data.design import distinct_rows, recognise
from .._diagnostics.caveats import lacks_run_map, listed
from .._diagnostics.coverage import describe_unvisited, undeclared
from .._diagnostics.reach import describe_empty_region
from .._distributions.declaration import as_declaration
from .._distributions.joint import JointDistribution
from .._distributions.marginals import Marginal
from .._distributions.sobol import SobolDesigns
from .._model.categories import Categories
from .._model.outcome import Outcome
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._validation.categories import is_frame
from .._validation.data import feature_names
from .._validation.dependence import joint_distribution, resolve_dependence
from .._validation.distributions import declared_marginals, declared_names, has_names
from .._validation.parameters import check_integer, check_real
from .._validation.running import draw_seed
from .._wrappers.surrogate import Surrogate, check_threshold, refuse_field, unwrap
from .batches import Batch, unanswered
from .crashes import check_failed, fit_crashes
from .frames import frame_like, natural_column
from .stopping import precision

# Budget: beyond this many values, evening out a hypercube takes many seconds.
_MAX_OPTIMISED = 5000
# Budget: the designs that are drawn to replace the repeats of discrete inputs.
_MAX_DRAWS = 60
# Budget: the points that are tried against the constraints at once.
_N_TRIED = 2**12
# Budget: plain sampling finds the boundaries of an outcome that has this probability.
_COMMON = 0.02


@allowing_underflow
def initial_runs(distributions: Any, n_runs: int, *, random_state: Any = None) -> Any:
    """Lay out a first design that fills the space of the inputs.

    It is a Latin hypercube of the distributions, with its centred discrepancy lowered.
    No run is repeated, even if every input is discrete. The runs follow any
    correlation. Under constraints they are the first feasible points of a Sobol'
    sequence instead.

    Parameters
    ----------
    distributions : list, dict or InputDistribution
        The distribution of each input: a SciPy distribution, ``(low, high)`` for a
        uniform one, or a dict from a category's labels to their probabilities. The keys
        of the outer dict name the inputs.
    n_runs : int
        Number of runs. Ten for each input is a good start.
    random_state : int or RandomState, default=None
        Draws the design. None gives the same one every time.

    Returns
    -------
    ndarray or pandas.DataFrame of shape (n_runs, n_features)
        The inputs of the runs; a frame if the distributions have names.

    See Also
    --------
    suggest_runs : The next runs, once a model has been fitted to these.

    Examples
    --------
    >>> from scipy import stats
    >>> from sktreepce import initial_runs
    >>> runs = initial_runs({"depth": (1, 3), "gates": stats.randint(0, 4)}, 20)
    >>> runs["gates"].value_counts().tolist()
    [5, 5, 5, 5]
    """
    columns, marginals = first_design(distributions, n_runs, random_state)
    if not has_names(distributions):
        return np.column_stack(columns)
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            "Distributions with names give a frame, which needs pandas: pip install "
            "pandas. For an array, pass them as a list."
        ) from error
    typed = map(natural_column, marginals, columns)
    return pd.DataFrame(dict(zip(declared_names(distributions), typed, strict=True)))


def first_design(
    distributions: Any, n_runs: int, random_state: Any
) -> tuple[list[np.ndarray], tuple[Marginal, ...]]:
    """Return the columns of `initial_runs`, and their marginals."""
    marginals, labels = declared_marginals(distributions)
    n_runs = check_integer("n_runs", n_runs, 1)
    declared, names = as_declaration(distributions), declared_names(distributions)
    space = joint_distribution(marginals, resolve_dependence(declared, names, labels))
    rng = np.random.default_rng(draw_seed(random_state))
    X = _spread_out(space, n_runs, rng)
    for j, own in labels.items():
        _include_all(X[:, j], len(own), rng)
    X = _distinct(X)
    for k in range(_MAX_DRAWS):
        if len(X) < n_runs:
            # Ever wider draws reach the rare combinations too.
            U = (1 + k / 20) * rng.standard_normal((10 * n_runs, len(marginals)))
            X = _distinct(np.vstack([X, space.sample(U).X]))[:n_runs]
    _check_enough(len(X), n_runs, "")
    return Categories(labels).columns(X), marginals


@allowing_underflow
def suggest_runs(
    model: Any,
    X: Any,
    n_runs: int,
    *,
    threshold: float | None = None,
    tolerance: float | None = None,
    failed: Any = None,
    random_state: Any = None,
) -> Any:
    """Choose the runs that should improve a model most.

    Most of a batch goes where the model expects its error to be, which closes in on a
    jump. A quarter only fills space, so that a regime that no run has met is still
    found. Nothing is remembered between calls: fit a model to the runs that have ended,
    and ask again.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package, alone or :ref:`wrapped <wrappers>`, with a
        declared distribution for every input. Chosen runs are no sample of the inputs,
        so they cannot stand in for the distributions.
    X : array-like of shape (n_samples, n_features)
        Every run so far: those that are made, have failed or are under way. None is
        suggested again, and few are suggested near those without an output.
    n_runs : int
        Size of the batch. Many small batches gain more than a few large ones.
    threshold : float, default=None
        Aim at the contour where the output has this value, for
        `exceedance_probability` on either side of it. Until a run has crossed it, most
        of a batch searches the tails of the distributions, as far as probabilities of
        1e-7. A classifier needs none, and aims at its boundaries.
    tolerance : float, default=None
        Return no runs once this precision is reached. With a threshold, both ends of
        the probability's 95% interval must be within this share of it, and runs must
        lie on both sides. Without one, ``held_out_error_`` must be at most this.
    failed : array-like of bool of shape (n_samples,), default=None
        Marks the rows of ``X`` that crashed, as opposed to those under way. The batch
        keeps away from where runs crash, but for a tenth that explores the edge.
    random_state : int or RandomState, default=None
        Draws the candidates. None gives the same batch every time for the same ``X``.

    Returns
    -------
    ndarray or DataFrame of shape (n_runs, n_features)
        The inputs of the next runs; a frame with the types of ``X`` if that is one. A
        type that cannot hold the values is widened, as integers are under a continuous
        distribution.

    See Also
    --------
    initial_runs : The first design.

    Examples
    --------
    Three batches place a jump at 0.3 far better than 50 random runs would.

    >>> import numpy as np
    >>> from sktreepce import TreePCERegressor, initial_runs, suggest_runs
    >>> marginals = [(0, 1), (0, 1)]
    >>> def fitted(X):
    ...     y = X[:, 1] + (X[:, 0] > 0.3)
    ...     return TreePCERegressor(distributions=marginals).fit(X, y)
    >>> X = initial_runs(marginals, 20)
    >>> for _ in range(3):
    ...     X = np.vstack([X, suggest_runs(fitted(X), X, 10)])
    >>> round(float(fitted(X).tree_.threshold[0]), 3)
    0.3
    """
    surrogate = unwrap(model)
    if threshold is not None:
        refuse_field(surrogate.estimator, "A threshold")
    n_runs = check_integer("n_runs", n_runs, 1)
    if tolerance is not None:
        tolerance = check_real("tolerance", tolerance, positive=True)
    if threshold is not None or surrogate.classes is not None:
        threshold = surrogate.output.level(check_threshold(surrogate, threshold))
    fitted, names = surrogate.fitted, surrogate.names
    sources = surrogate.columns.sources
    seed, marginals = draw_seed(random_state), fitted.model.marginals
    if dropped := np.delete(names, sources).tolist():
        raise ValueError(
            f"The pipeline drops {listed(dropped)}, so no values can be suggested "
            "there. Fit it to the other columns alone."
        )
    if missing := undeclared(marginals, [names[j] for j in sources]):
        raise ValueError(
            "suggest_runs needs a declared distribution for every input, and "
            f"{missing}. Chosen runs are no sample of the inputs, so their frequencies "
            "would give wrong indices and probabilities. Fit the model with "
            "distributions=..."
        )
    given = surrogate.inputs(X)
    crashed, state = check_failed(failed, len(given)), fitted.limit_state
    if not fitted.run_map:
        raise ValueError(lacks_run_map("suggest_runs"))
    if tolerance is not None and precision(fitted, threshold, seed) <= tolerance:
        return X[:0] if is_frame(X) else np.asarray(X)[:0]
    if caution := describe_infeasible(surrogate, given):
        advice = "State it with InputDistribution, or with_distributions."
        warnings.warn(f"{caution} {advice}", UserWarning, stacklevel=3)
    with single_threaded_blas():
        ended, crashes = crashed | ~unanswered(state, given), None
        if not crashed[ended].all() and crashed.any():
            crashes = fit_crashes(fitted, given[ended], crashed[ended])
        # The same seed for each batch must not give the same candidates.
        batch = Batch(state, given, np.random.default_rng([seed, len(given)]), crashes)
        if threshold is None or _has_common_outcomes(surrogate):
            batch.fill(n_runs)
        else:
            batch.fill_near(n_runs, threshold)
    _check_enough(len(batch.rows), n_runs, " that are not in X")
    surrogate.columns.check_signs(X)
    own, order = fitted.categories.columns(np.array(batch.rows)), np.argsort(sources)
    columns = [
        own[j] if own[j].dtype == object else surrogate.columns.restore(j, own[j])
        for j in order
    ]
    marginals = tuple(marginals[j] for j in order)
    return (
        frame_like(X, marginals, columns) if is_frame(X) else np.column_stack(columns)
    )


def _has_common_outcomes(model: Surrogate) -> bool:
    """Tell whether it is a classifier whose outcomes need no search of the tails."""
    if not isinstance(own := model.fitted.model, Outcome):
        return False
    chances = own.chances(own.distribution.spread_points(_N_TRIED))
    return bool(chances.mean(axis=1).min() > _COMMON)


def describe_infeasible(model: Surrogate, X: np.ndarray) -> str | None:
    """Say that new runs may break a constraint, if the runs so far plainly obey one."""
    fitted, names = model.fitted, feature_names(model.estimator)
    # Runs are due where a new distribution has left them, and grids skip regions.
    if (
        any(own.kind == "beyond_runs" for own in fitted.caveats)
        or not recognise(X).is_plain
    ):
        return None
    space, labels = fitted.model.distribution, fitted.categories.labels
    if describe_unvisited(space.restricted_marginals, X, names):
        return None
    if not (region := describe_empty_region(space, X, names, labels)):
        return None
    return model.in_own_names(
        f"The runs seem to obey a constraint that is not declared: {region}. New runs "
        "will go there, and may be infeasible."
    )


def _spread_out(
    space: JointDistribution, n_runs: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a Latin hypercube, or the first feasible points of a Sobol' sequence."""
    if space.dependence.constraints:
        design, X = SobolDesigns(space.n_inputs, [rng]), np.empty((0, space.n_inputs))
        while len(X) < n_runs:
            U = space.feasible(ndtri(design.draw(_N_TRIED)))
            X = np.vstack([X, space.at_normal(U)])
        return X[:n_runs]
    method = "random-cd" if n_runs * space.n_inputs <= _MAX_OPTIMISED else None
    levels = qmc.LatinHypercube(space.n_inputs, optimization=method, rng=rng).random(
        n_runs
    )
    if space.is_independent:
        return space.at_levels(levels).X
    scores = space.correlated(ndtri(levels))
    if (correlation := space.dependence.correlation) is not None:
        # Iman and Conover: the ranks are the copula's, and the values the hypercube's.
        for j in np.flatnonzero(np.count_nonzero(correlation, axis=0) > 1):
            scores[np.argsort(scores[:, j]), j] = ndtri(np.sort(levels[:, j]))
    return space.at_scores(scores)


def _include_all(codes: np.ndarray, count: int, rng: np.random.Generator) -> None:
    """Give each rare label a run of the commonest, since a fit needs one of each."""
    for code in np.setdiff1d(np.arange(count), codes):
        spare = np.flatnonzero(codes == np.bincount(codes.astype(np.intp)).argmax())
        if len(spare) > 1:
            codes[rng.choice(spare)] = code


def _distinct(X: np.ndarray) -> np.ndarray:
    return X[distinct_rows(X)[0]]


def _check_enough(found: int, n_runs: int, which: str) -> None:
    if found < n_runs:
        raise ValueError(
            f"n_runs={n_runs} is too many: the inputs are discrete, and only {found} "
            f"combinations of their values{which} were found."
        )
