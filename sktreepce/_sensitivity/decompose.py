"""Choose between exact and sampled indices."""

from .._model.field import Field
from .._model.interface import Model
from .field import field_shares
from .sampled import SampledShares
from .shares import Decomposition, ExactShares


def decompose(model: Model) -> Decomposition:
    """Share out a model's variance, exactly for boxes of independent inputs."""
    if isinstance(model, Field):
        return field_shares(model)
    if model.distribution.is_independent and model.box_sums:
        return ExactShares(*model.box_sums)
    return SampledShares(model)
