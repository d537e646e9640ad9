"""All the inputs declared at once, by SALib's ``problem`` or a joint distribution."""

from collections.abc import Callable, Mapping, Sequence, Sized
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .openturns import automatic_names, from_openturns, is_openturns, split_joint


def _triangular(low: float, high: float, peak: float | None = None) -> Any:
    if peak is None:
        low, high, peak = 0.0, low, high
    return stats.triang(peak, low, high - low)


# Each takes an input's entry of ``bounds``, whose meaning is given beside it.
_SALIB: dict[str, tuple[Callable[..., Any], str]] = {
    "unif": (lambda low, high: (low, high), "low, high"),
    "logunif": (lambda low, high: stats.loguniform(low, high), "low, high"),
    "norm": (lambda mean, std: stats.norm(mean, std), "mean, std"),
    "lognorm": (
        lambda mean, std: stats.lognorm(std, scale=np.exp(mean)),
        "mean of the log, std of the log",
    ),
    "triang": (_triangular, "low, high, place of the peak from 0 to 1"),
    "truncnorm": (
        lambda low, high, mean, std: stats.truncnorm(
            (low - mean) / std, (high - mean) / std, mean, std
        ),
        "low, high, mean, std",
    ),
    "weibull": (
        lambda shape, scale, start=0.0: stats.weibull_min(shape, start, scale),
        "shape, scale, and perhaps a start",
    ),
}


class Problem(NamedTuple):
    """An entry of ``distributions`` for each input, with any names and groups."""

    entries: list[Any]
    names: list[str] | None = None
    groups: list[str] | None = None

    def entries_for(self, columns: Sequence[str]) -> list[Any]:
        """Put the entries in the order of a table's columns."""
        names = self.names
        if not names or len(names) != len(columns):
            return self.entries
        automatic = set() if self.groups else automatic_names(names)
        if set(names) == set(columns):
            automatic = set()
        matched = (set(names) - automatic) & set(columns)
        if matched | automatic == set(names):
            # The inputs that have no name of their own keep their order.
            rest = (name for name in names if name not in matched)
            order = [name if name in matched else next(rest) for name in columns]
            return [self.entries[names.index(name)] for name in order]
        if automatic and all(columns[names.index(name)] == name for name in matched):
            return self.entries
        raise ValueError(
            f"distributions names the inputs {names}, but the columns of X are "
            f"{list(columns)}. Rename one or the other, or pass X as an array."
        )


def is_problem(distributions: Any) -> bool:
    """Tell whether one object declares all the inputs, in their order."""
    if not isinstance(distributions, Mapping):
        return is_openturns(distributions)
    # Inputs may be called "bounds" or "dists", but no input's distribution is a list of
    # lists.
    bounds = distributions.get("bounds")
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds):
        return isinstance(bounds[0], list | tuple | np.ndarray)
    dists, names = distributions.get("dists"), distributions.get("names")
    return isinstance(dists, list) and isinstance(names, list)


def problem_names(distributions: Any) -> list[str] | None:
    """Return the inputs' names, if this is such an object and has them."""
    if not is_problem(distributions):
        return None
    if is_openturns(distributions):
        return split_joint(distributions)[1]
    return _texts(distributions.get("names"))


def read_problem(problem: Any) -> Problem:
    """Check such an object, and take it apart."""
    if is_openturns(problem):
        return Problem(*split_joint(problem))
    names = _texts(problem.get("names"))
    groups = _texts(problem.get("groups")) or None
    lists = {
        key: problem[key]
        for key in ("bounds", "dists", "names")
        if isinstance(problem.get(key), Sized)
    } | ({"groups": groups} if groups else {})
    counts = {key: len(value) for key, value in lists.items()}
    count = next(iter(counts.values()))
    counts |= {"num_vars": problem["num_vars"]} if "num_vars" in problem else {}
    if len(set(counts.values())) > 1:
        raise ValueError(f"The problem's numbers of inputs disagree: {counts}.")
    if names and len(set(names)) < count:
        raise ValueError(f"The problem names an input twice: {names}.")
    dists, bounds = (
        lists.get("dists", ["unif"] * count),
        lists.get("bounds", [()] * count),
    )
    entries = map(_salib_marginal, dists, bounds, names or range(count))
    return Problem(list(entries), names, groups)


def without_foreign_objects(distributions: Any) -> Any:
    """Return an equal declaration that needs neither OpenTURNS nor SALib to load."""
    if not is_problem(distributions):
        return distributions
    if not is_openturns(distributions):
        # A ProblemSpec also holds its samples and results.
        return dict(distributions)
    marginals, names = split_joint(distributions)
    marginals = list(map(from_openturns, marginals))
    return {"names": names, "dists": marginals} if names else marginals


def _salib_marginal(dist: Any, bounds: Any, name: str | int) -> Any:
    if not isinstance(dist, str):
        return dist
    if dist not in _SALIB:
        raise ValueError(
            f"The problem gives input {name!r} the distribution {dist!r}, which is "
            f"none of {', '.join(_SALIB)}."
        )
    build, meaning = _SALIB[dist]
    try:
        # Rows may be padded to one length, and SALib reads no more than it needs.
        return build(*map(float, bounds[: len(signature(build).parameters)]))
    except (TypeError, ValueError, ZeroDivisionError):
        raise ValueError(
            f"The bounds of input {name!r} must be [{meaning}] for {dist!r}; got "
            f"{bounds!r}."
        ) from None


def _texts(values: Any) -> list[str] | None:
    return None if values is None else list(map(str, values))
