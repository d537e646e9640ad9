"""The saved form of SciPy's own distributions: a name and parameters.

SciPy's pickles hold its private attributes, and need not load in another version.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

from .._distributions.declaration import as_declaration
from .._distributions.openturns import from_openturns, is_openturns
from .._distributions.problems import without_foreign_objects
from .._runtime.quiet import holding_filters
from .._validation.dependence import named_pairs
from .._validation.input_distribution import InputDistribution

Saved = dict[str, Any]

_FAMILY_TYPES = (stats.rv_continuous, stats.rv_discrete)
_FROZEN_TYPES = tuple(
    map(type, (stats.norm(), stats.poisson(1), stats.poisson_binom([0.5])))
)
_LISTED_TYPE = type(stats.rv_discrete(values=([0], [1])))

# For each class of new-style distribution: its parameters, and how to build it from
# them.
_NEW_STYLE: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "StandardNormal": ((), stats.Normal),
    "Normal": (("mu", "sigma"), stats.Normal),
    "Uniform": (("a", "b"), stats.Uniform),
    # The oldest supported SciPy lacks these two.
    "Logistic": ((), lambda: stats.Logistic()),
    "Binomial": (("n", "p"), lambda n, p: stats.Binomial(n=n, p=p)),
    "Mixture": (
        ("components", "weights"),
        lambda components, weights: stats.Mixture(components, weights=weights),
    ),
    # Here "law" is the saved name of the distribution that is transformed.
    "truncate": (("law", "lb", "ub"), lambda law, lb, ub: stats.truncate(law, lb, ub)),
    "affine": (("law", "loc", "scale"), lambda law, loc, scale: law * scale + loc),
    "exp": (("law",), lambda law: stats.exp(law)),
    "log": (("law",), lambda law: stats.log(law)),
}
_TRANSFORMS = {
    "TruncatedDistribution": "truncate",
    "ShiftedScaledDistribution": "affine",
}


def pack_distributions(value: Any) -> Saved:
    """Describe a distribution, or a list or dict of them. Anything else is kept."""
    if is_openturns(value):
        with suppress(ValueError):
            value = from_openturns(value)
    if type(value) is dict:
        items = [pack_distributions(item) for item in value.values()]
        return {"kind": "dict", "keys": list(value), "items": items}
    if type(value) in (list, tuple):
        items = [pack_distributions(item) for item in value]
        return {"kind": type(value).__name__, "items": items}
    return _classic(value) or _new_style(value) or {"kind": "object", "value": value}


def pack_declaration(distributions: Any) -> Saved:
    """Describe the ``distributions`` parameter, which may not have been checked yet."""
    declared = as_declaration(distributions)
    marginals = declared.marginals
    with suppress(ValueError):
        marginals = without_foreign_objects(marginals)
    if not (declared is distributions or declared._states_dependence):
        return pack_distributions(marginals)
    return {
        "kind": "joint",
        "marginals": pack_distributions(marginals),
        "correlation": _plain_correlation(declared.correlation),
        "constraint": declared.constraint,
        "samples": [
            {"positions": own, "rows": rows.tolist() if rows.dtype == object else rows}
            for own, rows in declared._samples
        ],
        "n_rows": declared._n_rows,
        "is_observed": declared._is_observed,
    }


def _plain_correlation(given: Any) -> Any:
    """Return a correlation that needs neither pandas nor OpenTURNS to load."""
    if (pairs := named_pairs(given)) is None:
        return given if given is None else np.array(given, dtype=np.float64)
    rows: dict[Any, dict[Any, float]] = {}
    for one, other, value in pairs:
        rows.setdefault(one, {})[other] = value
    return rows


def _unpack_joint(saved: Saved) -> InputDistribution:
    # It was checked when it was made.
    joint = object.__new__(InputDistribution)
    joint.marginals = unpack_distributions(saved["marginals"])
    joint.correlation, joint.constraint = saved["correlation"], saved["constraint"]
    joint._n_rows, joint._is_observed = saved["n_rows"], saved["is_observed"]
    joint._samples = tuple(
        (
            own["positions"],
            np.array(rows, object) if isinstance(rows := own["rows"], list) else rows,
        )
        for own in saved["samples"]
    )
    return joint


def unpack_distributions(saved: Saved) -> Any:
    """Rebuild what `pack_distributions` described."""
    kind = saved["kind"]
    if kind == "object":
        return saved["value"]
    if kind == "joint":
        return _unpack_joint(saved)
    if kind == "family":
        return _family(saved["name"])
    if kind == "frozen":
        return _family(saved["name"])(*saved["args"], **saved["kwds"])
    if kind == "listed":
        return stats.rv_discrete(values=(saved["values"], saved["probabilities"]))
    if kind == "histogram":
        # Whoever built it has seen SciPy's warning about uneven bins.
        with holding_filters(RuntimeWarning):
            bins = (saved["heights"], saved["edges"])
            return stats.rv_histogram(bins, density=saved["density"])
    if kind == "frozen_table":
        with holding_filters(RuntimeWarning):
            return unpack_distributions(saved["table"])(*saved["args"], **saved["kwds"])
    if kind == "new_style":
        _, build = _NEW_STYLE[saved["name"]]
        return build(**unpack_distributions(saved["parameters"]))
    items = map(unpack_distributions, saved["items"])
    if kind == "dict":
        return dict(zip(saved["keys"], items, strict=True))
    return list(items) if kind == "list" else tuple(items)


def _family(name: str) -> Any:
    # A skops file must not be able to call anything else that scipy.stats holds.
    family = getattr(stats, name, None)
    if not isinstance(family, _FAMILY_TYPES):
        raise ValueError(
            f"The saved model uses the distribution {name!r}, which the installed "
            "scipy.stats does not have."
        )
    return family


def _table(marginal: Any) -> Saved | None:
    """Describe a distribution that is built from listed values or from a histogram."""
    if type(marginal) is _LISTED_TYPE:
        return {"kind": "listed", "values": marginal.xk, "probabilities": marginal.pk}
    # SciPy has no public way to read a histogram back.
    if type(marginal) is stats.rv_histogram and {"_histogram", "_density"} <= {
        *vars(marginal)
    }:
        heights, edges = map(np.array, marginal._histogram)
        bins = {"heights": heights, "edges": edges, "density": marginal._density}
        return {"kind": "histogram", **bins}
    return None


def _classic(marginal: Any) -> Saved | None:
    """Describe one of SciPy's ``rv_continuous`` and ``rv_discrete`` distributions."""
    is_frozen = type(marginal) in _FROZEN_TYPES
    family = marginal.dist if is_frozen else marginal
    if not isinstance(family, _FAMILY_TYPES):
        return None
    if table := _table(family):
        if not is_frozen:
            return table
        arguments = {"args": marginal.args, "kwds": dict(marginal.kwds)}
        return {"kind": "frozen_table", "table": table, **arguments}
    name, own = family.name, getattr(stats, family.name, None)
    if own is None or type(own) is not type(family):
        return None
    # The stable distribution has a choice of parameterisation that its arguments do not
    # show.
    if name == "levy_stable" or (own.a, own.b) != (family.a, family.b):
        return None
    if not is_frozen:
        return {"kind": "family", "name": name}
    return {
        "kind": "frozen",
        "name": name,
        "args": marginal.args,
        "kwds": dict(marginal.kwds),
    }


def _new_style(marginal: Any) -> Saved | None:
    """Describe a new-style distribution, if the description is seen to give it back."""
    if not type(marginal).__module__.startswith("scipy.stats."):
        return None
    name = _TRANSFORMS.get(type(marginal).__name__, type(marginal).__name__)
    # SciPy has no public way to look inside a transformed distribution.
    function = getattr(marginal, "_g", None)
    if function in (np.exp, np.log):
        name = function.__name__
    if name not in _NEW_STYLE or isinstance(getattr(marginal, "tol", None), float):
        return None
    try:
        values = {
            key: getattr(marginal, "_dist" if key == "law" else key)
            for key in _NEW_STYLE[name][0]
        }
        saved = {
            "kind": "new_style",
            "name": name,
            "parameters": pack_distributions(values),
        }
        return saved if repr(unpack_distributions(saved)) == repr(marginal) else None
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        return None
