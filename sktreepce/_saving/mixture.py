"""The saved form of a regime model, and of a classifier."""

import numpy as np

from .._model.boundary import Axes, Boundary, Formula, Profile
from .._model.box_sum import BoxSum
from .._model.link import Link
from .._model.mixture import Branch, Expert, Mixture, Path, Regimes
from .._model.outcome import Outcome, Union
from .._model.plateau import Plateau
from .marginals import pack_distribution, unpack_distribution
from .model import Saved, pack_box_sum, unpack_box_sum
from .process import pack_process, unpack_process

_AXES = ("inputs", "is_log", "center", "spread", "low", "high")
_LINK = ("power", "origin", "unit", "low", "high")
_PLATEAU = ("value", "sign", "onset", "snap")
_OUTCOME = ("low", "high", "offset", "scale")
_CENSUS = ("n_runs", "means", "jumps")


def pack_mixture(model: Mixture) -> Saved:
    """Describe a model."""
    return {
        "laws": pack_distribution(model.distribution),
        "gates": list(map(_pack_boundary, model.gates)),
        "components": [
            _pack_expert(expert) | {"path": _pack_path(path), "weight": float(weight)}
            for expert, path, weight in model.branches
        ],
        "plateaus": list(map(_pack_plateau, model.plateaus)),
        "calibration": model.calibration,
        "offset": float(model.offset),
        "scale": float(model.scale),
    }


def unpack_mixture(saved: Saved) -> Mixture:
    """Rebuild what `pack_mixture` described."""
    return Mixture(
        distribution=unpack_distribution(saved["laws"]),
        gates=tuple(map(_unpack_boundary, saved["gates"])),
        branches=tuple(
            Branch(_unpack_expert(c), _unpack_path(c["path"]), c["weight"])
            for c in saved["components"]
        ),
        plateaus=tuple(map(_unpack_plateau, saved["plateaus"])),
        calibration=saved["calibration"],
        offset=saved["offset"],
        scale=saved["scale"],
    )


def pack_outcome(model: Outcome) -> Saved:
    """Describe the model of an output with two values."""
    unions = [
        union._asdict() | {"faces": list(map(_pack_boundary, union.faces))}
        for union in model.unions
    ]
    numbers = {key: float(getattr(model, key)) for key in _OUTCOME}
    return numbers | {"laws": pack_distribution(model.distribution), "unions": unions}


def unpack_outcome(saved: Saved) -> Outcome:
    """Rebuild what `pack_outcome` described."""
    unions = tuple(
        Union(
            tuple(map(_unpack_boundary, own["faces"])),
            own["leak"],
            own["is_high"],
            own["weight"],
        )
        for own in saved["unions"]
    )
    return Outcome(
        unpack_distribution(saved["laws"]), unions, *(saved[key] for key in _OUTCOME)
    )


def pack_regimes(regimes: Regimes) -> Saved:
    """Describe what the user is told of the regimes."""
    return {key: getattr(regimes, key) for key in _CENSUS} | {
        "scores": [_pack_formula(formula) for formula in regimes.formulas],
        "paths": [_pack_path(path) for path in regimes.paths],
    }


def unpack_regimes(saved: Saved) -> Regimes:
    """Rebuild what `pack_regimes` described."""
    return Regimes(
        formulas=tuple(map(_unpack_formula, saved["scores"])),
        paths=tuple(map(_unpack_path, saved["paths"])),
        **{key: np.asarray(saved[key]) for key in _CENSUS},
    )


def _pack_boundary(boundary: Boundary) -> Saved:
    uncertainty = {"covariance": boundary.covariance, "noise": float(boundary.noise)}
    return _pack_formula(boundary.formula) | uncertainty


def _unpack_boundary(saved: Saved) -> Boundary:
    covariance = np.asarray(saved["covariance"])
    return Boundary(_unpack_formula(saved), covariance, saved["noise"])


def _pack_plateau(plateau: Plateau) -> Saved:
    numbers = {key: float(getattr(plateau, key)) for key in _PLATEAU}
    return numbers | {"edge": plateau.edge and _pack_boundary(plateau.edge)}


def _unpack_plateau(saved: Saved) -> Plateau:
    edge = saved["edge"] and _unpack_boundary(saved["edge"])
    return Plateau(**{key: saved[key] for key in _PLATEAU}, edge=edge)


def _pack_path(path: Path) -> np.ndarray:
    return np.array(path, dtype=np.int32).reshape(-1, 2)


def _unpack_path(saved: np.ndarray) -> Path:
    return tuple((k, bool(is_above)) for k, is_above in saved.tolist())


def _pack_expert(expert: Expert) -> Saved:
    model = expert.model
    saved = (
        pack_box_sum(model)
        if isinstance(model, BoxSum)
        else {"process": pack_process(model)}
    )
    return saved | {
        "link": np.array([getattr(expert.link, key) for key in _LINK]),
        "scores": [_pack_input(formula) for formula in expert.formulas],
    }


def _unpack_expert(saved: Saved) -> Expert:
    return Expert(
        unpack_process(own)
        if (own := saved.get("process"))
        else unpack_box_sum(saved)[0],
        Link(**dict(zip(_LINK, saved["link"].tolist(), strict=True))),
        tuple(map(_unpack_input, saved["scores"])),
    )


def _pack_input(given: Formula | Profile) -> Saved:
    if isinstance(given, Formula):
        return _pack_formula(given)
    phase = {"start": float(given.start), "rate": float(given.rate)}
    return _pack_formula(given.formula) | phase | {"series": given.coef}


def _unpack_input(saved: Saved) -> Formula | Profile:
    formula = _unpack_formula(saved)
    if "series" not in saved:
        return formula
    return Profile(formula, saved["start"], saved["rate"], np.asarray(saved["series"]))


def _pack_formula(formula: Formula) -> Saved:
    axes = {key: getattr(formula.axes, key) for key in _AXES}
    return axes | {"powers": formula.powers, "coef": formula.coef}


def _unpack_formula(saved: Saved) -> Formula:
    axes = Axes(**{key: np.asarray(saved[key]) for key in _AXES})
    return Formula(axes, np.asarray(saved["powers"]), np.asarray(saved["coef"]))
