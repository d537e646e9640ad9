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
from .._distributions.raking import raked
from .._estimators.base import restate
from .._runtime.quiet import allowing_underflow
from .._validation.categories import is_label_marginal, plain_label
from .._validation.dependence import (
    joint_distribution,
    named_pairs,
    resolve_dependence,
)
from .._validation.distributions import marginal_entries, named_marginal
from .._validation.parameters import input_position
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
    distributions : dict, list, InputDistribution or Calibration
        Any form that an estimator's ``distributions`` takes, in the units of the
        model's own columns. A number or a label fixes an input, and an input that is
        left out or None keeps its marginal. A dict also keeps any correlation and
        constraints, and the result of `calibrate` keeps those among the other inputs.
        Every other form states them anew, so a list makes the inputs independent. There
        is a warning if an `InputDistribution` thereby drops the
        dependence of an input that it does not mention.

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
    is_dict = hasattr(distributions, "items") and not is_problem(distributions)
    dependence, marginals = old.dependence, list(old.marginals)
    changed = np.array([entries[j] is not None for j in surrogate.columns.sources])
    if not is_dict:
        stated = resolve_dependence(declared, names, surrogate.labels)
        dependence = _through_steps(stated, surrogate)
        if declared._is_partial:
            dependence = dependence.beside(old.dependence, ~changed)
        else:
            marginals = _before_the_cut(surrogate, dependence)
    for j, source in enumerate(surrogate.columns.sources.tolist()):
        if entries[source] is not None:
            labels = surrogate.labels.get(source)
            own = _marginal(entries[source], names[source], labels)
            marginals[j] = _transformed(own, surrogate, j) if not labels else own
    new = joint_distribution(marginals, dependence)

    result = deepcopy(model)
    beyond = restate(unwrap(result).estimator, new, changed)
    texts = [surrogate.in_own_names(beyond), _describe_fixed(new, changed, surrogate)]
    # A list, or a declaration of nothing at all, plainly asks for independence.
    is_partial = declared._states_dependence or changed.any()
    if isinstance(distributions, Declaration) and is_partial:
        texts.append(_describe_dropped(old, new, changed, declared, surrogate))
    for text in filter(None, texts):
        warnings.warn(text, UserWarning, stacklevel=3)
    return result


def _before_the_cut(model: Surrogate, dependence: Dependence) -> list[Marginal]:
    """Return the present marginals, with the runs' own raked as a fit would do."""
    fitted = model.fitted
    marginals, trained = fitted.model.marginals, fitted.trained.distribution
    if not (dependence.constraints and fitted.runs):
        return list(marginals)
    X = trained.near_scores(fitted.runs.scores)
    found = raked(JointDistribution(trained.marginals, dependence), X).marginals
    return [
        new if new is not first and getattr(own, "is_empirical", False) else own
        for own, first, new in zip(marginals, trained.marginals, found, strict=True)
    ]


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


def _links(distribution: JointDistribution) -> np.ndarray:
    """Flag the pairs of inputs that a correlation or a sample ties together."""
    correlation, _, samples, _ = distribution.dependence
    links = np.eye(distribution.n_inputs, dtype=bool)
    if correlation is not None:
        links |= correlation != 0
    for columns, _ in samples:
        links[np.ix_(columns, columns)] = True
    return links


def _describe_dropped(
    old: JointDistribution,
    new: JointDistribution,
    changed: np.ndarray,
    declared: Declaration,
    model: Surrogate,
) -> str | None:
    """Say that a declaration has dropped a dependence of inputs that it leaves out."""
    sources, pairs = model.columns.sources, named_pairs(declared.correlation) or []
    keys = [key for pair in pairs for key in pair[:2]]
    paired = [input_position("correlation", key, model.names) for key in keys]
    is_named = changed | np.isin(sources, paired)
    is_named |= np.shape(declared.correlation) == (len(model.names),) * 2
    lost = _links(old) & ~_links(new) & ~np.outer(is_named, is_named)
    names = [model.names[j] for j in sources[lost.any(axis=1)]]
    dropped = [f"the dependence of {listed(names)}"] if names else []
    kept = [{*own.columns.values()} for own in new.dependence.constraints]
    for own in old.dependence.constraints:
        columns = {*own.columns.values()}
        if columns not in kept and not changed[[*columns]].all():
            dropped.append(f"the constraint {own.text!r}")
    if not dropped:
        return None
    if declared._is_partial:
        what = " and ".join(dropped)
        return f"The posterior is independent of the other inputs, so it drops {what}."
    return (
        "An InputDistribution states all dependence anew, so this one drops "
        f"{' and '.join(dropped)}. Repeat in it what should still hold."
    )


def _describe_fixed(
    new: JointDistribution, changed: np.ndarray, model: Surrogate
) -> str | None:
    """Say that an input which was just fixed no longer informs those it was tied to."""
    is_fixed = np.array([not np.ptp(own.support) for own in new.marginals])
    is_told = changed & is_fixed & _links(new)[:, ~is_fixed].any(axis=1)
    names = [model.names[j] for j in model.columns.sources[is_told]]
    if not names:
        return None
    how = (
        "an InputDistribution with the same correlation, and a constraint that keeps "
        f"{names[0]!r} near that value"
    )
    # A sample's copula takes no constraint.
    if any(is_told[columns].any() for columns, _ in new.dependence.samples):
        how = "InputDistribution.from_sample of a sample's rows near that value"
    return (
        f"Other inputs depend on {listed(names)}, but they keep their own "
        "distributions when it is fixed. To take the value as observed, so that they "
        f"follow it, give {how}."
    )
