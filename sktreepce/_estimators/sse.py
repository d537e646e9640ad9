"""The stochastic spectral embedding estimator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._data.sample import BoxFit, Sample
from .._model.evaluation import evaluate_inside
from .._model.tree import descend
from .._runtime.quiet import allowing_underflow
from .._solvers.local import LocalFitter
from .._solvers.solver import Solver
from .._solvers.warping import with_best_warps
from .._tree.embedding import EmbeddingGrower
from .._tree.error_bars import embedding_fit
from .._tree.freezing import freeze, in_order
from .._tree.grower import StoppingRules
from .._validation.data import feature_names
from .._validation.parameters import check_choice, make_solver
from .._validation.running import draw_seed, progress_reporter
from .partition import MIN_SPARSE_LEAF, PartitionRegressor


class SSERegressor(PartitionRegressor):
    """Stochastic spectral embedding (SSE): expansions of the residual on nested boxes.

    The method of Marelli et al. starts from a global expansion. Each step takes the
    leaf with the largest probability × leave-one-out error, halves its probability
    along the input with the largest first-order index of its expansion, and expands
    the residual in each half. The model is the sum of all these expansions.

    Parameters
    ----------
    p_loc : int or "auto", default="auto"
        Highest degree in a box. With "auto" each box picks its own, up to 20.
    epsilon : float, default=0.0
        A split must divide the total squared error (TSE) by at least ``1 + epsilon``.
    max_classes : int, default=None
        Most leaves, that is, boxes that are not split.
    max_depth : int, default=None
        Most levels below the global expansion.
    n_min : int, default=None
        Rows that a box needs to be split. By default three times the number of terms
        for least squares on an integer ``p_loc``, else twice ``min_samples_leaf``.
    min_samples_leaf : int, default=None
        Rows that each half needs; the next input is tried if one has fewer. By default
        the number of terms plus one for least squares on an integer ``p_loc``, else 5.
    prune : bool, default=True
        Undo the splits that do not lower a penalised leave-one-out error. False gives
        the published method, which splits until a cap or a lack of rows stops it.
    solver : {"forward", "lstsq", "lars", "lasso_lars_cv"}, default="forward"
        How a box is fitted, as in :class:`TreePCERegressor`. "lstsq" gives the full
        SSE, and "lars" the usual sparse one.
    q_norm : float, default=1.0
        Norm that bounds the multi-indices of each box.
    max_interaction : int, default=None
        Most inputs in one term.
    anisotropy : list or dict of float, default=None
        Weights that multiply the inputs' degrees.
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, as in :class:`TreePCERegressor`. Splits are at
        medians of these distributions, restricted to the box.
    categorical_features : list, "from_dtype" or None, default="from_dtype"
        The categorical inputs, as in :class:`TreePCERegressor`.
    verbose : int, default=0
        If positive, print a line per split.
    random_state : int or RandomState, default=None
        Seed for the folds of "lasso_lars_cv".

    Attributes
    ----------
    tree_ : Tree
        The nested boxes, in the arrays of :class:`TreePCERegressor`. Each node's entry
        of ``expansions`` adds to those of its ancestors.
    tse_path_ : ndarray of shape (n_leaves,)
        The TSE of the global expansion, and after each split.
    n_coefficients_ : int
        Number of coefficients, over all the levels.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    See Also
    --------
    TreePCERegressor : Searches for its thresholds, and so finds jumps.

    References
    ----------
    S. Marelli, P.-R. Wagner, C. Lataniotis and B. Sudret, "Stochastic spectral
    embedding", International Journal for Uncertainty Quantification, 2021.

    Examples
    --------
    A kink at 1/4 takes two halvings to reach.

    >>> import numpy as np
    >>> from sktreepce import SSERegressor
    >>> X = np.random.default_rng(0).random((200, 1))
    >>> model = SSERegressor(1, solver="lstsq", distributions=[(0, 1)])
    >>> tree = model.fit(X, abs(X[:, 0] - 0.25)).tree_
    >>> tree.threshold[tree.feature >= 0].tolist()
    [0.5, 0.25]
    """

    def __init__(
        self,
        p_loc: int | str = "auto",
        *,
        epsilon: float = 0.0,
        max_classes: int | None = None,
        max_depth: int | None = None,
        n_min: int | None = None,
        min_samples_leaf: int | None = None,
        prune: bool = True,
        solver: str = "forward",
        q_norm: float = 1.0,
        max_interaction: int | None = None,
        anisotropy: Any = None,
        distributions: Any = None,
        categorical_features: Any = "from_dtype",
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.p_loc = p_loc
        self.epsilon = epsilon
        self.max_classes = max_classes
        self.max_depth = max_depth
        self.n_min = n_min
        self.min_samples_leaf = min_samples_leaf
        self.prune = prune
        self.solver = solver
        self.q_norm = q_norm
        self.max_interaction = max_interaction
        self.anisotropy = anisotropy
        self.distributions = distributions
        self.categorical_features = categorical_features
        self.verbose = verbose
        self.random_state = random_state

    def _fit(self, sample: Sample) -> BoxFit:
        report, seed = progress_reporter(self), draw_seed(self.random_state)
        n_rows = len(sample.y)
        solver = make_solver(self, "p_loc", feature_names(self), n_rows, seed)
        stopping, min_leaf = self._rules(solver)
        prune = check_choice("prune", self.prune, (True, False))
        distinct = with_best_warps(sample.without_repeats(), solver)

        fitter = LocalFitter(distinct, solver)
        grower = EmbeddingGrower(fitter, stopping, min_leaf, prune)
        grower.grow(report)
        self._set_tree(freeze(grower.root, grower.steps, sample))
        return embedding_fit(in_order(grower.root, grower.steps), distinct)

    def _rules(self, solver: Solver) -> tuple[StoppingRules, int]:
        n_min, min_leaf = 2, MIN_SPARSE_LEAF
        if solver.fits_every_term:
            n_terms = solver.truncation.count(solver.max_degree, 10**9)
            n_min, min_leaf = 3 * n_terms, n_terms + 1
        return self._limits(n_min, min_leaf)

    @allowing_underflow
    def staged_predict(self, X: Any) -> Iterator[np.ndarray]:
        """Predict with the global expansion alone, then after each split.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Yields
        ------
        ndarray of shape (n_samples,)
            One array of predictions per entry of ``tse_path_``.
        """
        X, tree = self._check_new_inputs(X), self.tree_
        total = np.zeros(len(X))
        for node, rows in descend(tree, X):
            total[rows] += evaluate_inside(tree.expansions[node], X, rows)
            if node % 2 == 0:
                yield tree.offset + tree.scale * total
