"""Check the model that is handed to a function of this package."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .base import SurrogateRegressor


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
