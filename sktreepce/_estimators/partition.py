"""What the estimators that hold one tree share."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._model.tree import Tree, descend, leaves, split_order
from .._tree.grower import StoppingRules
from .._validation.parameters import check_cap, check_integer, check_real
from .one_output import BoxSumRegressor

MIN_SPARSE_LEAF = 5


class PartitionRegressor(BoxSumRegressor):
    """Base of the estimators whose boxes are the nodes of ``tree_``."""

    tree_: Tree
    epsilon: float
    max_classes: int | None
    max_depth: int | None
    n_min: int | None
    min_samples_leaf: int | None

    def _limits(self, n_min: int, min_leaf: int) -> tuple[StoppingRules, int]:
        """Return the stopping rules and a leaf's least rows, given the defaults."""
        stopping = StoppingRules(
            n_min=check_integer("n_min", self.n_min, 1, None) or n_min,
            epsilon=check_real("epsilon", self.epsilon),
            max_classes=check_cap("max_classes", self.max_classes, 1),
            max_depth=check_cap("max_depth", self.max_depth, 0),
        )
        given = check_integer("min_samples_leaf", self.min_samples_leaf, 1, None)
        return stopping, given or min_leaf

    def _set_tree(self, tree: Tree) -> None:
        self.tree_ = tree
        changes = np.append(tree.gain[split_order(tree)], tree.tse[leaves(tree)].sum())
        # Summed from the end, so that subtraction cannot lose a tiny last error.
        with np.errstate(invalid="ignore"):
            self.tse_path_ = np.cumsum(changes[::-1])[::-1].copy()

    def apply(self, X: Any) -> np.ndarray:
        """Find the leaf of each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Node numbers in ``tree_``.
        """
        X = self._check_new_inputs(X)
        reached = np.empty(len(X), dtype=np.intp)
        for node, rows in descend(self.tree_, X):
            reached[rows] = node
        return reached

    def get_n_leaves(self) -> int:
        """Count the leaves.

        Returns
        -------
        int
            The number of leaves, which the paper calls classes.
        """
        check_is_fitted(self)
        return self.tree_.n_leaves

    def get_depth(self) -> int:
        """Measure the tree's height.

        Returns
        -------
        int
            The most splits between the root and a leaf.
        """
        check_is_fitted(self)
        return self.tree_.max_depth
