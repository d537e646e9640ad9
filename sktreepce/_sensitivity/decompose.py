"""Choose between exact and sampled indices."""

from .._model.field import Field
from .._model.interface import Model
from .field import field_shares
from .sampled import SampledShares
from .shares import Decomposition, ExactShares


def decompose(model: Model) -> Decomposition:
    """Share out a model's variance, exactly if it has a form as boxes."""
    if isinstance(model, Field):
        return field_shares(model)
    return ExactShares(*model.box_sums) if model.box_sums else SampledShares(model)
