"""The findings as JSON."""

import json
import math
from typing import Any

import numpy as np

from ... import __version__
from ..fitting.findings import Findings
from ..fitting.tails import Failure
from ..study.dependence import describe
from ..study.study import Study


def as_json(study: Study, findings: list[Findings]) -> bytes:
    """Return the whole document."""
    document = {
        "sktreepce": __version__,
        "source": study.title,
        "n_runs": int(study.done.sum()),
        "n_skipped": int((~study.done).sum()),
        "skipped_lines": study.source.lines[~study.done],
        "inputs": study.names,
        "left_out": study.left_out,
        "units": study.units,
        "notes": study.notes,
        "warnings": study.faults,
        "dependence": list(describe(study)),
    }
    if findings[0].is_field:
        document |= {"field": _model(findings[0]), "outputs": _points(findings[0])}
    else:
        document["outputs"] = {own.job.names[0]: _one_output(own) for own in findings}
    return dumped(document)


def dumped(document: dict[str, Any]) -> bytes:
    """Write a document that may hold arrays, with null for what is not finite."""
    text = json.dumps(_plain(document), ensure_ascii=False, allow_nan=False, indent=2)
    return f"{text}\n".encode()


def _by_input(findings: Findings, values: Any) -> dict[str, Any]:
    return dict(zip(findings.study.names, values, strict=True))


def _model(findings: Findings) -> dict[str, Any]:
    own, indices = findings.validation, findings.found.indices
    crashes = findings.found.crashes
    first, total, *_ = intervals = np.stack([own.low, own.high], axis=-1)
    shapley = {
        "shapley": _by_input(findings, findings.found.shares.values[-1]),
        "shapley_interval": _by_input(findings, intervals[-1]),
    }
    return {
        "model": type(findings.job.model).__name__,
        "verdict": findings.verdict,
        "r2": 1 - own.error,
        "n_folds": own.n_folds,
        "error_bar_coverage": own.coverage,
        **({"brier": findings.brier} if findings.is_binary else {}),
        "noise": _noise(findings),
        "crashes": crashes and {"rule": crashes.rule, "share": crashes.share},
        **(shapley if findings.found.is_dependent else {}),
        "first_order": _by_input(findings, indices.first_order),
        "total_order": _by_input(findings, indices.total_order),
        "first_order_interval": _by_input(findings, first),
        "total_order_interval": _by_input(findings, total),
        "sampling_error": findings.found.shares.error,
        "interactions": [
            {"inputs": [one, other], "second_order": share}
            for one, other, share in findings.pairs
        ],
        "caveats": [str(caveat) for caveat in findings.caveats],
        "caveat_kinds": [caveat.kind for caveat in findings.caveats],
    }


def _noise(findings: Findings) -> dict[str, Any] | None:
    if not (noise := findings.noise):
        return None
    scatter = findings.found.scatter
    return {
        "share": noise.share,
        "r2_of_mean": 1 - noise.misfit,
        "from_replicates": noise.is_repeated,
        "std": scatter and scatter.size,
        "drivers": scatter and _by_input(findings, scatter.drivers),
    }


def _one_output(findings: Findings) -> dict[str, Any]:
    indices, structure = findings.found.indices, findings.found.structure
    return _model(findings) | {
        "rmse": findings.rmse[0],
        "mean": indices.mean,
        "variance": indices.variance,
        "thresholds": [threshold._asdict() for threshold in structure.thresholds],
        "regimes": [regime._asdict() for regime in structure.regimes],
        "exceedance": [_exceedance(findings, own) for own in findings.failures],
        "quantiles": [own._asdict() for own in findings.found.tails.quantiles],
    }


def _exceedance(findings: Findings, failure: Failure) -> dict[str, Any]:
    found = failure.found
    return {
        "threshold": found.threshold,
        "tail": found.tail,
        "probability": found.probability,
        "interval": list(found.interval),
        "includes_noise": found.includes_noise,
        "crash_bounds": failure.bounds,
        "verdict": failure.verdict,
        "n_runs_beyond": failure.n_beyond,
        "needs_runs": failure.needs_runs,
        "shapley": _by_input(findings, found.shapley),
        "first_order": _by_input(findings, found.first_order),
        "total_order": _by_input(findings, found.total_order),
        "caveats": [str(caveat) for caveat in failure.caveats],
        "caveat_kinds": [caveat.kind for caveat in failure.caveats],
    }


def _points(findings: Findings) -> dict[str, Any]:
    indices = findings.found.pointwise
    assert indices is not None
    return {
        name: {
            "r2": 1 - findings.errors[k],
            "rmse": findings.rmse[k],
            "mean": indices.mean[k],
            "variance": indices.variance[k],
            "first_order": _by_input(findings, indices.first_order[k]),
            "total_order": _by_input(findings, indices.total_order[k]),
            "sampling_error": indices.sampling_errors[k],
        }
        for k, name in enumerate(findings.job.names)
    }


def _plain(value: Any) -> Any:
    """Return built-in types, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
