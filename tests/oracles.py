"""Slow, plain references that share no code with the package."""

import itertools
import math

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

PAPER = {"criterion": "tse", "refine_thresholds": False, "solver": "lstsq"}


def relative_mse(model, X, y):
    return np.mean((model.predict(X) - y) ** 2) / np.var(y)


def multi_indices(d, degree, q_norm=1.0, max_interaction=None, anisotropy=None):
    """Filter the whole grid of multi-indices by the scheme's definition."""
    weights = np.divide(anisotropy, min(anisotropy)) if anisotropy else np.ones(d)
    return [
        alpha
        for alpha in itertools.product(range(degree + 1), repeat=d)
        if np.linalg.norm(weights * alpha, q_norm) <= degree + 1e-9
        and np.count_nonzero(alpha) <= (max_interaction or d)
    ]


def polynomial_tse(X, y, alphas):
    """Return the least-squares error, in Legendre's basis on the rows' own range."""
    design = np.ones((len(y), len(alphas)))
    for x, degrees in zip(X.T, np.transpose(alphas), strict=True):
        u = (2 * x - x.min() - x.max()) / (np.ptp(x) or 1.0)
        design *= legvander(u, degrees.max())[:, degrees]
    residual = y - design @ np.linalg.lstsq(design, y, rcond=1e-12)[0]
    return residual @ residual


def refit_tree(
    X,
    y,
    alphas,
    thresholds,
    n_min=None,
    min_samples_leaf=None,
    epsilon=0.0,
    max_classes=math.inf,
    max_depth=math.inf,
):
    """Grow the paper's tree with one fit per candidate child.

    Returns the TSE after each step, and each step's input and threshold.
    """
    n_min = n_min or 3 * len(alphas)
    min_samples_leaf = min_samples_leaf or len(alphas) + 1

    def tse(rows):
        return polynomial_tse(X[rows], y[rows], alphas)

    def best_split(rows, depth):
        best, own = {"gain": 0.0}, tse(rows)
        if len(rows) < n_min or depth >= max_depth:
            return best
        for j, mesh in enumerate(thresholds):
            for t in mesh:
                children = rows[X[rows, j] < t], rows[X[rows, j] >= t]
                if min(map(len, children)) >= min_samples_leaf:
                    gain = own - sum(map(tse, children))
                    if gain > best["gain"] + 1e-10 * own:
                        best = {"gain": gain, "at": (j, t), "children": children}
        return best | {"depth": depth}

    everything = np.arange(len(y))
    leaves, path, splits = [best_split(everything, 0)], [tse(everything)], []
    while len(leaves) < max_classes:
        leaf = leaves.pop(np.argmax([leaf["gain"] for leaf in leaves]))
        if not (1 + epsilon) * (path[-1] - leaf["gain"]) < path[-1]:
            break
        path.append(path[-1] - leaf["gain"])
        splits.append(leaf["at"])
        leaves += [best_split(rows, leaf["depth"] + 1) for rows in leaf["children"]]
    return np.array(path), splits


def splits_of(model):
    """Return a fitted tree's inputs and thresholds, in the order of its growth."""
    tree = model.tree_
    inner = np.flatnonzero(tree.children_left >= 0)
    inner = inner[np.argsort(tree.children_left[inner])]
    return [(int(tree.feature[k]), float(tree.threshold[k])) for k in inner]


def gauss_legendre(edges, n_nodes):
    """Return the nodes and weights of one Gauss rule between each pair of edges."""
    nodes, weights = leggauss(n_nodes)
    edges = np.unique(edges)[:, None]
    half = np.diff(edges, axis=0) / 2
    return (edges[:-1] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def quantile_rule(marginal, low, high, kinks=()):
    """Integrate a SciPy distribution over an interval through its quantile function.

    The density is never evaluated, so its poles do no harm. Panels shrink
    geometrically towards each end, and upper tails are counted from above.
    """
    names = ("cdf", "icdf", "ccdf", "iccdf")
    names = names if hasattr(marginal, "icdf") else ("cdf", "ppf", "sf", "isf")
    cdf, ppf, sf, isf = (getattr(marginal, name) for name in names)
    shares, share_weights = gauss_legendre(np.append(0, 0.25 ** np.arange(110)), 24)
    shares, share_weights = shares / 2, share_weights / 2
    cuts = np.unique(np.clip([low, ppf(0.5), *kinks, high], low, high))
    nodes, weights = [], []
    for a, b in itertools.pairwise(cuts):
        level, inverse = (cdf, ppf) if b <= ppf(0.5) else (sf, isf)
        start, stop = sorted([float(level(a)), float(level(b))])
        mass = stop - start
        if mass > 0:
            nodes += [inverse(start + mass * shares), inverse(stop - mass * shares)]
            weights += 2 * [mass * share_weights]
    return np.concatenate(nodes), np.concatenate(weights)


def grid_indices(predict, rules):
    """Return the mean, variance, first and total indices on a tensor grid."""
    grid = np.stack(np.meshgrid(*(x for x, _ in rules), indexing="ij"), axis=-1)
    values = predict(grid.reshape(-1, len(rules))).reshape(grid.shape[:-1])
    axes = set(range(len(rules)))

    def average(f, over):
        for j in over:
            f = np.average(f, axis=j, weights=rules[j][1], keepdims=True)
        return f

    mean = average(values, axes).item()
    values = values - mean
    variance = average(values**2, axes).item()
    first = [average(average(values, axes - {j}) ** 2, {j}).item() for j in axes]
    total = [average((values - average(values, {j})) ** 2, axes).item() for j in axes]
    return mean, variance, np.divide(first, variance), np.divide(total, variance)


def linear_normal_shares(slopes, correlation):
    """Return a linear model's first-order and total indices, and Shapley effects."""
    d, covariances = len(slopes), correlation @ slopes

    def closed(group):
        own = sorted(group)
        inner = correlation[np.ix_(own, own)]
        return (
            covariances[own]
            @ np.linalg.solve(inner, covariances[own])
            / (slopes @ covariances)
        )

    shapley = np.zeros(d)
    for order in (orders := list(itertools.permutations(range(d)))):
        shapley[list(order)] += np.diff([closed(order[:k]) for k in range(d + 1)])
    total = [1 - closed({*range(d)} - {j}) for j in range(d)]
    return np.array([[closed([j]) for j in range(d)], total, shapley / len(orders)])
