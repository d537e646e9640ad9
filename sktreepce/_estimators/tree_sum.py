"""The sum-of-trees estimator."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._data.sample import BoxFit, Draft, Sample
from .._ensemble.grower import SumGrower
from .._ensemble.stacks import FitContext, SumSettings
from .._fitted import Fitted
from .._model.categories import Labels
from .._regimes.breaks import supported_thresholds
from .._results.thresholds import FoundThresholds
from .._solvers.default import unrestricted_selection
from .._solvers.warping import with_best_warps
from .._validation.parameters import check_integer
from .._validation.running import check_n_jobs, draw_seed, progress_reporter
from .one_output import BoxSumRegressor, found_thresholds


class TreePCESumRegressor(BoxSumRegressor):
    """A sum of polynomials on overlapping boxes: the most accurate box model.

    It stacks up to three models, with weights set on held-out rows. The first is an
    average of members, each a sparse sum of products of polynomials, jumps and kinks,
    as in multivariate adaptive regression splines (MARS). The second is a Gaussian
    process that may jump at the thresholds they agree on. Where a boundary is oblique
    or curved, the third is a tree of many small boxes, distilled from small networks.
    The result is a sum of polynomials on boxes, so its indices are exact.

    Parameters
    ----------
    n_estimators : int, default=8
        Number of members. With a multiple of 4, each row is held out equally often.
        Fewer are grown if the Gaussian process is far more accurate.
        Only four are grown if the Gaussian process is ten times as accurate as they.
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, in order or by column name: a SciPy
        distribution, ``(low, high)`` for a uniform one, a dict from a category's labels
        to their probabilities, or None for the column's empirical distribution.
        OpenTURNS distributions, a joint one too, and a SALib problem are
        :doc:`taken as well </other_tools>`.
    categorical_features : list, "from_dtype" or None, default="from_dtype"
        The categorical inputs, as in :class:`TreePCERegressor`.
    n_jobs : int, default=None
        Worker processes that grow members. The result does not depend on it.
    verbose : int, default=0
        If positive, print a line per member.
    random_state : int or RandomState, default=None
        Draws the members' rows. None gives the same draws every time.

    Attributes
    ----------
    n_coefficients_ : int
        Number of coefficients in all the boxes.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    See Also
    --------
    TreePCERegressor : One readable tree, and quicker to fit.

    Examples
    --------
    Two separate jumps would take one tree four leaves; here each is one term.

    >>> import numpy as np
    >>> from sktreepce import TreePCESumRegressor
    >>> X = np.random.default_rng(0).random((400, 3))
    >>> y = 2.0 * (X[:, 0] > 0.3) + (X[:, 1] > 0.8) + X[:, 2] ** 2
    >>> model = TreePCESumRegressor().fit(X, y)
    >>> model.thresholds_.feature, model.thresholds_.threshold.round(2)
    (array([0, 1]), array([0.3, 0.8]))
    """

    _settings = SumSettings()

    def __init__(
        self,
        n_estimators: int = 8,
        *,
        distributions: Any = None,
        categorical_features: Any = "from_dtype",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.distributions = distributions
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _fit_output(self, sample: Sample, y: np.ndarray, labels: Labels) -> Fitted:
        fit = self._fit(sample)
        thresholds = supported_thresholds(
            fit.thresholds, sample.X, sample.y, labels, sample.weights
        )
        return Fitted(fit.model, fit.error, thresholds=thresholds)

    def _fit(self, sample: Sample) -> BoxFit:
        return self._start(sample)(True)

    def _draft(self, sample: Sample) -> Draft:
        result = self._start(sample)
        return Draft(result(False), partial(result, True))

    def _start(self, sample: Sample) -> Callable[[bool], BoxFit]:
        """Fit a draft. The result gives the model, after finishing it if asked to."""
        n_members = check_integer("n_estimators", self.n_estimators, 1)
        n_jobs, report = check_n_jobs(self.n_jobs), progress_reporter(self)
        seed = draw_seed(self.random_state)
        solver = unrestricted_selection(len(sample.marginals), self._settings.solver)
        # The fit draws at random per column, so it gets them in an order of their own.
        order = np.lexsort(rankdata(sample.X[:100], axis=0))
        ordered = sample.reordered(order).without_repeats()
        sample = with_best_warps(ordered, solver)
        settings = replace(self._settings, n_members=n_members)
        grower = SumGrower(FitContext(sample, solver, settings, seed, n_jobs, report))

        def result(is_finished: bool) -> BoxFit:
            if is_finished:
                grower.finish()
            fit = grower.fit()
            inputs = order[fit.thresholds[:, 0].astype(np.intp)]
            return fit._replace(
                model=fit.model.reordered(np.argsort(order)),
                thresholds=np.column_stack([inputs, fit.thresholds[:, 1:]]),
            )

        return result

    @property
    def thresholds_(self) -> FoundThresholds:
        """The jumps and kinks that the runs support, and how much each matters.

        It has arrays ``feature``, ``threshold``, ``importance`` and ``agreement``, and
        ``to_frame()``.
        """
        return found_thresholds(self)
