"""Plots of fitted models, in the style of scikit-learn's displays.

Drawing needs matplotlib; importing this module does not.
"""

from ._boundary import BoundaryDisplay
from ._curves import CurveDisplay
from ._distribution import OutputDistributionDisplay
from ._effects import MainEffectDisplay
from ._field import IndexMapDisplay, PointwiseIndicesDisplay
from ._indices import SobolIndicesDisplay, TreePCEIndicesDisplay
from ._observations import ObservationsDisplay
from ._parallel_coordinates import ParallelCoordinatesDisplay
from ._partition import PartitionDisplay
from ._posterior import PosteriorDisplay
from ._prediction import PredictionDisplay
from ._shares import InteractionDisplay, ShapleyDisplay
from ._thresholds import ThresholdsDisplay
from ._tree import TreeDisplay
from ._tse_path import TSEPathDisplay

__all__ = [
    "BoundaryDisplay",
    "CurveDisplay",
    "IndexMapDisplay",
    "InteractionDisplay",
    "MainEffectDisplay",
    "ObservationsDisplay",
    "OutputDistributionDisplay",
    "ParallelCoordinatesDisplay",
    "PartitionDisplay",
    "PointwiseIndicesDisplay",
    "PosteriorDisplay",
    "PredictionDisplay",
    "ShapleyDisplay",
    "SobolIndicesDisplay",
    "TSEPathDisplay",
    "ThresholdsDisplay",
    "TreeDisplay",
    "TreePCEIndicesDisplay",
]
