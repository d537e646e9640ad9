"""Put a model's regimes in a readable order, and measure them on the training rows."""

from dataclasses import replace

import numpy as np

from .._model.mixture import Census, Mixture, Path, path_chance
from .._results.rules import Rule

# Budget: the points of a boundary at which the jump is taken, and their halvings.
_N_POINTS, _N_HALVINGS = 40, 20


def with_census(model: Mixture, X: np.ndarray, y: np.ndarray) -> Mixture:
    """Return the same function, with each score's leading term positive."""
    model = _oriented(model)
    regimes, n_regimes = model.apply(X), len(model.paths)
    n_runs = np.bincount(regimes, minlength=n_regimes)
    means = np.bincount(regimes, y / n_runs[regimes], n_regimes)
    jumps = [_jump(model, k, X, regimes) for k in range(len(model.boundaries))]
    return replace(model, census=Census(n_runs, means, np.array(jumps)))


def _oriented(model: Mixture) -> Mixture:
    names = [""] * len(model.laws)
    flips = [Rule(b.score, names).is_negative for b in model.boundaries]

    def turned(path: Path) -> Path:
        return tuple((k, is_above != flips[k]) for k, is_above in path)

    boundaries = tuple(
        replace(b, score=replace(b.score, coef=-b.score.coef)) if flip else b
        for b, flip in zip(model.boundaries, flips, strict=True)
    )
    return replace(
        model,
        boundaries=boundaries,
        paths=tuple(sorted(map(turned, model.paths))),
        components=tuple(c._replace(path=turned(c.path)) for c in model.components),
    )


def _jump(model: Mixture, k: int, X: np.ndarray, regimes: np.ndarray) -> float:
    """Compare the experts of the two sides, between the rows nearest to a boundary."""
    score, sides = model.boundaries[k].score, []
    for is_above in (False, True):
        own = [r for r, path in enumerate(model.paths) if (k, is_above) in path]
        rows = X[np.isin(regimes, own)]
        sides.append(rows[np.argsort(np.abs(score(rows)), kind="stable")[:_N_POINTS]])
    if not all(map(len, sides)):
        return 0.0
    low, high = (np.resize(rows, (_N_POINTS, X.shape[1])) for rows in sides)
    for _ in range(_N_HALVINGS):
        middle = low / 2 + high / 2
        crossed = score(middle)[:, None] > 0
        low, high = np.where(crossed, low, middle), np.where(crossed, middle, high)
    steps = np.zeros(_N_POINTS)
    for points, sign in ((low, -1), (high, 1)):
        signs = [boundary.score(points) > 0 for boundary in model.boundaries]
        for expert, path, _ in model.components:
            if (k, sign > 0) in path:
                predicted = expert.predict(points).clip(*model.bounds)
                steps += sign * path_chance(path, signs, _N_POINTS) * predicted
    return float(np.copysign(np.abs(steps).mean(), steps.mean()))
