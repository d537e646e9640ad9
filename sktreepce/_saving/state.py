"""The versioned state that pickle, joblib, skops and ``copy`` store.

A state holds plain data and arrays under fixed field names, so that private classes can
change without breaking saved files. To change what a field means, or to add one that
loading needs, raise ``FORMAT``, add a migration and run ``tests/saved_models/make.py``.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._model.categories import Categories
from .._model.caveat import Caveat
from .._model.field import Field
from .._model.mixture import Mixture
from .._model.runs import RunMap
from . import migrations
from .declarations import pack_declaration, unpack_distributions
from .field import pack_field, unpack_field
from .marginals import pack_law, unpack_law
from .mixture import pack_mixture, pack_regimes, unpack_mixture, unpack_regimes
from .model import pack_model, pack_spread, unpack_model, unpack_spread
from .naming import PublicType

State = dict[str, Any]

FORMAT = 6
# Entry k returns, for a state in format k, the same model's state in format k + 1.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: migrations.from_format_1,
    2: migrations.from_format_2,
    3: migrations.from_format_3,
    4: migrations.from_format_4,
    5: migrations.from_format_5,
}

_ERRORS = ("held_out_error", "pure_error")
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
    if "_model" in attributes:
        if isinstance(model := take("_model"), Mixture):
            state["mixture"] = pack_mixture(model)
            state["regimes"] = pack_regimes(take("_regimes"))
        elif isinstance(model, Field):
            state["field"] = pack_field(model)
        else:
            state["model"] = pack_model(model, take("tree_", None))
            state["spread"] = (spread := take("_spread")) and pack_spread(spread)
        state |= {key: take(f"_{key}") for key in _ERRORS}
        state["runs"] = (runs := take("_runs")) and runs._asdict()
        state["caveats"] = list(map(_pack_caveat, take("_caveats")))
        state["fingerprint"] = take("_fingerprint")
        labels, optimism = take("_categories")
        pairs = [{"input": j, "labels": list(own)} for j, own in labels.items()]
        state["categories"], state["rank_optimism"] = pairs, optimism
        del attributes["_cache"]
    if "_thresholds" in attributes:
        columns = take("_thresholds").T.copy()
        state["thresholds"] = dict(zip(_THRESHOLD_COLUMNS, columns, strict=True))
    if "_marginals" in attributes:
        state["marginals"] = [pack_law(marginal) for marginal in take("_marginals")]
    return state


def _unpack(state: State) -> dict[str, Any]:
    attributes = dict(state["attributes"])
    if "distributions" in state:
        attributes["distributions"] = unpack_distributions(state["distributions"])
    if "model" in state:
        attributes["_model"], tree = unpack_model(state["model"])
        attributes["_spread"] = state["spread"] and unpack_spread(state["spread"])
        if tree is not None:
            attributes["tree_"] = tree
    if "mixture" in state:
        attributes["_model"] = unpack_mixture(state["mixture"])
        attributes["_regimes"] = unpack_regimes(state["regimes"])
    if "field" in state:
        attributes["_model"] = unpack_field(state["field"])
    if "_model" in attributes:
        attributes.update(_fingerprint=state["fingerprint"], _cache={})
        attributes |= {f"_{key}": state[key] for key in _ERRORS}
        attributes["_runs"] = state["runs"] and RunMap(**state["runs"])
        labels = {own["input"]: tuple(own["labels"]) for own in state["categories"]}
        attributes["_categories"] = Categories(labels, state["rank_optimism"])
        attributes["_caveats"] = list(map(_unpack_caveat, state["caveats"]))
    if "thresholds" in state:
        columns = [state["thresholds"][name] for name in _THRESHOLD_COLUMNS]
        attributes["_thresholds"] = np.column_stack(columns)
    if "marginals" in state:
        attributes["_marginals"] = tuple(map(unpack_law, state["marginals"]))
    return attributes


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
