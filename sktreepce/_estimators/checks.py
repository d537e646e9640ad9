"""Check the model that is handed to a function of this package."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .base import SurrogateRegressor
from .field import FieldPCERegressor


def refuse_field(model: Any, subject: str) -> None:
    """Refuse a field, on behalf of something that needs one output."""
    if isinstance(model, FieldPCERegressor):
        raise TypeError(
            f"{subject} needs a model of one output, and a FieldPCERegressor has "
            "many. Fit a RegimePCERegressor to the one that matters, such as the "
            "peak y.max(axis=1)."
        )


def check_model(model: Any) -> None:
    """Refuse anything but a fitted estimator of ours, and say what to pass."""
    if isinstance(model, SurrogateRegressor):
        check_is_fitted(model)
        return
    advice = ""
    if isinstance(model, type):
        advice = " Pass a fitted instance, not the class."
    elif isinstance(model, Pipeline):
        advice = (
            " Pass its last step, pipeline[-1]; the indices are then those of the "
            "transformed columns."
        )
    elif hasattr(model, "refit"):
        advice = " Pass search.best_estimator_."
    elif hasattr(model, "estimators_"):
        advice = " If it wraps several of ours, pass each of its estimators_."
    raise TypeError(
        "model must be a fitted sktreepce regressor, such as TreePCERegressor; got "
        f"{type(model).__name__}.{advice}"
    )
