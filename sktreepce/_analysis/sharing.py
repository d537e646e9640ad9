"""A copy of a model that can be passed on without the runs that it was fitted to."""

from copy import deepcopy
from typing import Any

from .._distributions.declaration import as_declaration
from .._estimators.base import forget_runs
from .._validation.data import stated
from .._wrappers.surrogate import unwrap


def without_runs(model: Any) -> Any:
    """Return a copy of a model that holds none of its runs, for sharing.

    Its predictions, error bars, indices and probabilities are the same. It loses the
    coarse map of the runs, so its probabilities and quantiles have no interval, and it
    serves neither ``sample_y`` nor `suggest_runs`. :doc:`/saving` lists the single
    values that it still holds, such as those of an input with no declared distribution.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`. It is
        refused if it cannot work without its runs: if it has a radial Gaussian process,
        or a distribution that is made of a sample's rows.

    Returns
    -------
    estimator
        A copy of ``model``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktreepce import TreePCERegressor, without_runs
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> model = TreePCERegressor(distributions=[(0, 1)] * 2).fit(X, X[:, 0] ** 2)
    >>> without_runs(model).predict([[0.5, 0.1]]).round(2)
    array([0.25])
    """
    surrogate = unwrap(model)
    if surrogate.fitted.model.distribution.dependence.samples or (
        as_declaration(stated(surrogate.estimator))._samples
    ):
        raise ValueError(
            "The inputs' distribution is made of the rows of a sample, which may be "
            "the runs. Declare it with marginals and a correlation, and fit again."
        )
    result = deepcopy(model)
    forget_runs(unwrap(result).estimator)
    return result
