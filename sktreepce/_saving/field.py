"""The saved form of a field. Its box models are saved as one, to share their bases."""

from itertools import islice
from typing import Any

from .._distributions.joint import JointDistribution
from .._model.box_sum import BoxSum
from .._model.field import Decoder, Field, OutputErrors
from .._model.interface import Model
from .._model.mixture import Mixture
from .._model.network import Committee, Network
from .marginals import pack_distribution, unpack_distribution
from .mixture import pack_mixture, unpack_mixture
from .model import Saved, pack_error_bars, pack_model, unpack_error_bars, unpack_model
from .process import pack_process, unpack_process


def pack_field(field: Field) -> Saved:
    """Describe a field."""
    models = [model for model in field.components if isinstance(model, BoxSum)]
    expansions = tuple(e for model in models for e in model.expansions)
    boxes = BoxSum(JointDistribution(()), expansions, 0.0, 1.0)
    return {
        "laws": pack_distribution(field.distribution),
        "boxes": pack_model(boxes, None) if models else None,
        "components": [_pack_component(c) for c in field.components],
        "committee": field.committee and _pack_committee(field.committee),
        "decoder": field.decoder._asdict(),
        "errors": field.errors._asdict(),
        "processes": [
            pack_process(own) | {"component": k} for k, own in field.processes
        ],
    }


def unpack_field(saved: Saved) -> Field:
    """Rebuild what `pack_field` described."""
    distribution = unpack_distribution(saved["laws"])
    boxes = iter(unpack_model(saved["boxes"])[0].expansions if saved["boxes"] else ())

    def component(own: Saved) -> Model:
        if "mixture" in own:
            return unpack_mixture(own["mixture"])
        expansions = tuple(islice(boxes, own["n_expansions"]))
        bars = unpack_error_bars(own["spread"])
        return BoxSum(distribution, expansions, own["offset"], own["scale"], bars)

    committee = None
    if own := saved["committee"]:
        networks = tuple(Network(**network) for network in own["networks"])
        committee = Committee(
            distribution.marginals, own["centre"], own["spread"], networks
        )
    components = tuple(map(component, saved["components"]))
    decoder, errors = Decoder(**saved["decoder"]), OutputErrors(**saved["errors"])
    processes = tuple((p["component"], unpack_process(p)) for p in saved["processes"])
    return Field(distribution, components, committee, decoder, errors, processes)


def _pack_component(component: Model) -> Saved:
    if isinstance(component, Mixture):
        return {"mixture": pack_mixture(component)}
    (model,) = component.parts
    return {
        "n_expansions": len(model.expansions),
        "offset": float(model.offset),
        "scale": float(model.scale),
        "spread": model.error_bars and pack_error_bars(model.error_bars),
    }


def _pack_committee(committee: Committee) -> dict[str, Any]:
    networks = [network._asdict() for network in committee.networks]
    return {
        "centre": committee.centre,
        "spread": committee.spread,
        "networks": networks,
    }
