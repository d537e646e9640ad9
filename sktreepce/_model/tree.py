"""A fitted tree, frozen into flat arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from .evaluation import evaluate_inside
from .expansion import Expansion, row_blocks
from .ramps import Faces, ramped

LEAF = -1
UNDEFINED = -2


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """The nodes of a Tree-PCE, in the order of their creation.

    Step ``k`` of the growth, counted from 0, creates nodes ``2k + 1`` and ``2k + 2``.
    All arrays are read-only, those of the expansions too.

    Attributes
    ----------
    children_left, children_right : ndarray of shape (node_count,)
        -1 for a leaf.
    feature, threshold : ndarray of shape (node_count,)
        Rows with ``x[feature] < threshold`` go left. -2 for a leaf.
    ramp : ndarray of shape (node_count, 2)
        Between these two levels of a design, the prediction passes linearly from the
        left child's to the right one's. Both equal ``threshold`` at a sharp split.
    n_node_samples : ndarray of shape (node_count,)
        Training rows in the node.
    lower, upper : ndarray of shape (node_count, n_features)
        Bounds of the node's rectangle, within the support of the distributions.
    probability : ndarray of shape (node_count,)
        Mass of the rectangle under the product of the fit's marginals.
    tse : ndarray of shape (node_count,)
        Total squared error of the node's own expansion on its training rows.
    gain : ndarray of shape (node_count,)
        Fall of the TSE that the node's split brings; 0 for a leaf.
    expansions : tuple of length node_count
        Each node's multi-indices ``alphas`` and their coefficients ``coef``.
    offset, scale : float
        A node predicts ``offset + scale * expansion``.
    """

    children_left: np.ndarray
    children_right: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    ramp: np.ndarray
    n_node_samples: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    probability: np.ndarray
    tse: np.ndarray
    gain: np.ndarray
    expansions: tuple[Expansion, ...]
    offset: float
    scale: float

    def __post_init__(self) -> None:
        # ``predict`` reads these arrays, and the indices the boxes made from them.
        arrays = [getattr(self, field.name) for field in fields(self)]
        for expansion in self.expansions:
            arrays += [expansion.alphas, expansion.coef]
            for basis in expansion.bases:
                arrays += [*basis.recurrence, basis.mixing]
        for array in arrays:
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Tree with {self.n_leaves} leaves, depth {self.max_depth}>"

    @property
    def node_count(self) -> int:
        """Number of nodes."""
        return len(self.feature)

    @property
    def n_leaves(self) -> int:
        """Number of leaves."""
        return (self.node_count + 1) // 2

    @property
    def max_depth(self) -> int:
        """Most splits between the root and a leaf."""
        depth = np.zeros(self.node_count, dtype=int)
        for node in split_order(self):
            depth[[self.children_left[node], self.children_right[node]]] = (
                depth[node] + 1
            )
        return int(depth.max())


def split_table(tree: Tree) -> np.ndarray:
    """Return each distinct split's input, threshold, share of the first TSE, and 1."""
    steps = split_order(tree)
    cuts = np.column_stack([tree.feature[steps], tree.threshold[steps]])
    cuts, places = np.unique(cuts, axis=0, return_inverse=True)
    with np.errstate(invalid="ignore"):
        shares = np.bincount(places.ravel(), tree.gain[steps]) / (tree.tse[0] or 1.0)
    table = np.column_stack([cuts, shares, np.ones(len(cuts))])
    return table[np.argsort(-shares, kind="stable")]


def leaves(tree: Tree) -> np.ndarray:
    """Return the numbers of the leaves."""
    return np.flatnonzero(tree.children_left == LEAF)


def split_order(tree: Tree) -> np.ndarray:
    """Return the inner nodes in the order in which they were split."""
    inner = np.flatnonzero(tree.children_left != LEAF)
    return inner[np.argsort(tree.children_left[inner])]


def ramp_faces(tree: Tree) -> list[Faces]:
    """Return, for each node, the ramps on the faces of its box."""
    faces: list[Faces] = [{} for _ in range(tree.node_count)]
    for node in split_order(tree):
        j, (low, high) = int(tree.feature[node]), tree.ramp[node].tolist()
        gap = (low, high) if low < high else None
        below, above = faces[node].get(j, (None, None))
        children = tree.children_left[node], tree.children_right[node]
        for child, sides in zip(children, ((below, gap), (gap, above)), strict=True):
            faces[child] = {
                k: v for k, v in (faces[node] | {j: sides}).items() if any(v)
            }
    return faces


def leaf_pieces(tree: Tree) -> dict[int, list[Expansion]]:
    """Return, for each leaf, the expansions that it adds to the model."""
    faces = ramp_faces(tree)
    return {k: ramped(tree.expansions[k], faces[k]) for k in leaves(tree).tolist()}


def first_steps(tree: Tree, n_steps: int) -> Tree:
    """Return the tree as it stood after some of its splits."""
    count = 2 * n_steps + 1
    is_leaf = tree.children_left[:count] >= count
    blanks = {"children_left": LEAF, "children_right": LEAF, "gain": 0}
    blanks |= dict.fromkeys(["feature", "threshold", "ramp"], UNDEFINED)
    parts = {
        field.name: getattr(tree, field.name)[:count]
        for field in fields(tree)
        if field.name not in ("offset", "scale")
    }
    for name, blank in blanks.items():
        parts[name] = parts[name].copy()
        parts[name][is_leaf] = blank
    return replace(tree, **parts)


def descend(tree: Tree, X: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield every node with the rows that reach it, in the order of creation."""
    # Splits read whole columns, which are quicker to gather when contiguous.
    used = np.unique(tree.feature[tree.feature >= 0])
    columns = np.empty((len(used), len(X)))
    for block in row_blocks(*X.shape):
        columns[:, block] = X[block].T[used]
    waiting = {0: np.arange(len(X))}
    yield 0, waiting[0]
    for node in split_order(tree):
        rows = waiting.pop(node)
        column = columns[np.searchsorted(used, tree.feature[node])]
        goes_left = column.take(rows) < tree.threshold[node]
        left, right = tree.children_left[node], tree.children_right[node]
        for child, chosen in ((left, goes_left), (right, ~goes_left)):
            waiting[child] = rows.compress(chosen)
            yield child, waiting[child]


def predict_node(tree: Tree, node: int, X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Evaluate one node's expansion on ``X[rows]``, in the output's units."""
    return tree.offset + tree.scale * evaluate_inside(tree.expansions[node], X, rows)
