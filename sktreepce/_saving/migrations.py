"""Turn the saved state of each earlier format into that of the next."""

from typing import Any

import numpy as np


def from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no ramps, and of the training data it kept only the dependence."""
    if "model" not in state:
        return state
    model, dependence = dict(state["model"]), state["dependence"]
    if "tree" in model:
        sharp = np.column_stack([model["tree"]["threshold"]] * 2)
        model["tree"] = model["tree"] | {"ramp": sharp}
    # The finding was stored with its explanation, which is now added on reading.
    finding = dependence and dependence.rpartition(", but Sobol' indices")[0]
    return state | {
        "model": model,
        "dependence": finding,
        "caveats": [],
        "fingerprint": None,
    }


def from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 lacked only the regime models."""
    return state


def from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """Format 3 had error bars for sums and regimes alone, blind to gaps and levels.

    It kept no held-out error, and no map of the runs.
    """

    def spread(owner: dict[str, Any]) -> dict[str, Any] | None:
        if "contrasts" not in owner:
            return None
        kept = {key: owner[key] for key in ("contrasts", "variance_floor")}
        return kept | {"gaps": np.empty((0, 3)), "levels": [], "on_levels": 1.0}

    if "mixture" in state:
        parts = [c | {"spread": spread(c)} for c in state["mixture"]["components"]]
        state = state | {"mixture": state["mixture"] | {"components": parts}}
    unknown = {"held_out_error": None, "pure_error": 0.0, "blind_spots": None}
    return state | unknown | {"spread": spread(state), "runs": None}


def from_format_4(state: dict[str, Any]) -> dict[str, Any]:
    """Format 4 had no categories, and no fields."""
    return state | {"categories": [], "rank_optimism": 1.0}


def from_format_5(state: dict[str, Any]) -> dict[str, Any]:
    """Format 5 kept its caveats as sentences, and its floors as plain bounds."""
    if "caveats" not in state:
        return state
    results = ["indices", "probabilities"]
    found = []
    for text in state["caveats"]:
        if text.startswith("The runs leave much"):
            found.append(("unvisited_mass", text, results))
        else:
            is_one_at_a_time = text.startswith("The runs move one input")
            kind = "one_at_a_time" if is_one_at_a_time else "failure_code"
            found.append((kind, text, ["predictions", *results]))
    if text := state["blind_spots"]:
        found.append(("few_levels", text, ["errors", "probabilities"]))
    if text := state["dependence"]:
        text += ", but indices and probabilities assume independence."
        found.append(("dependent_inputs", text, results))
    rest = {"advice": "", "outputs": [-np.inf, np.inf]}
    keys = ("kind", "message", "limits")
    caveats = [dict(zip(keys, own, strict=True)) | rest for own in found]
    if "mixture" in state:
        state = state | {"mixture": _with_plateaus(state["mixture"])}
    if "field" in state:
        parts = [
            {"mixture": _with_plateaus(own["mixture"])} if "mixture" in own else own
            for own in state["field"]["components"]
        ]
        state = state | {"field": state["field"] | {"components": parts}}
    return state | {"caveats": caveats}


def from_format_6(state: dict[str, Any]) -> dict[str, Any]:
    """Format 6 had independent inputs, with the marginals of the fit."""
    return state | {"inputs": None}


def from_format_7(state: dict[str, Any]) -> dict[str, Any]:
    """Format 7 had no radial process, and no correlation between a field's errors.

    That of errors in proportion to the components stands in for it.
    """

    def calibrated(owner: dict[str, Any]) -> dict[str, Any]:
        if "mixture" not in owner:
            return owner
        return owner | {"mixture": owner["mixture"] | {"calibration": 1.0}}

    if field := state.get("field"):
        parts = list(map(calibrated, field["components"]))
        scales = [[own.get("mixture", own)["scale"]] for own in parts]
        modes = np.asarray(field["decoder"]["loadings"]) * scales
        modes /= np.linalg.norm(modes, axis=0) + 1e-300
        errors = field["errors"] | {"modes": modes}
        added = {"components": parts, "errors": errors, "processes": []}
        state = state | {"field": field | added}
    return calibrated(state)


def from_format_8(state: dict[str, Any]) -> dict[str, Any]:
    """Format 8 kept of the noise only what averaging the replicates had taken out."""
    if not (share := state.get("pure_error")):
        return state | {"noise": None}
    scale = (
        state["mixture"]["scale"]
        if "mixture" in state
        else state["model"]["sum"]["scale"]
    )
    noise = {"size": scale * np.sqrt(share), "shape": None, "in_bars": 0.0}
    noise["in_fit"] = np.inf
    return state | {
        "noise": noise | {"least_share": 1.0, "error": 0.0, "is_repeated": True}
    }


def _with_plateaus(mixture: dict[str, Any]) -> dict[str, Any]:
    """Keep the predictions, but let probabilities ignore what rounding has left."""
    rest = {"onset": 1e-6 * mixture["scale"], "snap": 0.0, "edge": None}
    plateaus = [
        {"value": float(value), "sign": sign} | rest
        for value, sign in zip(mixture["bounds"], (1.0, -1.0), strict=True)
        if np.isfinite(value)
    ]
    return mixture | {"plateaus": plateaus}
