"""The variance-based indices of a fitted model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._results.indices import GroupIndices, IndexArray, SobolIndices
from .._runtime.quiet import allowing_underflow
from .._validation.parameters import input_position
from .._wrappers.surrogate import unwrap
from .common import declared_groups, warn_of_caveat


@allowing_underflow
def sobol_indices(model: Any) -> SobolIndices:
    """Compute the first-order and total Sobol' indices of a model that may be wrapped.

    For an estimator alone, these are its ``sobol_indices_``.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.

    Returns
    -------
    SobolIndices
        The ``first_order`` and ``total_order`` indices, ``mean`` and ``variance`` of
        what ``model.predict`` computes, under the names of the columns that it takes.

    Examples
    --------
    The log of a product is a sum, but the product itself has an interaction.

    >>> import numpy as np
    >>> from sklearn.compose import TransformedTargetRegressor
    >>> from sktreepce import PCERegressor, sobol_indices
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> model = TransformedTargetRegressor(
    ...     PCERegressor(distributions=[(0, 1)] * 2), func=np.log, inverse_func=np.exp
    ... ).fit(X, np.exp(4 * X.sum(axis=1)))
    >>> model.regressor_.sobol_indices_.first_order.round(2)
    array([0.5, 0.5])
    >>> sobol_indices(model).first_order.round(1)
    array([0.3, 0.3])
    """
    surrogate = unwrap(model)
    indices = surrogate.indices()
    warn_of_caveat(surrogate, indices.sampling_error)
    return indices


@allowing_underflow
def second_order_indices(model: Any) -> IndexArray:
    """Compute the share of the variance that each pair of inputs explains jointly.

    Entry ``(i, j)`` is ``Var E[Y | Xi, Xj] / Var Y`` less the two first-order indices.
    It is negative for dependent inputs that tell the same about the output.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.

    Returns
    -------
    ndarray of shape (n_features, n_features)
        Symmetric and read-only, with a zero diagonal. It also has ``feature_names``,
        ``sampling_error`` and ``to_frame()``.

    See Also
    --------
    group_indices : The indices of any set of inputs.

    Examples
    --------
    In the Ishigami function, only the first and third inputs interact.

    >>> from sktreepce import TreePCERegressor, datasets, second_order_indices
    >>> problem = datasets.ishigami()
    >>> model = TreePCERegressor(distributions=problem.distributions)
    >>> second_order_indices(model.fit(*problem.sample(500, 0))).round(2)
    array([[0.  , 0.  , 0.24],
           [0.  , 0.  , 0.  ],
           [0.24, 0.  , 0.  ]])
    """
    surrogate = unwrap(model)
    shares, error = surrogate.decomposition.of_pairs()
    warn_of_caveat(surrogate, error)
    return IndexArray(surrogate.columns.spread(shares, (0, 1)), surrogate.names, error)


@allowing_underflow
def group_indices(model: Any, group: Iterable[int | str] | int | str) -> GroupIndices:
    """Compute the closed and total Sobol' indices of a group of inputs.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
    group : list of str or int
        The inputs, by column name or position. A single one needs no list. A group
        of a SALib problem stands for its inputs.

    Returns
    -------
    GroupIndices
        ``closed`` is ``Var E[Y | group] / Var Y``. ``total`` adds the group's
        interactions with the other inputs. ``feature_names`` lists the group.

    Examples
    --------
    The first and third inputs of the Ishigami function do not interact with the
    second, so their closed and total indices are equal.

    >>> from sktreepce import TreePCERegressor, datasets, group_indices
    >>> problem = datasets.ishigami()
    >>> model = TreePCERegressor(distributions=problem.distributions)
    >>> pair = group_indices(model.fit(*problem.sample(500, 0)), ["x0", "x2"])
    >>> round(pair.closed, 2), round(pair.total, 2)
    (0.56, 0.56)
    """
    surrogate = unwrap(model)
    names, groups = surrogate.names, declared_groups(surrogate)
    is_list = isinstance(group, Iterable) and not isinstance(group, str)
    inside = np.zeros(len(names), dtype=bool)
    for key in group if is_list else [group]:  # type: ignore[union-attr]
        if isinstance(key, str) and key in groups and key not in names:
            inside |= groups[key]
        else:
            inside[input_position("group", key, names)] = True
    if not inside.any():
        raise ValueError(f"group is empty; name at least one of {list(names)}.")
    shares, error = surrogate.decomposition.of_group(inside[surrogate.columns.sources])
    warn_of_caveat(surrogate, error)
    closed, total = shares.tolist()
    members = tuple(names[j] for j in np.flatnonzero(inside))
    return GroupIndices(closed, total, members, error)


@allowing_underflow
def shapley_effects(model: Any) -> IndexArray:
    """Share the variance out among the inputs, splitting each interaction equally.

    With independent inputs, each effect lies between the input's first-order and total
    indices, and the time is polynomial in the number of inputs. Dependent inputs are
    drawn from their conditional distributions. They share the variance that each tells
    of, so even an input that the model never uses can have an effect.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.

    Returns
    -------
    ndarray of shape (n_features,)
        Read-only shares that sum to 1, or zeros if the model is constant. It also has
        ``feature_names``, ``sampling_error`` and ``to_frame()``.

    Examples
    --------
    The Ishigami function's third input gets half of its interaction with the first.

    >>> from sktreepce import TreePCERegressor, datasets, shapley_effects
    >>> problem = datasets.ishigami()
    >>> model = TreePCERegressor(distributions=problem.distributions)
    >>> shapley_effects(model.fit(*problem.sample(500, 0))).round(2)
    array([0.44, 0.44, 0.12])
    """
    surrogate = unwrap(model)
    shares, error = surrogate.decomposition.by_shapley()
    warn_of_caveat(surrogate, error)
    return IndexArray(surrogate.columns.spread(shares), surrogate.names, error)
