"""The Tree-PCE estimator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.sample import BoxFit, Sample
from .._distributions.marginals import Marginal
from .._model.ramps import ramped
from .._model.tree import (
    Tree,
    descend,
    leaves,
    predict_node,
    ramp_faces,
    split_order,
    split_table,
)
from .._runtime.quiet import allowing_underflow
from .._solvers.default import ForwardSelection
from .._solvers.full_basis import TextbookLeastSquares
from .._solvers.local import LocalFitter
from .._solvers.solver import Solver
from .._solvers.warping import with_best_warps
from .._tree.criteria import PenalisedLoo, TrainingError
from .._tree.error_bars import partition_fit
from .._tree.freezing import freeze, in_order
from .._tree.grower import PruningGrower, StoppingRules, TreeGrower
from .._tree.pooling import place_ramps, pool_thresholds
from .._tree.settings import TreeSettings
from .._tree.shortlist import ShortlistSplitter
from .._tree.shrinkage import MAX_TUNING_ROWS, shrink_leaves, takes_over
from .._tree.splitter import SplitRules, Splitter
from .._tree.truncation import stopped_sooner, truncated_fit
from .._validation.data import feature_names
from .._validation.parameters import (
    check_choice,
    check_integer,
    is_integer,
    make_solver,
    per_input,
)
from .._validation.running import check_n_jobs, draw_seed, progress_reporter
from .partition import MIN_SPARSE_LEAF, PartitionRegressor

_N_THRESHOLDS = 15
_CRITERIA = {"loo": PenalisedLoo(), "tse": TrainingError()}


class TreePCERegressor(PartitionRegressor):
    """A regression tree with a polynomial chaos expansion in each leaf.

    The defaults need no tuning: each leaf picks or shrinks its terms, jumps are
    located between samples, and a split is kept only if it should lower the error on
    new data. The algorithm of Ben Said et al. runs exactly with an integer ``p_loc``
    and ``criterion="tse", refine_thresholds=False, solver="lstsq"``.

    Parameters
    ----------
    p_loc : int or "auto", default="auto"
        Highest degree in a leaf; 0 gives CART. With "auto" each leaf picks its own, up
        to 20. Least squares lowers the degree where a box has fewer rows than terms.
    epsilon : float, default=0.0
        A split must divide the tree's total squared error (TSE) by more than
        ``1 + epsilon``.
    max_classes : int, default=None
        Most leaves.
    max_depth : int, default=None
        Most splits between the root and a leaf.
    n_min : int, default=None
        Rows that a rectangle needs to be split. By default three times the number of
        terms when ``criterion="tse"`` and ``p_loc`` is an integer, and otherwise twice
        ``min_samples_leaf``.
    min_samples_leaf : int, default=None
        Rows that each child needs. By default the number of terms plus one when
        ``p_loc`` is an integer and ``criterion="tse"`` or ``solver="lstsq"``, and
        otherwise 5.
    thresholds : int, list or dict, default=15
        The candidate thresholds: a count for all inputs or, for each input, a count or
        an array of values. A count takes equal-probability points of the input's
        distribution or, with ``refine_thresholds``, of the rows being split.
    refine_thresholds : bool, default=True
        Move the chosen threshold to the best gap between two samples. Branches whose
        gaps overlap share one threshold.
    criterion : {"loo", "tse"}, default="loo"
        Choose, stop and prune by a leave-one-out error that is penalised for the
        search, or by the training error.
    solver : {"forward", "lstsq", "lars", "lasso_lars_cv"}, default="forward"
        How a leaf is fitted:

        - "forward": stepwise selection among the neighbours of the chosen terms,
          averaged with a ridge fit where the rows are too few to choose;
        - "lstsq": least squares on all the terms;
        - "lars": least-angle regression ranks the terms, least squares refits them,
          and the corrected leave-one-out error picks how many;
        - "lasso_lars_cv": :class:`~sklearn.linear_model.LassoLarsCV`.

        Sparse solvers refit only the few splits that least squares ranks best.
    shrinkage : bool, default=True
        Let a leaf shrink many terms under a learned prior, where that should beat
        choosing a few. Such leaves are also shrunk towards each other, so further
        splits may pay. It needs the default ``p_loc``, ``criterion`` and ``solver``.
        False is quicker, and keeps the leaves sparse.
    q_norm : float, default=1.0
        Norm that bounds the multi-indices: 1 is total degree, below 1 hyperbolic, and
        ``numpy.inf`` the max-norm.
    max_interaction : int, default=None
        Most inputs in one term.
    anisotropy : list or dict of float, default=None
        A weight per input that multiplies its degree, after scaling the smallest weight
        to 1. An input with weight 2 gets half the degree.
    distributions : list, dict or InputDistribution, default=None
        The distribution of each input, in order or by column name: a SciPy
        distribution, ``(low, high)`` for a uniform one, a dict from a category's labels
        to their probabilities, or None for the column's empirical distribution.
        OpenTURNS distributions, a joint one too, and a SALib problem are
        :doc:`taken as well </other_tools>`. `InputDistribution` adds a correlation or
        constraints.
    categorical_features : list, "from_dtype" or None, default="from_dtype"
        The categorical inputs, by name, by position or as a boolean mask. By default,
        the columns of a pandas or Polars frame that hold categories or text. An input
        whose distribution has labels is always one.
    n_jobs : int, default=None
        Workers that score thresholds. The result does not depend on it.
    verbose : int, default=0
        If positive, print a line per split.
    random_state : int or RandomState, default=None
        Shuffles the folds of "lasso_lars_cv". None gives the same folds every time.

    Attributes
    ----------
    tree_ : Tree
        Flat arrays ``children_left``, ``children_right``, ``feature``, ``threshold``,
        ``n_node_samples``, ``lower``, ``upper``, ``probability``, ``tse`` and ``gain``,
        and each node's entry of ``expansions``. ``x < threshold`` goes left. Between
        two levels of a grid, ``predict`` passes from left to right over ``ramp``.
    tree_pce_indices_ : ndarray of shape (n_features,)
        Share of the first TSE that the splits on each input removed.
    tse_path_ : ndarray of shape (n_leaves,)
        The TSE before the first split and after each one.
    n_coefficients_ : int
        Number of coefficients in the leaves.
    n_features_in_ : int
        Number of inputs.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had string column names.

    See Also
    --------
    TreePCESumRegressor : More accurate, but not one readable tree.

    Examples
    --------
    The output jumps at ``x0 = 0.3`` and is linear in ``x1`` beyond it.

    >>> import numpy as np
    >>> from sktreepce import TreePCERegressor
    >>> X = np.random.default_rng(0).random((500, 2))
    >>> y = (X[:, 0] > 0.3) * (1 + X[:, 1])
    >>> model = TreePCERegressor(distributions=[(0, 1), (0, 1)]).fit(X, y)
    >>> model.get_n_leaves(), round(float(model.tree_.threshold[0]), 2)
    (2, 0.3)

    The jump alone explains about nine tenths of the variance.

    >>> model.sobol_indices_.first_order.round(1)
    array([0.9, 0.1])
    """

    _dependence_advice = (
        "Use tree_pce_indices_, which do not assume it, or state the dependence with "
        "InputDistribution, as in distributions=InputDistribution.from_sample(X)."
    )

    _settings = TreeSettings()

    def __init__(
        self,
        p_loc: int | str = "auto",
        *,
        epsilon: float = 0.0,
        max_classes: int | None = None,
        max_depth: int | None = None,
        n_min: int | None = None,
        min_samples_leaf: int | None = None,
        thresholds: Any = _N_THRESHOLDS,
        refine_thresholds: bool = True,
        criterion: str = "loo",
        solver: str = "forward",
        shrinkage: bool = True,
        q_norm: float = 1.0,
        max_interaction: int | None = None,
        anisotropy: Any = None,
        distributions: Any = None,
        categorical_features: Any = "from_dtype",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.p_loc = p_loc
        self.epsilon = epsilon
        self.max_classes = max_classes
        self.max_depth = max_depth
        self.n_min = n_min
        self.min_samples_leaf = min_samples_leaf
        self.thresholds = thresholds
        self.refine_thresholds = refine_thresholds
        self.criterion = criterion
        self.solver = solver
        self.shrinkage = shrinkage
        self.q_norm = q_norm
        self.max_interaction = max_interaction
        self.anisotropy = anisotropy
        self.distributions = distributions
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _fit(self, sample: Sample) -> BoxFit:
        names, report = feature_names(self), progress_reporter(self)
        seed = draw_seed(self.random_state)
        solver = make_solver(self, "p_loc", names, len(sample.y), seed)
        solver, settings = (
            replace(solver, settings=self._settings.solver),
            self._settings,
        )
        rules, stopping = self._rules(solver, sample.marginals, names)
        holds_out, n_jobs = rules.criterion.holds_out, check_n_jobs(self.n_jobs)
        shrinks = check_choice("shrinkage", self.shrinkage, (True, False))
        shrinks &= (
            holds_out and isinstance(solver, ForwardSelection) and solver.degree is None
        )
        if isinstance(solver, TextbookLeastSquares) and not holds_out:
            # The paper's setting takes the rows as they are.
            fitter = LocalFitter(sample, replace(solver, with_loo=False))
            splitter = Splitter(fitter, rules, n_jobs)
        else:
            distinct = with_best_warps(sample.without_repeats(), solver)
            if is_brisk := shrinks and takes_over(distinct):
                brisk = replace(settings.solver, max_dense_rows=MAX_TUNING_ROWS)
                solver = replace(solver, settings=brisk)
            fitter = LocalFitter(distinct, solver)
            splitter = ShortlistSplitter(fitter, rules, n_jobs, is_brisk)

        pruning = PruningGrower(splitter, stopping, settings) if holds_out else None
        grower = pruning or TreeGrower(splitter, stopping)
        grower.grow(report)
        if rules.refine and settings.pools_thresholds:
            pool_thresholds(grower.root, fitter)
        if pruning and shrinks:
            shrink_leaves(pruning, report)
        if pruning and rules.refine:
            place_ramps(grower.steps, fitter.sample, settings.max_ramp_terms)
        tree = freeze(grower.root, grower.steps, sample)
        self._set_tree(tree)
        report(f"done, with {tree.n_leaves} leaves")
        nodes = in_order(grower.root, grower.steps)
        fit = partition_fit(tree, nodes, fitter.sample, rules)
        # Rows that were not averaged have their scatter in this error.
        error = max(fit.error - fitter.sample.pure_error(), 0.0)
        return fit._replace(error=error, thresholds=split_table(tree))

    def _set_tree(self, tree: Tree) -> None:
        super()._set_tree(tree)
        steps, n_features = split_order(tree), tree.lower.shape[1]
        with np.errstate(invalid="ignore"):
            gains = np.bincount(tree.feature[steps], tree.gain[steps], n_features)
            self.tree_pce_indices_ = gains / (tree.tse[0] or 1.0)

    def _count_coefficients(self) -> int:
        return sum(len(self.tree_.expansions[k].coef) for k in leaves(self.tree_))

    def _rules(
        self, solver: Solver, marginals: Sequence[Marginal], names: Sequence[str]
    ) -> tuple[SplitRules, StoppingRules]:
        criterion = _CRITERIA[check_choice("criterion", self.criterion, (*_CRITERIA,))]
        refine = check_choice(
            "refine_thresholds", self.refine_thresholds, (True, False)
        )
        n_min, min_leaf = 2, MIN_SPARSE_LEAF
        if solver.degree is not None and (
            solver.fits_every_term or not criterion.holds_out
        ):
            n_terms = solver.truncation.count(solver.degree, 10**9)
            n_min, min_leaf = 0 if criterion.holds_out else 3 * n_terms, n_terms + 1
        stopping, min_leaf = self._limits(n_min, min_leaf)
        entries = [self.thresholds] * len(names)
        if not is_integer(self.thresholds):
            entries = per_input("thresholds", self.thresholds, names, _N_THRESHOLDS)
        meshes = tuple(
            _mesh(entry, marginal, name, refine)
            for entry, marginal, name in zip(entries, marginals, names, strict=True)
        )
        return SplitRules(meshes, refine, criterion, min_leaf), stopping

    @allowing_underflow
    def truncated(
        self, max_classes: int | None = None, epsilon: float | None = None
    ) -> Self:
        """Return the fit that stricter stopping rules would give, without fitting.

        With ``criterion="tse"`` these rules only decide when the growth ends, so one
        large tree holds the result of them all. The error bars of a smaller tree are
        constant in each leaf. With ``refine_thresholds``, a threshold may lie elsewhere
        between the same two runs than in a new fit.

        Parameters
        ----------
        max_classes : int, default=None
            Most leaves; by default, and at most, this model's.
        epsilon : float, default=None
            The least gain of a split; by default, and at least, this model's.

        Returns
        -------
        TreePCERegressor
            A fitted copy with these parameters. This model is unchanged.

        Examples
        --------
        >>> import numpy as np
        >>> from sktreepce import TreePCERegressor
        >>> X = np.random.default_rng(0).random((200, 1))
        >>> model = TreePCERegressor(1, criterion="tse").fit(X, np.sin(9 * X[:, 0]))
        >>> model.truncated(max_classes=3).get_n_leaves()
        3
        """
        check_is_fitted(self)
        smaller = object.__new__(type(self))
        smaller.__dict__ = dict(self.__dict__)
        given = {"max_classes": max_classes, "epsilon": epsilon}
        smaller.set_params(**{k: v for k, v in given.items() if v is not None})
        before, after = self._limits(2, 1)[0], smaller._limits(2, 1)[0]
        if self.criterion != "tse":
            raise ValueError(
                'truncated needs criterion="tse". The default criterion prunes a tree '
                "and shrinks its leaves together, so a smaller one needs its own fit."
            )
        if after.max_classes > before.max_classes or after.epsilon < before.epsilon:
            raise ValueError(
                f"This tree was grown with max_classes={self.max_classes} and epsilon="
                f"{self.epsilon}, so looser rules need a new fit."
            )
        if tree := stopped_sooner(self.tree_, after):
            smaller._set_tree(tree)
            model, error, *_ = truncated_fit(tree, *self._fitted.trained.parts)
            smaller._fitted = replace(
                self._fitted,
                model=model,
                original=None,
                held_out_error=error,
                noise=None,
            )
            if self._fitted.original:
                smaller._fitted = smaller._fitted.under(self._fitted.model.distribution)
            smaller.n_coefficients_ = smaller._count_coefficients()
        return smaller

    @allowing_underflow
    def staged_predict(self, X: Any) -> Iterator[np.ndarray]:
        """Predict with the tree as it stood at each size.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Yields
        ------
        ndarray of shape (n_samples,)
            The predictions with 1, 2, ... leaves, matching ``tse_path_``.
        """
        X = self._check_new_inputs(X)
        if np.diff(self.tree_.ramp).any():
            yield from self._ramped_stages(X)
            return
        predictions = np.empty(len(X))
        for node, rows in descend(self.tree_, X):
            predictions[rows] = predict_node(self.tree_, node, X, rows)
            if node % 2 == 0:
                yield predictions.copy()

    def _ramped_stages(self, X: np.ndarray) -> Iterator[np.ndarray]:
        tree, faces = self.tree_, ramp_faces(self.tree_)
        (whole,) = self._fitted.model.parts

        def part(node: int) -> np.ndarray:
            pieces = tuple(ramped(tree.expansions[node], faces[node]))
            return replace(whole, expansions=pieces, offset=0.0).predict(X)

        predictions = tree.offset + part(0)
        yield predictions
        for node in split_order(tree):
            left = tree.children_left[node]
            predictions = predictions + (part(left) + part(left + 1) - part(node))
            yield predictions


def _mesh(entry: Any, marginal: Marginal, name: str, refine: bool) -> np.ndarray | int:
    """Return one input's candidate thresholds, or their count if nodes place them."""
    if is_integer(entry):
        count = check_integer("A count in thresholds", entry, 0)
        return count if refine and count else marginal.cut_points(count)
    try:
        values = np.asarray(entry, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(
            f"The thresholds of {name!r} must be a count or a 1-D array of finite "
            f"values; got {entry!r}."
        )
    return np.unique(values)
