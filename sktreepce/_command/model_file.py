"""The file of ``analyse --save``: a skops archive, loaded only with trusted types."""

from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _public as library
from .._estimators.base import SurrogateEstimator, dismiss
from .._validation.data import feature_names
from .files import open_archive, read_bytes
from .fitting.findings import VERDICTS, Findings
from .study.study import Study
from .words import quoted

# The layout around the estimators, whose own states have their own format.
LAYOUT = 1
_MAX_MEGABYTES = 500
_TRUSTED = [
    f"sktreepce.{name}"
    for name in library.__all__
    if name.endswith(("Regressor", "Classifier"))
]


class Saved(NamedTuple):
    """Models of the same inputs, and the outputs of each.

    ``ranges`` holds the least and greatest value of each numeric input in the runs, and
    ``doubts`` a sentence for each model that was not found good.
    """

    models: list[Any]
    outputs: list[list[str]]
    units: dict[str, str]
    ranges: dict[str, list[float]]
    doubts: list[str]


def dump(study: Study, findings: list[Findings], without_runs: bool) -> bytes:
    """Return the file's content."""
    import skops.io

    kept = library.without_runs if without_runs else copy
    models = [kept(own.found.model) for own in findings]
    for model in models:
        # So that it checks the columns of a frame, if it is used from Python.
        model.feature_names_in_ = np.array(study.names, dtype=object)
        if not study.faults:
            # The user has said that what looks like a code is a result.
            dismiss(model, "failure_code")
    ranges = {
        name: [float(x.min()), float(x.max())]
        for j, (name, x) in enumerate(zip(study.names, study.codes.T, strict=True))
        if j not in study.categorical
    }
    doubts = [
        f"Asked if the surrogate of {own.title} can be trusted, its analysis said: "
        f"{VERDICTS[own.verdict]}."
        for own in findings
        if own.verdict != "good"
    ]
    saved = Saved(
        models, [own.job.names for own in findings], study.units, ranges, doubts
    )
    return bytes(skops.io.dumps({"layout": LAYOUT, **saved._asdict()}, compression=8))


def load(path: Path) -> Saved:
    """Read such a file, or one estimator that was saved with skops."""
    import skops.io

    data = read_bytes(path, _MAX_MEGABYTES)
    is_archive = data.startswith(b"PK\x03\x04")
    if not (
        is_archive and "schema.json" in open_archive(data, _MAX_MEGABYTES).namelist()
    ):
        raise ValueError(
            "this is not a model from 'sktreepce analyse --save', or from skops. "
            "Pickle and joblib files are never opened, since they can run any code."
        )
    try:
        foreign = set(skops.io.get_untrusted_types(data=data)) - set(_TRUSTED)
        content = None if foreign else skops.io.loads(data, trusted=_TRUSTED)
    # Damage can show as any error.
    except Exception as error:
        raise ValueError(f"this model cannot be loaded: {error}") from None
    if foreign:
        raise ValueError(
            f"loading it could run code, through {quoted(sorted(foreign), 3)}."
        )
    if isinstance(content, SurrogateEstimator):
        names = list(getattr(content, "output_names_", ["y"]))
        content = {"layout": LAYOUT, **Saved([content], [names], {}, {}, [])._asdict()}
    return _checked(content)


def _checked(content: Any) -> Saved:
    layout = content.get("layout") if isinstance(content, dict) else None
    if isinstance(layout, int) and layout > LAYOUT:
        raise ValueError(
            "this model was saved by a newer sktreepce. Upgrade to load it."
        )
    if layout == LAYOUT and content.keys() >= {*Saved._fields}:
        saved = Saved(*(content[key] for key in Saved._fields))
        are_fitted = all(
            isinstance(model, SurrogateEstimator) and hasattr(model, "caveats_")
            for model in saved.models
        )
        if are_fitted and len({*map(feature_names, saved.models)}) == 1:
            return saved
    raise ValueError("this file holds no fitted model of sktreepce.")
