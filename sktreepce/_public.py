"""The names that the package exports."""

from ._analysis.effects import main_effect
from ._analysis.indices import (
    group_indices,
    second_order_indices,
    shapley_effects,
    sobol_indices,
)
from ._analysis.intervals import sobol_intervals
from ._analysis.pick_freeze import pick_freeze_indices
from ._analysis.salib import to_salib
from ._analysis.sharing import without_runs
from ._analysis.tails import exceedance_probability, output_quantiles
from ._analysis.what_if import with_distributions
from ._calibration.calibrate import calibrate
from ._design.kfold import DesignKFold
from ._design.runs import initial_runs, suggest_runs
from ._estimators.classifier import RegimePCEClassifier
from ._estimators.field import FieldPCERegressor
from ._estimators.nataf import NatafTransformer
from ._estimators.pce import PCERegressor
from ._estimators.regime import RegimePCERegressor
from ._estimators.sse import SSERegressor
from ._estimators.tree_pce import TreePCERegressor
from ._estimators.tree_sum import TreePCESumRegressor
from ._export.code.export import export_code
from ._export.text import export_text
from ._runtime.naming import publish as _publish
from ._validation.input_distribution import InputDistribution

__all__ = [
    "DesignKFold",
    "FieldPCERegressor",
    "InputDistribution",
    "NatafTransformer",
    "PCERegressor",
    "RegimePCEClassifier",
    "RegimePCERegressor",
    "SSERegressor",
    "TreePCERegressor",
    "TreePCESumRegressor",
    "calibrate",
    "exceedance_probability",
    "export_code",
    "export_text",
    "group_indices",
    "initial_runs",
    "main_effect",
    "output_quantiles",
    "pick_freeze_indices",
    "second_order_indices",
    "shapley_effects",
    "sobol_indices",
    "sobol_intervals",
    "suggest_runs",
    "to_salib",
    "with_distributions",
    "without_runs",
]

# Saved models name their class by this path, so that private modules can move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        _publish(globals()[_name], "sktreepce")
del _name
