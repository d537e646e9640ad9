"""The saved form of a field. Its box models are saved as one, to share their bases."""

from itertools import islice
from typing import Any

from .._model.box_sum import BoxSum
from .._model.field import Decoder, Field, OutputErrors
from .._model.mixture import Expert, Mixture
from .._model.network import Committee, Network
from .marginals import pack_law, unpack_law
from .mixture import pack_mixture, unpack_mixture
from .model import Saved, pack_model, pack_spread, unpack_model, unpack_spread


def pack_field(field: Field) -> Saved:
    """Describe a field."""
    models = [model for model in field.models if isinstance(model, BoxSum)]
    expansions = tuple(e for model in models for e in model.expansions)
    boxes = BoxSum((), expansions, 0.0, 1.0)
    return {
        "laws": [pack_law(law) for law in field.laws],
        "boxes": pack_model(boxes, None) if models else None,
        "components": [_pack_component(c) for c in field.components],
        "committee": field.committee and _pack_committee(field.committee),
        "decoder": field.decoder._asdict(),
        "errors": field.errors._asdict(),
    }


def unpack_field(saved: Saved) -> Field:
    """Rebuild what `pack_field` described."""
    laws = tuple(map(unpack_law, saved["laws"]))
    boxes = iter(unpack_model(saved["boxes"])[0].expansions if saved["boxes"] else ())

    def component(own: Saved) -> Expert | Mixture:
        if "mixture" in own:
            return unpack_mixture(own["mixture"])
        expansions = tuple(islice(boxes, own["n_expansions"]))
        model = BoxSum(laws, expansions, own["offset"], own["scale"])
        return Expert(model, unpack_spread(own["spread"]))

    committee = None
    if own := saved["committee"]:
        networks = tuple(Network(**network) for network in own["networks"])
        committee = Committee(laws, own["centre"], own["spread"], networks)
    components = tuple(map(component, saved["components"]))
    decoder, errors = Decoder(**saved["decoder"]), OutputErrors(**saved["errors"])
    return Field(laws, components, committee, decoder, errors)


def _pack_component(component: Expert | Mixture) -> Saved:
    if isinstance(component, Mixture):
        return {"mixture": pack_mixture(component)}
    return {
        "n_expansions": len(component.model.expansions),
        "offset": float(component.model.offset),
        "scale": float(component.model.scale),
        "spread": pack_spread(component.spread),
    }


def _pack_committee(committee: Committee) -> dict[str, Any]:
    networks = [network._asdict() for network in committee.networks]
    return {
        "centre": committee.centre,
        "spread": committee.spread,
        "networks": networks,
    }
