"""The estimator for regimes whose boundaries depend on several inputs."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._data.sample import BoxFit, Draft, Sample
from .._field.components import ComponentFit
from .._fitted import Fitted
from .._model.categories import Labels
from .._model.expansion import Expansion
from .._regimes.assembly import Assembler, Assembly
from .._regimes.settings import RegimeSettings
from .._regimes.thresholds import gather_thresholds
from .._results.boundaries import RegimeBoundary, describe_boundaries
from .._results.thresholds import FoundThresholds
from .._runtime.quiet import allowing_underflow
from .._validation.data import feature_names
from .._validation.parameters import check_integer, is_integer
from .._validation.running import check_n_jobs, draw_seed, progress_reporter
from .base import SurrogateEstimator
from .one_output import BoxSumRegressor, OneOutputRegressor, found_thresholds
from .regressor import inherited
from .tree_pce import TreePCERegressor
from .tree_sum import TreePCESumRegressor

# The table of thresholds of each box model, and the sample that it was fitted to.
_Found = dict[tuple[Expansion, ...], tuple[np.ndarray, Sample]]

# Budget: one member for each fold, so that several experts cost about one default sum.
_EXPERT_MEMBERS = 4


class RegimeRules(SurrogateEstimator):
    """Base of the estimators that state their regimes."""

    @property
    @allowing_underflow
    def boundaries_(self) -> tuple[RegimeBoundary, ...]:
        """The rules that part the regimes, each before those that part its sides.

        Each has a ``rule`` in words, its ``coefficients`` and ``threshold``, the
        ``share`` of the runs for which it holds, and the output's ``jump``.
        """
        check_is_fitted(self)
        labels = self._fitted.categories.labels
        return describe_boundaries(self._fitted.regimes, feature_names(self), labels)

    @allowing_underflow
    def apply(self, X: Any) -> np.ndarray:
        """Find the regime of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Numbers from 0 to ``n_regimes_ - 1``, as `export_text` shows them.
        """
        X = self._check_new_inputs(X)
        return self._fitted.regimes.apply(X)


class RegimePCERegressor(OneOutputRegressor, RegimeRules):
    """Regimes whose boundaries depend on several inputs, with a box model in each.

    It is the recommended estimator. It looks for jumps, kinks and steep
    fronts on the level sets of a sparse formula: a sum of inputs, a power law, or a
    polynomial of degree 2 or 3. It also tries a floor or a ceiling, powers and logs of
    the output, and directions along which the output varies. By default, one tree and a
    Gaussian process with a radial kernel may then join the result. Held-out errors, in
    the output's own units, decide what is kept. If nothing is, the model is simply its
    base estimator.

    Parameters
    ----------
    estimator : estimator, default=None
        The base estimator, a copy of which is also fitted in each regime: a
        `TreePCESumRegressor`, `TreePCERegressor`, `PCERegressor` or `SSERegressor`.
        None is a sum without networks, and with fewer members in the regimes. Only
        then are the tree and the process tried. The process holds the runs.
    max_regimes : int, default=6
        The most regimes. With 1, only the output's transforms and the directions are
        tried.
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, as in `TreePCERegressor`. By default, those of
        ``estimator``.
    categorical_features : list, "from_dtype" or None, default="from_dtype"
        The categorical inputs, as in :class:`TreePCERegressor`.
    n_jobs : int, default=None
        Worker processes of the box models. The result does not depend on it.
    verbose : int, default=0
        Print progress when positive.
    random_state : int or RandomState, default=None
        Draws the searches' starts and the folds, and seeds ``estimator``. None gives
        the same fit every time.

    Attributes
    ----------
    n_regimes_ : int
        Number of regimes. Thresholds on single inputs are left to the box models, so
        they alone make no regime; see ``thresholds_``.
    n_coefficients_ : int
        Number of terms in the box models, the formulas and the process.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    See Also
    --------
    TreePCESumRegressor : Quicker, and its indices are always exact.
    export_text : The regimes' rules in words.

    Notes
    -----
    Indices refer to the output's own units. They are exact if the model is one box
    model. Otherwise they are sampled, and state their ``sampling_error``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktreepce import RegimePCERegressor
    >>> X = np.random.default_rng(0).random((300, 3))
    >>> y = X[:, 2] + 2 * (X[:, 0] + X[:, 1] > 1.2)
    >>> model = RegimePCERegressor().fit(X, y)
    >>> (boundary,) = model.boundaries_
    >>> {name: round(value, 1) for name, value in boundary.coefficients.items()}
    {'x0': 1.0, 'x1': 1.0}
    >>> round(boundary.threshold, 1), round(boundary.jump, 1)
    (1.2, 2.0)
    """

    _settings = RegimeSettings()

    def __init__(
        self,
        estimator: BoxSumRegressor | None = None,
        *,
        max_regimes: int = 6,
        distributions: Any = None,
        categorical_features: Any = "from_dtype",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.max_regimes = max_regimes
        self.distributions = distributions
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _declared(self) -> tuple[Any, Any]:
        return inherited(self, self._base())

    def _base(self) -> BoxSumRegressor:
        """Return the base estimator, or refuse what is none."""
        if self.estimator is None:
            return TreePCESumRegressor()
        if not isinstance(self.estimator, BoxSumRegressor):
            raise ValueError(
                "estimator must be None, or an instance of TreePCESumRegressor, "
                "TreePCERegressor, PCERegressor or SSERegressor; got "
                f"{self.estimator!r}."
            )
        return self.estimator

    def _fit_output(self, sample: Sample, y: np.ndarray, labels: Labels) -> Fitted:
        found: _Found = {}
        (model, boxes, regimes, error), _ = self._fit_regimes(sample, y, found)
        self.n_regimes_ = len(regimes.paths)
        thresholds = gather_thresholds(boxes, regimes, found, sample.X, y, labels)
        return Fitted(model, error, regimes=regimes, thresholds=thresholds)

    def _fit_component(self, sample: Sample, y: np.ndarray) -> ComponentFit:
        (model, _, _, error), base = self._fit_regimes(sample, y, {})
        # The base model's errors stand in for the pattern of the regimes' own.
        return ComponentFit(model.plain_model or model, error, base.errors)

    def _fit_regimes(
        self, sample: Sample, y: np.ndarray, found: _Found
    ) -> tuple[Assembly, BoxFit]:
        max_regimes = check_integer("max_regimes", self.max_regimes, 1)
        seed, report = draw_seed(self.random_state), progress_reporter(self)
        shared = {
            "n_jobs": check_n_jobs(self.n_jobs),
            "random_state": self.random_state,
        }
        base = self._inner_copy(self._base(), len(sample.marginals), **shared)
        settings = base.get_params()
        expert = clone(base)
        if self.estimator is None:
            expert.set_params(n_estimators=_EXPERT_MEMBERS)
        # Settings with an entry for each input have none for a formula.
        takes_formulas = settings.get("anisotropy") is None and is_integer(
            settings.get("thresholds", 0)
        )
        has_process = self._settings.has_radial_process and self.estimator is None

        def start(template: BoxSumRegressor, rows: Sample) -> Draft:
            def noted(fit: BoxFit) -> BoxFit:
                found[fit.model.expansions] = fit.thresholds, rows
                return fit

            inner = self._inner_copy(template, len(rows.marginals))
            if has_process and isinstance(inner, TreePCESumRegressor):
                # The radial process follows what is oblique, and better than networks.
                inner._settings = replace(inner._settings, network_range=(0.0, 0.0))
            draft = inner._draft(rows)
            return Draft(noted(draft.fit), lambda: noted(draft.finish()))

        def fit_box(rows: Sample) -> BoxFit:
            draft = start(expert, rows)
            return draft.fit if self.estimator is None else draft.finish()

        def fit_tree(rows: Sample) -> Draft:
            tree = self._inner_copy(TreePCERegressor(), len(rows.marginals), **shared)
            fit = tree._fit(rows)
            return Draft(fit, lambda: tree._with_errors(fit, rows))

        draft = start(base, sample)
        report("base model drafted")
        has_tree = self._settings.has_tree and self.estimator is None
        assembler = Assembler(
            fit_box,
            takes_formulas,
            fit_tree if has_tree else None,
            has_process,
            max_regimes,
            seed,
            report,
            self._settings,
        )
        return assembler.build(sample, y, draft), draft.fit

    @property
    def thresholds_(self) -> FoundThresholds:
        """The jumps and kinks on single inputs that the runs support, as in the sum.

        One may hold in only some of the regimes, or be a boundary between them.
        """
        return found_thresholds(self)
