"""The indices in the layout of SALib's ``sobol.analyze``."""

from itertools import combinations
from typing import Any

import numpy as np

from .._results.indices import SobolIntervals
from .._results.salib import SALibResult
from .._runtime.quiet import allowing_underflow
from .._sensitivity.shares import Shares
from .._validation.parameters import check_choice
from .._wrappers.surrogate import Surrogate, unwrap
from .common import declared_groups, warn_of_caveat


@allowing_underflow
def to_salib(
    model: Any,
    *,
    intervals: SobolIntervals | None = None,
    calc_second_order: bool = True,
) -> SALibResult:
    """Give a model's Sobol' indices as SALib's ``sobol.analyze`` returns them.

    If ``distributions`` is a SALib problem with ``groups``, the indices are those of
    the groups, as in SALib.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
    intervals : SobolIntervals, default=None
        The model's `sobol_intervals`, whose wider sides become ``S1_conf`` and
        ``ST_conf``. Without them, these hold only the error of sampling the surrogate,
        which is 0 for exact indices, as ``S2_conf`` always does.
    calc_second_order : bool, default=True
        Also give ``S2`` and ``S2_conf``, which hold NaN except above the diagonal.

    Returns
    -------
    SALibResult
        A dict with the arrays ``S1``, ``S1_conf``, ``ST``, ``ST_conf``, ``S2`` and
        ``S2_conf``. It has SALib's ``problem`` and ``to_df()``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktreepce import PCERegressor, to_salib
    >>> problem = {"num_vars": 2, "names": ["a", "b"], "bounds": [[0, 1], [0, 1]]}
    >>> X = np.random.default_rng(0).random((30, 2))
    >>> result = to_salib(PCERegressor(distributions=problem).fit(X, X @ [1, 2]))
    >>> result["S1"].round(2), result.problem["names"]
    (array([0.2, 0.8]), ['a', 'b'])
    """
    surrogate = unwrap(model)
    has_pairs = check_choice("calc_second_order", calc_second_order, (True, False))
    names, groups = surrogate.names, declared_groups(surrogate)
    problem: dict[str, Any] = {"num_vars": len(names), "names": list(names)}
    if groups:
        problem["groups"] = [
            next((group for group, inside in groups.items() if inside[j]), name)
            for j, name in enumerate(names)
        ]
        labels = np.array(problem["groups"])
        members = [labels == group for group in dict.fromkeys(problem["groups"])]
        singles, pairs = _of_groups(surrogate, members, has_pairs)
    else:
        singles, pairs = _of_inputs(surrogate, has_pairs)
    warn_of_caveat(surrogate, singles.error)

    margins = np.full(singles.values.shape, singles.error)
    if intervals is not None:
        margins = _margins(intervals, names, bool(groups))
    (first, total), (first_margin, total_margin) = singles.values, margins
    result = {
        "S1": first,
        "S1_conf": first_margin,
        "ST": total,
        "ST_conf": total_margin,
    }
    if pairs is not None:
        is_above = np.triu(np.ones(pairs.values.shape, dtype=bool), 1)
        result["S2"] = np.where(is_above, pairs.values, np.nan)
        result["S2_conf"] = np.where(is_above, pairs.error, np.nan)
    return SALibResult(result, problem)


def _of_inputs(model: Surrogate, has_pairs: bool) -> tuple[Shares, Shares | None]:
    found = model.indices()
    both = Shares(
        np.array([found.first_order, found.total_order]), found.sampling_error
    )
    if not has_pairs:
        return both, None
    pairs, error = model.decomposition.of_pairs()
    return both, Shares(model.columns.spread(pairs, (0, 1)), error)


def _of_groups(
    model: Surrogate, members: list[np.ndarray], has_pairs: bool
) -> tuple[Shares, Shares | None]:
    masks = [inside[model.columns.sources] for inside in members]
    values, errors = zip(*map(model.decomposition.of_group, masks), strict=True)
    both = Shares(np.transpose(values), max(errors))
    if not has_pairs:
        return both, None
    pairs, error = np.zeros((len(masks), len(masks))), 0.0
    for a, b in combinations(range(len(masks)), 2):
        (closed, _), own = model.decomposition.of_group(masks[a] | masks[b])
        pairs[a, b] = max(closed - values[a][0] - values[b][0], 0.0)
        error = max(error, own + errors[a] + errors[b])
    return both, Shares(pairs, error)


def _margins(intervals: Any, names: tuple[str, ...], has_groups: bool) -> np.ndarray:
    if not isinstance(intervals, SobolIntervals) or intervals.feature_names != names:
        raise ValueError(
            "intervals must be the result of sobol_intervals on this model."
        )
    if has_groups:
        raise ValueError(
            "intervals are those of single inputs, but this problem has groups."
        )
    return np.array(
        [np.abs(t[1:] - t[0]).max(axis=0) for t in intervals._triples().values()]
    )
