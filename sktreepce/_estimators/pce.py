"""The global polynomial chaos estimator."""

from typing import Any

import numpy as np

from .._data.sample import BoxFit, Sample
from .._solvers.local import LocalFitter
from .._solvers.uncertainty import uncertainty_of
from .._solvers.warping import with_best_warps
from .._uncertainty.calibration import leaf_error_bars
from .._validation.data import feature_names
from .._validation.parameters import make_solver
from .._validation.running import draw_seed
from .one_output import BoxSumRegressor


class PCERegressor(BoxSumRegressor):
    """One polynomial chaos expansion (PCE) over the whole input space.

    The defaults give a sparse expansion that picks its own degree. An integer
    ``degree`` with ``solver="lstsq"`` gives the textbook expansion on a full basis.

    Parameters
    ----------
    degree : int or "auto", default="auto"
        Highest degree. With "auto" a leave-one-out error picks it, up to 20. Least
        squares lowers the degree if there are fewer rows than terms.
    solver : {"forward", "lstsq", "lars", "lasso_lars_cv"}, default="forward"
        How terms are chosen and fitted, as in :class:`TreePCERegressor`. "lars" is the
        sparse PCE of Blatman and Sudret.
    q_norm : float, default=1.0
        Norm that bounds the multi-indices; ``numpy.inf`` is the max-norm.
    max_interaction : int, default=None
        Most inputs in one term.
    anisotropy : list or dict of float, default=None
        A weight per input that multiplies its degree.
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, as in :class:`TreePCERegressor`. The basis is
        orthonormal for their product.
    categorical_features : list, "from_dtype" or None, default="from_dtype"
        The categorical inputs, as in :class:`TreePCERegressor`.
    random_state : int or RandomState, default=None
        Shuffles the folds of "lasso_lars_cv". None gives the same folds every time.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
        Coefficients in the orthonormal basis, in the output's units. The first is the
        constant's. Each polynomial has a positive leading coefficient.
    multi_indices_ : ndarray of shape (n_terms, n_features)
        Degree of each term in each input.
    degree_ : int
        Highest total degree of a term.
    loo_error_ : float
        Leave-one-out mean squared error over the variance of ``y``; 5-fold for
        "lasso_lars_cv". The terms stay fixed, so it is optimistic for sparse solvers.
        On a grid or with several rows a run, use :class:`DesignKFold` instead.
    n_coefficients_ : int
        Number of terms.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    See Also
    --------
    TreePCERegressor : One expansion per rectangle, for outputs with jumps or kinks.

    Notes
    -----
    The first coefficient is the polynomial's mean, and the squares of the others add
    up to its variance. ``sobol_indices_`` describes :meth:`predict`, and so differs a
    little from these where an inexact sparse fit is held constant past its data.

    Examples
    --------
    On [-1, 1] the orthonormal polynomial of degree 1 is ``sqrt(3) x``.

    >>> import numpy as np
    >>> from sktreepce import PCERegressor
    >>> X = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    >>> y = 5 + 6 * X[:, 0] * X[:, 1]
    >>> model = PCERegressor(distributions=[(-1, 1), (-1, 1)]).fit(X, y)
    >>> model.multi_indices_.tolist(), model.coef_.round(6).tolist()
    ([[0, 0], [1, 1]], [5.0, 2.0])
    """

    def __init__(
        self,
        degree: int | str = "auto",
        *,
        solver: str = "forward",
        q_norm: float = 1.0,
        max_interaction: int | None = None,
        anisotropy: Any = None,
        distributions: Any = None,
        categorical_features: Any = "from_dtype",
        random_state: Any = None,
    ) -> None:
        self.degree = degree
        self.solver = solver
        self.q_norm = q_norm
        self.max_interaction = max_interaction
        self.anisotropy = anisotropy
        self.distributions = distributions
        self.categorical_features = categorical_features
        self.random_state = random_state

    def _fit(self, sample: Sample) -> BoxFit:
        names, seed = feature_names(self), draw_seed(self.random_state)
        solver = make_solver(self, "degree", names, len(sample.y), seed)
        distinct = sample.without_repeats()
        if not solver.fits_every_term:
            sample = distinct = with_best_warps(distinct, solver)
        fitter = LocalFitter(sample, solver)
        fit = judged = fitter.averaged(fitter.fit(fitter.root, sample), sample)
        if distinct is not sample:
            # Least squares counts every run, but a twin left in would fool the error.
            judged = fitter.fit(fitter.root, distinct)

        expansion = fit.expansion
        self.coef_ = sample.scale * expansion.coef
        self.coef_[0] += sample.offset
        self.multi_indices_ = expansion.alphas.astype(np.intp)
        self.degree_ = expansion.degree
        self.loo_error_ = (judged.press + judged.between) / len(distinct.y)
        model = sample.model([expansion])
        uncertainty = uncertainty_of(judged._replace(expansion=expansion), distinct)
        bars = leaf_error_bars(model, [uncertainty], distinct)
        return BoxFit(model.with_error_bars(bars), uncertainty.size)
