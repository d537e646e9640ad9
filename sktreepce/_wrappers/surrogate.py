"""A fitted estimator of ours, with whatever the user has wrapped it in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.caveats import renamed
from .._distributions.problems import problem_names
from .._estimators.base import SurrogateEstimator
from .._estimators.field import FieldPCERegressor
from .._fitted import Fitted
from .._model.categories import Labels
from .._model.interface import Function
from .._results.indices import SobolIndices
from .._sensitivity.sampled import SampledShares
from .._sensitivity.shares import Decomposition
from .._validation.data import (
    check_classes,
    check_inputs,
    check_output,
    check_outputs,
    declaration,
    feature_names,
    outcome_values,
)
from .._validation.parameters import check_finite
from .columns import Columns, Step, TransformedColumns, transform
from .output import Output, Restored


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The ``estimator``, the ``steps`` before it, and the transform of its ``output``.

    Its `function` and `decomposition` take the estimator's inputs, and give the user's
    output. `columns` maps those inputs to the user's.
    """

    estimator: Any
    steps: tuple[Step, ...]
    output: Output

    @property
    def fitted(self) -> Fitted:
        """What the estimator's fit left. The layers above read it only through here."""
        return cast(Fitted, self.estimator._fitted)

    @cached_property
    def columns(self) -> Columns:
        """Raises an error that names the step, if they cannot be traced back."""
        own = feature_names(self.estimator)
        if not self.steps:
            return Columns(own)
        seen = [step for _, step in self.steps if hasattr(step, "n_features_in_")]
        first = seen[0] if seen else self.estimator
        marginals = self.fitted.trained.marginals
        columns = TransformedColumns(self.steps, feature_names(first), marginals)
        is_named = problem_names(declaration(self.estimator)) is not None
        if is_named and not hasattr(first, "feature_names_in_"):
            given = dict(zip(columns.sources.tolist(), own, strict=True))
            columns.names = tuple(given.get(*pair) for pair in enumerate(columns.names))
        return columns

    @property
    def names(self) -> tuple[str, ...]:
        """The user's inputs."""
        return self.columns.names

    @property
    def labels(self) -> Labels:
        """The labels of the categories by rank, under the user's column numbers."""
        own = self.fitted.categories.labels
        return {int(self.columns.sources[j]): labels for j, labels in own.items()}

    @property
    def classes(self) -> np.ndarray | None:
        """The two outcomes, if it is a classifier."""
        return getattr(self.estimator, "classes_", None)

    def position(self, column: int) -> int | None:
        """Return the estimator's number for one of the user's inputs, if it has it."""
        found = np.flatnonzero(self.columns.sources == column)
        return int(found[0]) if len(found) else None

    def transform(self, X: Any) -> Any:
        """Return the table that the estimator gets, given the user's."""
        return transform(self.steps, X)

    def inputs(self, X: Any) -> np.ndarray:
        """Return that table as the model reads it: checked, with ranks for labels."""
        return check_inputs(self.estimator, self.transform(X), reset=False)

    def outputs(self, X: np.ndarray, y: Any) -> np.ndarray:
        """Return the user's outputs for such inputs as the estimator gets them."""
        if isinstance(self.estimator, FieldPCERegressor):
            return check_outputs(self.estimator, X, y)[0]
        if (classes := self.classes) is not None:
            given, values = check_classes(self.estimator, X, y)
            if not np.array_equal(given, classes):
                raise ValueError(
                    f"y has the outcomes {given}, but the model {classes}."
                )
            return values
        return np.asarray(self.output.forward(check_output(self.estimator, X, y)))

    @cached_property
    def function(self) -> Function:
        """The fitted model, in the user's output units."""
        model = self.fitted.model
        return Restored(model, self.output) if self.output.transformers else model

    @cached_property
    def decomposition(self) -> Decomposition:
        """The shares of its variance. A change of units leaves them exact."""
        if self.output.slope is None:
            return SampledShares(self.function)
        return self.fitted.decomposition

    def caveat(self, sampling_error: float = 0.0) -> str | None:
        """Return what a reader of the indices has to be told, if anything."""
        return self.in_own_names(self.fitted.index_warning(sampling_error))

    def in_own_names(self, text: str | None) -> str | None:
        """Put the user's names in a message of the estimator."""
        if not (text and self.steps):
            return text
        names = [self.names[j] for j in self.columns.sources]
        return renamed(text, feature_names(self.estimator), names)

    def indices(self) -> SobolIndices:
        """Return the moments and the indices, without a warning."""
        columns, slope = self.columns, self.output.slope
        if slope is None:
            found = SobolIndices._of(
                self.decomposition, self.function, self.names, self.caveat
            )
        else:
            found = self.fitted.indices(feature_names(self.estimator))
            mean = float(self.output.restore(found.mean))
            found = replace(found, mean=mean, variance=slope * slope * found.variance)
        return replace(
            found,
            first_order=columns.spread(found.first_order),
            total_order=columns.spread(found.total_order),
            feature_names=self.names,
            _caveat=self.caveat(found.sampling_error),
        )


def unwrap(
    model: Any,
    kind: type | tuple[type, ...] = SurrogateEstimator,
    description: str = "sktreepce estimator, such as TreePCERegressor",
    instead: str = "",
) -> Surrogate:
    """Find a fitted estimator of some kind, or say what to pass ``instead``."""
    *wrappers, estimator = layers(model)
    if not isinstance(estimator, kind):
        got = type(estimator).__name__ + (" in a wrapper" if wrappers else "")
        if isinstance(estimator, type):
            instead = "Pass a fitted instance, not the class."
        elif hasattr(estimator, "estimators_"):
            instead = "If it wraps several of ours, pass each of its estimators_."
        elif not isinstance(estimator, SurrogateEstimator):
            instead = ""
        raise TypeError(
            f"Expected a fitted {description}; got {got}. {instead}".strip()
        )
    check_is_fitted(estimator)
    steps = [
        s for w in wrappers if isinstance(w, Pipeline) for s in _flat(w.steps[:-1])
    ]
    transformers = [
        w.transformer_ for w in wrappers if isinstance(w, TransformedTargetRegressor)
    ]
    if transformers and isinstance(estimator, FieldPCERegressor):
        raise TypeError(
            "A field's indices weigh its outputs in their own units, which "
            "TransformedTargetRegressor hides. Pass its regressor_ for those of the "
            "transformed outputs, or fit FieldPCERegressor(scale_outputs=True) alone."
        )
    fitted = cast(SurrogateEstimator, estimator)._fitted.model
    output = Output(transformers, fitted.offset, fitted.scale)
    return Surrogate(estimator, tuple(steps), output)


def layers(model: Any) -> Iterator[Any]:
    """Yield a model, then what it wraps, and so on."""
    yield model
    if isinstance(model, Pipeline):
        yield from layers(model.steps[-1][1])
    elif isinstance(model, FrozenEstimator):
        yield from layers(model.estimator)
    elif isinstance(model, TransformedTargetRegressor):
        check_is_fitted(model)
        yield from layers(model.regressor_)
    elif hasattr(model, "best_estimator_"):
        yield from layers(model.best_estimator_)
    elif hasattr(model, "refit") and hasattr(model, "estimator"):
        cause = "is not fitted" if model.refit else "was made with refit=False"
        raise TypeError(
            f"This {type(model).__name__} has no best_estimator_, since it {cause}."
        )


def refuse_field(model: Any, subject: str) -> None:
    """Refuse a field, wrapped or not, on behalf of something that needs one output."""
    if any(isinstance(layer, FieldPCERegressor) for layer in layers(model)):
        raise TypeError(
            f"{subject} needs a model of one output, and a FieldPCERegressor has "
            "many. Fit a RegimePCERegressor to the one that matters, such as the "
            "peak y.max(axis=1)."
        )


def check_threshold(surrogate: Surrogate, threshold: Any) -> float:
    """Return a finite threshold, which for a classifier parts its two outcomes."""
    if surrogate.classes is None:
        return check_finite("threshold", threshold)
    low, high = outcome_values(surrogate.classes).tolist()
    if threshold is None:
        return low / 2 + high / 2
    if not low < (value := check_finite("threshold", threshold)) < high:
        raise ValueError(
            f"A classifier's threshold must lie between its outcomes, which count as "
            f"{low:g} and {high:g}; got {value:g}. It may also be left out."
        )
    return value


def _flat(steps: list[Step]) -> Iterator[Step]:
    for name, step in steps:
        if isinstance(step, Pipeline):
            yield from _flat(step.steps)
        elif step is not None and step != "passthrough":
            yield name, step
