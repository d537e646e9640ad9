"""The versioned state that pickle, joblib, skops and ``copy`` store.

A state holds plain data and arrays under fixed field names, so that private classes can
change without breaking saved files. To change what a field means, or to add one that
loading needs, raise ``FORMAT``, add a migration and run ``tests/saved_models/make.py``.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._fitted import Fitted
from .._model.categories import Categories
from .._model.caveat import Caveat
from .._model.field import Field
from .._model.interface import Model
from .._model.mixture import Mixture, Regimes
from .._model.outcome import Outcome
from .._model.runs import RunMap
from .._model.tree import Tree
from .._runtime.naming import PublicType
from . import migrations
from .declarations import pack_declaration, unpack_distributions
from .field import pack_field, unpack_field
from .marginals import pack_joint, pack_marginal, unpack_joint, unpack_marginal
from .mixture import (
    pack_mixture,
    pack_outcome,
    pack_regimes,
    unpack_mixture,
    unpack_outcome,
    unpack_regimes,
)
from .model import (
    pack_box_sum,
    unpack_box_sum,
)
from .noise import pack_noise, unpack_noise

State = dict[str, Any]

FORMAT = 9
# Entry k returns, for a state in format k, the same model's state in format k + 1.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: migrations.from_format_1,
    2: migrations.from_format_2,
    3: migrations.from_format_3,
    4: migrations.from_format_4,
    5: migrations.from_format_5,
    6: migrations.from_format_6,
    7: migrations.from_format_7,
    8: migrations.from_format_8,
}

_THRESHOLD_COLUMNS = ("feature", "threshold", "importance", "agreement")


class SavingMixin(metaclass=PublicType):
    """Saves an estimator of this package in the current format, and loads any."""

    def __getstate__(self) -> State:
        return _pack(dict(vars(self)))

    def __setstate__(self, state: State) -> None:
        attributes = _unpack(_upgraded(state, type(self).__name__))
        vars(self).update(_defaults(type(self)) | attributes)


def _pack(attributes: dict[str, Any]) -> State:
    """Move what is private out of ``attributes``, into the fields of the format."""
    # What stays is parameters, public results, and what scikit-learn or the user set.
    state: State = {"format": FORMAT, "attributes": attributes}
    take = attributes.pop
    if "distributions" in attributes:
        state["distributions"] = pack_declaration(take("distributions"))
    if "_fitted" in attributes:
        state |= _pack_fitted(take("_fitted"), take("tree_", None))
    if "_marginals" in attributes:
        state["marginals"] = [
            pack_marginal(marginal) for marginal in take("_marginals")
        ]
    return state


def _unpack(state: State) -> dict[str, Any]:
    attributes = dict(state["attributes"])
    if "distributions" in state:
        attributes["distributions"] = unpack_distributions(state["distributions"])
    if state.keys() & {"model", "mixture", "field", "outcome"}:
        attributes["_fitted"], tree = _unpack_fitted(state)
        if tree is not None:
            attributes["tree_"] = tree
    if "marginals" in state:
        attributes["_marginals"] = tuple(map(unpack_marginal, state["marginals"]))
    return attributes


def _pack_fitted(fitted: Fitted, tree: Tree | None) -> State:
    model, (labels, optimism) = fitted.trained, fitted.categories
    state: State = {
        "held_out_error": fitted.held_out_error,
        "noise": fitted.noise and pack_noise(fitted.noise),
        "runs": fitted.runs and fitted.runs._asdict(),
        "caveats": list(map(_pack_caveat, fitted.caveats)),
        "fingerprint": fitted.fingerprint,
        "categories": [{"input": j, "labels": [*own]} for j, own in labels.items()],
        "rank_optimism": optimism,
        "inputs": fitted.original and pack_joint(fitted.model.distribution),
    }
    if fitted.thresholds is not None:
        columns = fitted.thresholds.T.copy()
        state["thresholds"] = dict(zip(_THRESHOLD_COLUMNS, columns, strict=True))
    if isinstance(model, Field):
        return state | {"field": pack_field(model)}
    if isinstance(model, Mixture):
        regimes = pack_regimes(fitted.regimes)
        return state | {"mixture": pack_mixture(model), "regimes": regimes}
    if isinstance(model, Outcome):
        regimes = pack_regimes(fitted.regimes)
        return state | {"outcome": pack_outcome(model), "regimes": regimes}
    return state | pack_box_sum(model.parts[0], tree)


def _unpack_fitted(state: State) -> tuple[Fitted, Tree | None]:
    model: Model
    regimes, tree, thresholds = Regimes(), None, None
    if "field" in state:
        model = unpack_field(state["field"])
    elif "mixture" in state:
        model = unpack_mixture(state["mixture"])
        regimes = unpack_regimes(state["regimes"])
    elif "outcome" in state:
        model = unpack_outcome(state["outcome"])
        regimes = unpack_regimes(state["regimes"])
    else:
        model, tree = unpack_box_sum(state)
    if "thresholds" in state:
        columns = [state["thresholds"][name] for name in _THRESHOLD_COLUMNS]
        thresholds = np.column_stack(columns)
    labels = {own["input"]: tuple(own["labels"]) for own in state["categories"]}
    fitted = Fitted(
        model=model,
        held_out_error=state["held_out_error"],
        noise=state["noise"] and unpack_noise(state["noise"]),
        regimes=regimes,
        thresholds=thresholds,
        categories=Categories(labels, state["rank_optimism"]),
        runs=state["runs"] and RunMap(**state["runs"]),
        fingerprint=state["fingerprint"],
        caveats=tuple(map(_unpack_caveat, state["caveats"])),
    )
    if state["inputs"]:
        fitted = fitted.under(unpack_joint(state["inputs"]))
    return fitted, tree


def _pack_caveat(caveat: Caveat) -> State:
    words = {"kind": caveat.kind, "message": caveat.message, "advice": caveat.advice}
    return words | {"limits": [*caveat.limits], "outputs": np.array(caveat._outputs)}


def _unpack_caveat(saved: State) -> Caveat:
    low, high = np.asarray(saved["outputs"]).tolist()
    limits = tuple(saved["limits"])
    return Caveat(saved["kind"], saved["message"], limits, saved["advice"], (low, high))


def _upgraded(state: State, class_name: str) -> State:
    """Return the state in the current format."""
    found = state.get("format") if isinstance(state, dict) else None
    if not isinstance(found, int) or found < 1:
        raise ValueError(
            f"Cannot load this {class_name}: its saved state has no valid format "
            "number. The file is damaged, or sktreepce did not write it."
        )
    if found > FORMAT:
        raise ValueError(
            f"This {class_name} was saved in format {found} by a newer sktreepce; the "
            f"installed one reads formats up to {FORMAT}. Upgrade sktreepce to load it."
        )
    for version in range(found, FORMAT):
        state = MIGRATIONS[version](state)
    return state


def _defaults(cls: type) -> dict[str, Any]:
    """Return the default parameters, for those added since a file was written."""
    # A user's subclass may leave some of its parent's parameters out of its own.
    return {
        name: parameter.default
        for parent in reversed(cls.__mro__)
        if issubclass(parent, SavingMixin)
        for name, parameter in inspect.signature(parent.__init__).parameters.items()
        if parameter.default is not parameter.empty
    }
