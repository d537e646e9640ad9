"""The estimator for an output that is a pass or a fail."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from .._fitted import Fitted
from .._model.outcome import Outcome
from .._regimes.outcomes import MAX_FACES, fit_outcome
from .._runtime.quiet import allowing_underflow
from .._validation.data import check_classes, feature_names
from .._validation.parameters import check_integer
from .._validation.sampling import make_sample
from .._validation.study import Inputs
from .regime import RegimeRules


class RegimePCEClassifier(ClassifierMixin, RegimeRules):
    """The chance of one of two outcomes, such as a failure, and the rules for it.

    An outcome happens beyond a boundary, or beyond any of a few. Each boundary is a
    level of a sparse formula, as in `RegimePCERegressor`: a sum of inputs, a power law,
    or a polynomial of degree 2 or 3. The probabilities average the sets of boundaries
    that the runs allow. They hold both the uncertainty about a boundary's place, and
    any randomness of the simulator.

    Parameters
    ----------
    max_boundaries : int, default=4
        The most boundaries. Several are needed for a corner, or for separate regions.
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, as in `TreePCERegressor`.
    categorical_features : list, "from_dtype" or None, default="from_dtype"
        The categorical inputs, as in :class:`TreePCERegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two outcomes, sorted.
    n_regimes_ : int
        Number of regions that ``boundaries_`` mark out.
    n_coefficients_ : int
        Number of terms in all the formulas.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    See Also
    --------
    exceedance_probability : The probability of an outcome, with its interval.
    suggest_runs : The next runs, which close in on the boundaries.

    Notes
    -----
    Indices and effects are those of the chance of ``classes_[1]``, and are sampled. If
    the outcomes are two numbers other than 0 and 1, means and effects are in their
    units. ``held_out_error_`` is the Brier score over that of a constant. The fit draws
    nothing at random.

    Examples
    --------
    >>> import numpy as np
    >>> from sktreepce import RegimePCEClassifier
    >>> X = np.random.default_rng(0).random((300, 3))
    >>> y = np.where(X[:, 0] + X[:, 1] > 1.4, "fail", "pass")
    >>> model = RegimePCEClassifier().fit(X, y)
    >>> model.boundaries_[0].coefficients, round(model.boundaries_[0].threshold, 1)
    ({'x0': 1.0, 'x1': 1.0}, 1.4)
    >>> model.predict([[0.9, 0.8, 0.5]]).tolist()
    ['fail']
    """

    def __init__(
        self,
        *,
        max_boundaries: int = MAX_FACES,
        distributions: Any = None,
        categorical_features: Any = "from_dtype",
    ) -> None:
        self.max_boundaries = max_boundaries
        self.distributions = distributions
        self.categorical_features = categorical_features

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    @allowing_underflow
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the classifier. If this fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs of the simulator runs.
        y : array-like of shape (n_samples,)
            Their outcomes, of which there must be two: labels, booleans or numbers.
        sample_weight : array-like of shape (n_samples,), default=None
            How much each run counts beside the others. A weight of 2 is the same as a
            row that is given twice, and 0 leaves a row out.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit_or_keep(X, y, sample_weight)

    def _fit_checked(self, inputs: Inputs, y: Any) -> Fitted:
        count = check_integer("max_boundaries", self.max_boundaries, 1)
        self.classes_, y = check_classes(self, inputs.X, y)
        inputs, y = inputs.weighed(y)
        inputs, names = inputs.ranked(y[None]), feature_names(self)
        (labels, optimism), joint = inputs.categories, inputs.joint(names)
        sample = make_sample(
            inputs.X, y, inputs.marginals, names, labels, inputs.weights
        )
        model, regimes, error = fit_outcome(sample, y, count)
        self.n_regimes_ = len(regimes.paths)
        fitted = Fitted(
            model, optimism * error, regimes=regimes, categories=inputs.categories
        )
        return self._reviewed(fitted, joint, inputs.order, sample, y, None)

    @allowing_underflow
    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the chance of each outcome.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            A column for each of ``classes_``.
        """
        X, model = self._check_new_inputs(X), self._fitted.model
        assert isinstance(model, Outcome)
        return model.chances(X).T

    def predict(self, X: Any) -> np.ndarray:
        """Return the likelier outcome.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            One of ``classes_`` for each row.
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])
