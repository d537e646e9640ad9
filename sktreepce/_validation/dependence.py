"""Match a declared correlation and constraints with the columns, and check them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._diagnostics.caveats import listed
from .._distributions.constraints import Constraint
from .._distributions.declaration import Declaration
from .._distributions.dependence import INDEPENDENT, Dependence
from .._distributions.empirical_copula import ranks_of
from .._distributions.joint import JointDistribution
from .._distributions.marginals import Marginal
from .._distributions.problems import is_problem, read_problem
from .._distributions.raking import LEAST_MASS, raked
from .._model.categories import Labels
from .categories import encode
from .distributions import has_names
from .parameters import input_position

# An input with less variance than this of its own repeats the others.
REDUNDANT = 1e-12


def resolve_dependence(
    declared: Declaration, names: Sequence[str], labels: Labels
) -> Dependence:
    """Return the dependence by column; ``labels`` lists each category's by rank."""
    if not (declared._states_dependence or declared._n_rows):
        return INDEPENDENT
    order = declared_order(declared.marginals, names)
    correlation = None
    if declared.correlation is not None:
        correlation = read_correlation(declared.correlation, names, order)
    columns = {name: j for j, name in enumerate(names)}
    numbered = {f"x{j}": j for j in range(len(names))}
    # Among columns called x1, x2 and so on, x0 is a mistake and not the first of them.
    if not (has_names(declared) or numbered.keys() & columns.keys()):
        columns = numbered | columns
    constraints = tuple(Constraint(t, columns) for t in texts_of(declared.constraint))
    for j in labels:
        is_correlated = correlation is not None and np.count_nonzero(correlation[j]) > 1
        if is_correlated or any(j in own.columns.values() for own in constraints):
            raise ValueError(
                f"{names[j]!r} is a category, and its labels have no order, so it "
                "cannot be in a correlation or a constraint. "
                "InputDistribution.from_sample keeps the dependence of a category."
            )
    samples = []
    for positions, rows in declared._samples:
        own = order[positions]
        table = [
            encode(x.tolist(), labels[j], names[j]) if j in labels else x.astype(float)
            for j, x in zip(own, rows.T, strict=True)
        ]
        samples.append(
            (np.sort(own), ranks_of(np.transpose(table))[:, np.argsort(own)])
        )
    return Dependence(correlation, constraints, tuple(samples), declared._n_rows)


def joint_distribution(
    marginals: Sequence[Marginal], dependence: Dependence, X: np.ndarray | None = None
) -> JointDistribution:
    """Join the two, unless the constraints leave almost nothing.

    ``X`` holds the runs from which any empirical marginals were taken.
    """
    distribution = JointDistribution(marginals, dependence)
    if X is not None and dependence.constraints:
        distribution = raked(distribution, X)
    if (mass := distribution.mass) < LEAST_MASS:
        texts = [constraint.text for constraint in dependence.constraints]
        subject = "The constraints" if texts[1:] else "The constraint"
        raise ValueError(
            f"{subject} {listed(texts)} can hold for almost none of the inputs' "
            f"probability: {mass:.2g}, where {LEAST_MASS:g} is needed. Check the "
            "signs and units, or narrow the marginals to the region that is feasible."
        )
    return distribution


def texts_of(constraint: Any) -> list[Any]:
    """Return one constraint, several or none as a list."""
    if constraint is None:
        return []
    return list(constraint) if isinstance(constraint, list | tuple) else [constraint]


def declared_order(marginals: Any, names: Sequence[str]) -> np.ndarray:
    """Return the column of each marginal that is listed."""
    if is_problem(marginals):
        problem = read_problem(marginals)
        numbered = problem._replace(entries=[*range(len(problem.entries))])
        return np.argsort(numbered.entries_for(names))
    if hasattr(marginals, "keys") and len(marginals):
        keys = marginals.keys()
        return np.array([input_position("distributions", key, names) for key in keys])
    return np.arange(len(names))


def read_correlation(given: Any, names: Sequence[str], order: np.ndarray) -> np.ndarray:
    """Return the matrix by column. One without names is in the marginals' ``order``."""
    if (pairs := named_pairs(given)) is None:
        matrix = np.eye(len(names))
        if len(order) < len(names) and np.array(given, object).shape == matrix.shape:
            if (np.diff(order) < 0).any():
                raise ValueError(
                    "The marginals name only some inputs, in another order than the "
                    f"columns {list(names)}, so the order of the correlation matrix is "
                    'unclear. Give it as a dict such as {"a": {"b": 0.5}}.'
                )
            order = np.arange(len(names))
        own = check_correlation(given, [names[j] for j in order])
        matrix[np.ix_(order, order)] = own
        return matrix
    matrix = np.full((len(names), len(names)), np.nan)
    np.fill_diagonal(matrix, 1.0)
    for one, other, value in pairs:
        i, j = (input_position("correlation", key, names) for key in (one, other))
        if abs(matrix[i, j] - value) > 1e-9:
            raise ValueError(
                f"The correlation of {one!r} and {other!r} cannot be both "
                f"{matrix[i, j]:g} and {value:g}."
            )
        matrix[i, j] = matrix[j, i] = value
    return check_correlation(np.nan_to_num(matrix), names)


def named_pairs(given: Any) -> list[tuple[Any, Any, float]] | None:
    """List the entries of a dict of dicts or of a labelled frame; None for a matrix."""
    if hasattr(given, "columns") and all(isinstance(k, str) for k in given.columns):
        keys, matrix = list(given.columns), np.asarray(given)
        rows = list(getattr(given, "index", keys))
        rows = rows if set(rows) == set(keys) else keys
        if matrix.shape == (len(keys), len(keys)):
            given = {
                k: dict(zip(keys, row, strict=True))
                for k, row in zip(rows, matrix, strict=True)
            }
    if not isinstance(given, Mapping):
        return None
    pairs = []
    for one, row in given.items():
        if not isinstance(row, Mapping):
            raise ValueError(
                'correlation must be a matrix, or a dict such as {"a": {"b": 0.5}}; '
                f"got {given!r}."
            )
        for other, value in row.items():
            if not (isinstance(value, Real) and abs(float(value)) <= 1 + 1e-9):
                raise ValueError(
                    f"The correlation of {one!r} and {other!r} must be a number "
                    f"between -1 and 1; got {value!r}."
                )
            pairs.append((one, other, float(value)))
    return pairs


def check_correlation(given: Any, names: Sequence[str]) -> np.ndarray:
    """Return a copy of ``given`` if it is a correlation matrix of these inputs."""
    d = len(names)
    try:
        matrix = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.array(np.nan)
    if matrix.shape != (d, d) or not np.isfinite(matrix).all():
        raise ValueError(
            f"correlation must be a {d} x {d} matrix of finite numbers, with a row and "
            f"a column for each of {list(names)}; got {given!r}."
        )
    labels = list(getattr(given, "columns", names))
    if set(labels) == set(names) and labels != list(names):
        raise ValueError(
            f"correlation lists the inputs as {labels}, but X has {list(names)}."
        )
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise ValueError("correlation must be symmetric, with ones on its diagonal.")
    np.fill_diagonal(matrix, 1.0)
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest <= REDUNDANT:
        raise ValueError(
            "correlation must be positive definite, but its smallest eigenvalue is "
            f"{smallest:.3g}. Its entries contradict each other, or make an input "
            "redundant."
        )
    return matrix
