"""A function with a budget of runs, and the groups that the reports average over."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sktreepce.datasets import Problem

from ..designs import DESIGNS, Array, new_points, through_marginals

# Training inputs and outputs, then test ones. Inputs with a category are a frame.
Split = tuple[Any, Array, Any, Array]


@dataclass(frozen=True)
class Case:
    """A problem with a budget of simulator runs.

    Attributes
    ----------
    problem : Problem
        The function and its input distributions.
    n_samples : int
        Training rows, or as near to that as the design allows.
    noise : float
        Standard deviation of the training noise, over that of the function.
    design : str or None
        One of `DESIGNS`; the test points then lie inside the sampled ranges. With None,
        training and test points are all independent draws from the whole distributions.
    declared : bool
        Whether our estimators are given the distributions.
    """

    problem: Problem
    n_samples: int
    noise: float = 0.0
    design: str | None = None
    declared: bool = False

    @property
    def distributions(self) -> list[Any] | None:
        """What our estimators get as `distributions`."""
        return self.problem.distributions if self.declared else None

    def draw(self, seed: int, n_test: int) -> Split:
        """Return ``(X, y, X_test, y_test)``; `y_test` has no noise."""
        if self.design is None:
            state = np.random.RandomState(seed)
            X, y = self.problem.sample(self.n_samples, state)
            y = y + self.noise * y.std() * state.standard_normal(len(y))
            return X, y, *self.problem.sample(n_test, state)
        rng = np.random.default_rng(seed)
        marginals = self.problem.distributions
        X = through_marginals(
            DESIGNS[self.design](self.n_samples, len(marginals), rng), marginals
        )
        y = self.problem(X)
        y = y + self.noise * y.std() * rng.standard_normal(len(y))
        X_test = new_points(X, marginals, n_test, rng)
        return X, y, X_test, self.problem(X_test)


class Group(NamedTuple):
    """Cases of one kind, by name, under the title that a report gives them."""

    title: str
    cases: dict[str, Case]


def at_two_sizes(problems: list[Problem]) -> dict[str, Case]:
    """Give each problem 200 and 1000 random runs."""
    return {f"{p.name}_{n}": Case(p, n) for p in problems for n in (200, 1000)}


def at_ten_runs(problems: list[Problem]) -> dict[str, Case]:
    """Give each problem a Latin hypercube of ten runs an input."""
    return {
        p.name: Case(p, 10 * len(p.distributions), design="latin_hypercube")
        for p in problems
    }


def under(function: Callable[[Array], Array], marginals: list[Any]) -> Problem:
    """Make a problem of a function and one SciPy distribution an input."""
    names = [f"x{i + 1}" for i in range(len(marginals))]
    return Problem(function.__name__.lstrip("_"), function, names, marginals)


def on_box(function: Callable[[Array], Array], *box: tuple[float, float]) -> Problem:
    """Make a problem whose inputs are uniform on (low, high) ranges."""
    return under(function, [stats.uniform(low, high - low) for low, high in box])


def on_cube(function: Callable[[Array], Array], d: int) -> Problem:
    """Make a problem whose `d` inputs are uniform on [0, 1]."""
    return under(function, [stats.uniform()] * d)


def lognormal(mean: float, variation: float) -> Any:
    """Return the lognormal distribution with a mean and a coefficient of variation."""
    spread = 1 + variation**2
    return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))
