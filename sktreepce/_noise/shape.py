"""Fit the log of a variance, as a small tree of polynomials."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from .._data.sample import Sample
from .._model.box_sum import BoxSum
from .._model.noise import Shape
from .._polynomials.truncation import Truncation
from .._solvers.default import ForwardSelection
from .._solvers.local import LocalFitter
from .._tree.criteria import PenalisedLoo
from .._tree.grower import PruningGrower, StoppingRules
from .._tree.settings import TreeSettings
from .._tree.shortlist import ShortlistSplitter
from .._tree.splitter import SplitRules

# Budget: the degree, the leaves, their least rows, and an input's first thresholds.
_DEGREE, _MAX_LEAVES, _MIN_LEAF, _N_THRESHOLDS = 6, 4, 15, 7
# Budget: the steps of the scoring, each of which can move a variance 20 times.
_N_STEPS = 3


def fit_variance(
    sample: Sample, squares: np.ndarray, dof: np.ndarray
) -> tuple[float, Shape | None]:
    """Return a variance, and its shape unless the runs show none.

    Each of the ``squares`` estimates it, with ``dof`` degrees of freedom. This is
    Fisher scoring on their cube roots, which are nearly normal (Wilson and Hilferty).
    """
    level = float(np.average(squares, weights=dof))
    expected = np.exp(gammaln(dof / 2 + 1 / 3) - gammaln(dof / 2)) / np.cbrt(dof / 2)
    squares, variances, shape = squares / (level or 1.0), np.ones(len(dof)), None
    for step in range(_N_STEPS if level else 0):
        scores = 3 * (np.cbrt(squares / variances) / expected - 1)
        logs = np.log(variances) + scores
        if not (shape := fit_logs(sample, logs, dof, step == _N_STEPS - 1)):
            return level, None
        variances = shape(sample.X)
    return level * float(np.average(squares / variances, weights=dof)), shape


def fit_logs(
    sample: Sample, logs: np.ndarray, weights: np.ndarray | None, may_split: bool
) -> Shape | None:
    """Fit the logs of a variance, unless a constant does as well."""
    rows, d = replace(sample, weights=weights).with_output(logs), len(sample.marginals)
    fitter = LocalFitter(
        rows, ForwardSelection(_DEGREE, Truncation((1.0,) * d, 1.0, d))
    )
    if may_split:
        rules = SplitRules((_N_THRESHOLDS,) * d, True, PenalisedLoo(), _MIN_LEAF)
        stopping = StoppingRules(2, 0.0, _MAX_LEAVES, np.inf)
        splitter = ShortlistSplitter(fitter, rules)
        (grower := PruningGrower(splitter, stopping, TreeSettings())).grow(
            lambda _: None
        )
        fits = [node.fit for node in grower.root.walk() if not node.split]
    else:
        fits = [fitter.fit(fitter.root, rows)]
    model: BoxSum = rows.model([fit.expansion for fit in fits])
    if model.n_coefficients == 1:
        return None
    values = model.predict(sample.X)
    return Shape(model, float(values.min()), float(values.max()))
