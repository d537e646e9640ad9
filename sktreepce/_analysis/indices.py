"""Indices beyond the first-order and total ones."""

from collections.abc import Iterable

import numpy as np

from .._estimators.base import SurrogateRegressor
from .._estimators.checks import check_model
from .._results.indices import GroupIndices, IndexArray
from .._runtime.quiet import allowing_underflow
from .._validation.data import feature_names
from .._validation.parameters import input_position
from .common import warn_of_caveat


@allowing_underflow
def second_order_indices(model: SurrogateRegressor) -> IndexArray:
    """Compute the share of the variance that each pair of inputs explains jointly.

    Entry ``(i, j)`` is ``Var E[Y | Xi, Xj] / Var Y`` less the two first-order indices.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package.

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
    check_model(model)
    shares, error = model._engine().of_pairs()
    warn_of_caveat(model, error)
    return IndexArray(shares, feature_names(model), error)


@allowing_underflow
def group_indices(
    model: SurrogateRegressor, group: Iterable[int | str] | int | str
) -> GroupIndices:
    """Compute the closed and total Sobol' indices of a group of inputs.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package.
    group : list of str or int
        The inputs, by column name or position. A single one needs no list.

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
    check_model(model)
    names = feature_names(model)
    is_list = isinstance(group, Iterable) and not isinstance(group, str)
    inside = np.zeros(len(names), dtype=bool)
    for key in group if is_list else [group]:  # type: ignore[union-attr]
        inside[input_position("group", key, names)] = True
    if not inside.any():
        raise ValueError(f"group is empty; name at least one of {list(names)}.")
    shares, error = model._engine().of_group(inside)
    warn_of_caveat(model, error)
    closed, total = shares.tolist()
    members = tuple(names[j] for j in np.flatnonzero(inside))
    return GroupIndices(closed, total, members, error)


@allowing_underflow
def shapley_effects(model: SurrogateRegressor) -> IndexArray:
    """Share the variance out among the inputs, splitting each interaction equally.

    Each effect lies between the input's first-order and total indices. The time is
    polynomial in the number of inputs. Like Sobol' indices, these effects are taken
    under the product of the input laws, and so assume independence.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package.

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
    check_model(model)
    shares, error = model._engine().by_shapley()
    warn_of_caveat(model, error)
    return IndexArray(shares, feature_names(model), error)
