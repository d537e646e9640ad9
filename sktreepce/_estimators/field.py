"""The estimator for curves, maps and other fields of outputs."""

import warnings
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.sample import Sample
from .._diagnostics.caveats import lost_outputs
from .._diagnostics.outliers import describe_field_outliers
from .._ensemble.grower import can_be_folded
from .._ensemble.stacks import FitContext
from .._field.components import ComponentFit, Components, fit_apart
from .._field.reduction import MAX_COMPONENTS, Reduction
from .._field.shared_fit import FieldSettings, fit_together
from .._fitted import Fitted
from .._model.field import Field
from .._noise.fields import field_noise
from .._results.pointwise import POOR_ERROR, PointwiseIndices
from .._runtime.quiet import allowing_underflow
from .._sensitivity.field import FieldDecomposition
from .._solvers.default import ForwardSelection, unrestricted_selection
from .._solvers.warping import with_best_warps
from .._validation.data import check_outputs, feature_names
from .._validation.parameters import check_choice, check_integer
from .._validation.running import check_n_jobs, draw_seed, progress_reporter
from .._validation.sampling import make_sample
from .._validation.study import Inputs
from .one_output import OneOutputRegressor
from .regressor import SurrogateRegressor, inherited
from .tree_sum import TreePCESumRegressor

# Budget: the components by which labels are ranked.
_N_RANKING = 3


class FieldPCERegressor(SurrogateRegressor):
    """A surrogate of many outputs at once, such as a curve or a map.

    It reduces the outputs to a few components and fits a model to each. By default
    these are sums of trees that share their work: a jump is found once, from all the
    components. There are Sobol' indices for the whole field and for each output.

    Parameters
    ----------
    estimator : estimator, default=None
        A one-output regressor of this package, a copy of which is fitted to each
        principal component on its own. None is the shared fit, which is mostly both
        quicker and more accurate. Only it may add radial Gaussian processes, which hold
        the runs.
    n_components : int or "auto", default="auto"
        Number of components, up to the rank of the outputs. "auto" keeps those that
        lower the held-out error, and 96 at most.
    scale_outputs : bool, default=False
        Divide each output by its standard deviation, for outputs in different units.
        All then count alike in the fit and in the whole field's indices. Predictions
        are in the outputs' own units either way.
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, as in `TreePCERegressor`. By default, those of
        ``estimator``.
    categorical_features : list, "from_dtype" or None, default="from_dtype"
        The categorical inputs, as in :class:`TreePCERegressor`.
    n_jobs : int, default=None
        Worker processes that fit components. The result does not depend on it.
    verbose : int, default=0
        Print progress when positive.
    random_state : int or RandomState, default=None
        Draws the folds, and seeds ``estimator``. None gives the same fit every time.

    Attributes
    ----------
    n_components_ : int
        Number of components kept.
    n_outputs_ : int
        Number of outputs.
    output_names_ : ndarray of shape (n_outputs,)
        The column names of ``y`` as strings, or else ``y0``, ``y1``, ...
    n_coefficients_ : int
        Number of coefficients in all the components.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    See Also
    --------
    sklearn.multioutput.MultiOutputRegressor : For a few unrelated outputs.

    Notes
    -----
    ``sobol_indices_`` and ``held_out_error_`` are shares of the outputs' summed
    variance. If some output rests at exactly 0, as a depth does in dry cells, those
    that were never negative are never predicted negative. Indices are exact, unless
    that floor is reached, or a component has regimes or a radial process. They are then
    sampled, and state their ``sampling_error``.

    Examples
    --------
    The first input sets where the curve starts, and the second where it ends.

    >>> import numpy as np
    >>> from sktreepce import FieldPCERegressor
    >>> X, t = np.random.default_rng(0).random((60, 2)), np.linspace(0, 1, 5)
    >>> Y = np.outer(X[:, 0], 1 - t) + np.outer(X[:, 1], t)
    >>> model = FieldPCERegressor(distributions=[(0, 1), (0, 1)]).fit(X, Y)
    >>> model.pointwise_indices_.first_order[:, 0].round(2)
    array([1. , 0.9, 0.5, 0.1, 0. ])
    >>> model.sobol_indices_.first_order.round(2)
    array([0.5, 0.5])
    """

    _settings = FieldSettings()

    def __init__(
        self,
        estimator: OneOutputRegressor | None = None,
        *,
        n_components: int | str = "auto",
        scale_outputs: bool = False,
        distributions: Any = None,
        categorical_features: Any = "from_dtype",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.n_components = n_components
        self.scale_outputs = scale_outputs
        self.distributions = distributions
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    def _declared(self) -> tuple[Any, Any]:
        return inherited(self, self._base())

    def _base(self) -> OneOutputRegressor:
        if self.estimator is None:
            return TreePCESumRegressor()
        if not isinstance(self.estimator, OneOutputRegressor):
            raise ValueError(
                "estimator must be None, or a one-output regressor of sktreepce such "
                f"as TreePCERegressor(); got {self.estimator!r}."
            )
        return self.estimator

    @allowing_underflow
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the surrogate. If this fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs of the simulator runs.
        y : array-like of shape (n_samples, n_outputs)
            Their outputs. Flatten a map to one row a run.
        sample_weight : array-like of shape (n_samples,), default=None
            The runs' relative precisions, such as ``1 / variance``. A weight of 2 is
            the same as a row that is given twice, and 0 leaves a row out. Weights do
            not change the inputs' distribution.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit_or_keep(X, y, sample_weight)

    def _fit_checked(self, inputs: Inputs, y: Any) -> Fitted:
        Y, self.output_names_ = check_outputs(self, inputs.X, y)
        inputs, Y = inputs.weighed(Y)
        count = check_integer("n_components", self.n_components, 1, "auto")
        is_scaled = check_choice("scale_outputs", self.scale_outputs, (False, True))
        is_auto = count == "auto"
        reduction = Reduction.of(
            Y, inputs.weights, is_scaled, MAX_COMPONENTS if is_auto else count
        )
        inputs = inputs.ranked(reduction.coordinates[:, :_N_RANKING].T)
        X, marginals, categories, *_ = inputs
        (labels, optimism), names = categories, feature_names(self)
        first, joint = reduction.coordinates[:, 0], inputs.joint(names)
        sample = make_sample(X, first, marginals, names, labels, inputs.weights)
        solver = unrestricted_selection(len(marginals), self._settings.sums.solver)
        # Exact covariances need every component expanded in the same variables.
        marginals = with_best_warps(sample.without_repeats(), solver).marginals
        sample = replace(sample, marginals=marginals, keeps_warps=True)
        found = self._fit_components(sample, solver, reduction, not is_auto)
        found = found.worthwhile(sample) if is_auto else found
        model, error = found.field(sample, optimism)
        self.n_outputs_, self.n_components_ = Y.shape[1], len(model.components)
        noise = field_noise(sample, reduction.Z, model.units, error)
        fitted = Fitted(model, error, noise, categories=categories)
        leading, outliers = (
            found.reduction.coordinates[:, 0],
            describe_field_outliers(X, Y, inputs.numbers),
        )
        return self._reviewed(fitted, joint, inputs.order, sample, leading, outliers)

    def _fit_components(
        self,
        sample: Sample,
        solver: ForwardSelection,
        reduction: Reduction,
        fits_all: bool,
    ) -> Components:
        n_jobs, report = check_n_jobs(self.n_jobs), progress_reporter(self)
        seed, distinct = draw_seed(self.random_state), sample.without_repeats()
        is_usual = can_be_folded(distinct) and distinct.y.any()
        if self.estimator is None and is_usual and not sample.design.is_one_at_a_time:
            context = FitContext(
                distinct, solver, self._settings.sums, seed, n_jobs, report
            )
            return fit_together(sample, reduction, fits_all, context, self._settings)

        template = self._inner_copy(
            self._base(), len(sample.marginals), random_state=self.random_state
        )
        fit_one = partial(_fit_component, template)
        return fit_apart(fit_one, sample, reduction, fits_all, n_jobs, report)

    @allowing_underflow
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Evaluate the surrogate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.
        return_std : bool, default=False
            Also return the standard deviation of the error.

        Returns
        -------
        y : ndarray of shape (n_samples, n_outputs)
            The predicted outputs.
        std : ndarray of shape (n_samples, n_outputs)
            Only if ``return_std``. It includes what the reduction dropped. The band
            ``y ± 1.96 * std`` covers about 95% of the values of new runs, and so a
            smaller share of whole curves.
        """
        return self._predict(X, return_std)

    @allowing_underflow
    def predict_gradient(self, X: Any) -> np.ndarray:
        """Differentiate `predict`, with the rules of the one-output estimators.

        An output that rests on its floor has a slope of 0.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs, n_features)
            The change of each output for a unit of each input.
        """
        return super().predict_gradient(X)

    @property
    @allowing_underflow
    def pointwise_indices_(self) -> PointwiseIndices:
        """First-order and total indices of each output, computed on first use."""
        check_is_fitted(self)
        fitted = self._fitted
        if "pointwise" not in fitted.cache:
            shares = cast(FieldDecomposition, fitted.decomposition)
            moments, (first, total), errors = shares.of_outputs()
            field = cast(Field, fitted.model)
            decoder, held_out = field.decoder, field.errors
            names = tuple(self.output_names_)
            is_poor = (held_out.relative > POOR_ERROR) & np.isinf(decoder.floor)
            caveats = fitted.index_warning(), lost_outputs(names, is_poor)
            with np.errstate(over="ignore"):
                variance = decoder.units * moments.variance * decoder.units
            fitted.cache["pointwise"] = PointwiseIndices(
                first,
                total,
                decoder.in_own_units(moments.mean),
                variance,
                held_out.relative.copy(),
                errors,
                feature_names(self),
                names,
                " ".join(map(str, filter(None, caveats))) or None,
            )
        if caveat := fitted.cache["pointwise"]._caveat:
            warnings.warn(caveat, UserWarning, stacklevel=3)
        return fitted.cache["pointwise"]


def _fit_component(
    template: OneOutputRegressor, sample: Sample, y: np.ndarray
) -> ComponentFit:
    return copy(template)._fit_component(sample, y)
