"""Ask a fitted model's questions under another distribution of its inputs."""

import warnings
from collections.abc import Hashable, Sequence
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from .._diagnostics.caveats import listed
from .._distributions.constraints import Constraint
from .._distributions.declaration import Declaration, as_declaration
from .._distributions.dependence import Dependence
from .._distributions.joint import JointDistribution
from .._distributions.marginals import MAX_SCORE, AtomicMarginal, Marginal
from .._distributions.problems import is_problem
from .._estimators.base import restate
from .._runtime.quiet import allowing_underflow
from .._validation.categories import is_label_marginal, plain_label
from .._validation.dependence import joint_distribution, resolve_dependence
from .._validation.distributions import marginal_entries, named_marginal
from .._wrappers.surrogate import Surrogate, unwrap

# Budget: the bins of a distribution that has gone through a pipeline's step.
_N_BINS = 1000


@allowing_underflow
def with_distributions(model: Any, distributions: Any) -> Any:
    """Return a fitted model with the same predictions, and other inputs.

    Every function and display takes the result, and answers under the new distribution.
    Nothing is refitted. The indices of a box model stay exact if the inputs are
    independent. There is a warning if the new distribution goes beyond the runs.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
        It is not changed.
    distributions : dict, list or InputDistribution
        Any form that an estimator's ``distributions`` takes, in the units of the
        model's own columns. A number or a label fixes an input, and an input that is
        left out or None keeps its marginal. A dict also keeps any correlation and
        constraints. Every other form states them anew, so a list makes the inputs
        independent.

    Returns
    -------
    estimator
        A copy of ``model``. Its parameters, ``held_out_error_``, ``tree_`` and
        ``thresholds_`` still describe the fit.

    Notes
    -----
    Fixing an input is a decision and not an observation: the inputs that were
    correlated with it keep their own distributions, and there is a warning.

    Examples
    --------
    If the second input is confined to a third of its range, both matter alike.

    >>> from sktreepce import PCERegressor, initial_runs, with_distributions
    >>> X = initial_runs({"a": (0, 1), "b": (0, 1)}, 20)
    >>> model = PCERegressor(distributions=[(0, 1)] * 2).fit(X, X["a"] + 3 * X["b"])
    >>> model.sobol_indices_.first_order.round(2)
    array([0.1, 0.9])
    >>> narrower = with_distributions(model, {"b": (1 / 3, 2 / 3)})
    >>> narrower.sobol_indices_.first_order.round(2)
    array([0.5, 0.5])
    """
    surrogate, declared = unwrap(model), as_declaration(distributions)
    names, old = surrogate.names, surrogate.fitted.model.distribution
    if declared.marginals is None and not isinstance(distributions, Declaration):
        raise ValueError("distributions is None; give those of the inputs that change.")
    entries = marginal_entries(declared.marginals, names)
    marginals = list(old.marginals)
    for j, source in enumerate(surrogate.columns.sources.tolist()):
        if entries[source] is not None:
            labels = surrogate.labels.get(source)
            own = _marginal(entries[source], names[source], labels)
            marginals[j] = _transformed(own, surrogate, j) if not labels else own
    if hasattr(distributions, "items") and not is_problem(distributions):
        dependence = old.dependence
    else:
        stated = resolve_dependence(declared, names, surrogate.labels)
        dependence = _through_steps(stated, surrogate)
    new = joint_distribution(marginals, dependence)

    result = deepcopy(model)
    changed = [new.marginals[j] is not old.marginals[j] for j in range(new.n_inputs)]
    beyond = restate(unwrap(result).estimator, new, np.array(changed))
    fixed = _describe_fixed(new, np.array(changed), surrogate)
    for text in filter(None, [surrogate.in_own_names(beyond), fixed]):
        warnings.warn(text, UserWarning, stacklevel=3)
    return result


def _marginal(entry: Any, name: str, labels: Sequence[Hashable] | None) -> Marginal:
    """Read one input's entry, which may also be a value to fix it at."""
    is_value = isinstance(entry, Real | str | np.bool_)
    if labels:
        entry = {plain_label(entry): 1.0} if is_value else entry
        return named_marginal(entry, None, name, labels, is_whole=False)
    if isinstance(entry, str) or is_label_marginal(entry):
        raise ValueError(f"{name!r} is a number, not a category; got {entry!r} for it.")
    return named_marginal((float(entry),) * 2 if is_value else entry, None, name, None)


def _is_untouched(model: Surrogate, j: int) -> bool:
    """Tell whether a pipeline hands on an input as it is."""
    formula = model.columns.formula(j)
    return formula is not None and np.allclose(formula, (1, 0, 0), 0, 1e-12)


def _transformed(marginal: Marginal, model: Surrogate, j: int) -> Marginal:
    """Return the distribution of what a pipeline makes of an input."""
    if _is_untouched(model, j):
        return marginal
    name, sign = model.names[model.columns.sources[j]], int(model.columns.signs[j])
    if isinstance(marginal, AtomicMarginal):
        x, masses = marginal.atoms, marginal.weights
    else:
        scores = np.linspace(-MAX_SCORE, MAX_SCORE, _N_BINS + 1)
        x, masses = marginal.of_scores(scores), np.diff(ndtr(scores))
    try:
        z = model.columns.forward(j, x)
    except ValueError:
        z = np.array([np.nan])
    if not np.isfinite(z).all() or (sign * np.diff(z) < 0).any():
        raise ValueError(
            f"The distribution of {name!r} has values that the pipeline's steps cannot "
            "take, or cannot tell apart."
        )
    z, masses = z[::sign], masses[::sign]
    if len(z) == len(masses) or not np.ptp(z):
        atoms, places = np.unique(z[: len(masses)], return_inverse=True)
        weights = np.bincount(places, masses) / masses.sum()
        return AtomicMarginal(atoms, weights, (float(atoms[0]), float(atoms[-1])))
    # Nothing can be integrated between floats that are nearly neighbours.
    is_edge = np.append(True, np.diff(z) > 1e-9 * np.abs(z[1:]))
    bins = np.diff(np.append(0, np.cumsum(masses))[is_edge]), z[is_edge]
    return named_marginal(stats.rv_histogram(bins, density=False), None, name, None)


def _through_steps(dependence: Dependence, model: Surrogate) -> Dependence:
    """Turn the dependence of the user's columns into that of the estimator's."""
    if not model.steps:
        return dependence
    sources, signs = model.columns.sources, np.nan_to_num(model.columns.signs, nan=1)
    correlation, constraints, samples = dependence.correlation, [], []
    if correlation is not None:
        correlation = correlation[np.ix_(sources, sources)] * np.outer(signs, signs)
    for constraint in dependence.constraints:
        places = {name: model.position(j) for name, j in constraint.columns.items()}
        usable = {
            name: j
            for name, j in places.items()
            if j is not None and _is_untouched(model, j)
        }
        if lost := [name for name in places if name not in usable]:
            raise ValueError(
                f"The pipeline transforms or drops {listed(lost)}, so the constraint "
                f"{constraint.text!r} cannot be kept. Fit the estimator without that "
                "step, which it can spare."
            )
        constraints.append(Constraint(constraint.text, usable))
    for columns, ranks in dependence.samples:
        if len(own := np.flatnonzero(np.isin(sources, columns))) > 1:
            kept = ranks[:, np.searchsorted(columns, sources[own])]
            samples.append((own, np.where(signs[own] > 0, kept, len(kept) - 1 - kept)))
    return Dependence(
        correlation, tuple(constraints), tuple(samples), dependence.n_rows
    )


def _describe_fixed(
    new: JointDistribution, changed: np.ndarray, model: Surrogate
) -> str | None:
    """Say that an input which was just fixed no longer informs those it was tied to."""
    correlation, _, samples, _ = new.dependence
    links = np.zeros((new.n_inputs, new.n_inputs), dtype=bool)
    if correlation is not None:
        links |= correlation != 0
    for columns, _ in samples:
        links[np.ix_(columns, columns)] = True
    is_fixed = np.array([not np.ptp(own.support) for own in new.marginals])
    is_told = changed & is_fixed & links[:, ~is_fixed].any(axis=1)
    names = [model.names[j] for j in model.columns.sources[is_told]]
    if not names:
        return None
    return (
        f"Other inputs depend on {listed(names)}, but they keep their own "
        "distributions when it is fixed. To take the value as observed, so that they "
        "follow it, give an InputDistribution with a narrow constraint, as in "
        f'"4.9 < {names[0]} < 5.1".'
    )
