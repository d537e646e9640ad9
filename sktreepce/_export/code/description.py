"""Describe whole models: their inputs, their outputs, and what a reader has to know."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from textwrap import wrap

import numpy as np

from ... import __version__
from ..._model.caveat import ERRORS, PREDICTIONS
from ..._model.field import Field
from ..._model.outcome import Outcome
from ..._wrappers.surrogate import Surrogate
from .parts import Parts
from .program import Program, number
from .steps import input_value, output_value

# Budget: the points of the self-test, and the outputs that it reads at each.
_N_POINTS, _N_CHECKED = 6, 8
# Rounding: the self-test's tolerance, over an output's spread and over its size.
_OF_SPREAD, _OF_SIZE = 1e-7, 1e-12


@dataclass(frozen=True)
class Subject:
    """Models of the same inputs, the names of each one's outputs, and more of a study.

    ``ranges`` are the exact ones of the runs, and ``remarks`` any further warnings.
    """

    models: Sequence[Surrogate]
    outputs: Sequence[Sequence[str]]
    inputs: Sequence[str]
    units: Mapping[str, str] = field(default_factory=dict)
    ranges: Mapping[str, Sequence[float]] = field(default_factory=dict)
    remarks: Sequence[str] = ()


class Description:
    """A program with the functions ``evaluate``, ``is_beyond`` and ``self_test``.

    Attributes
    ----------
    codes : dict
        For each category's column, the number that stands for each label.
    """

    def __init__(self, subject: Subject) -> None:
        self.subject, self.program = subject, Program()
        self._first = first = subject.models[0]
        self.outputs = [name for own in subject.outputs for name in own]
        self.is_scalar = len(self.outputs) == 1 and not isinstance(
            first.fitted.model, Field
        )
        self.codes = {j: _codes(first, j) for j in sorted(first.labels)}
        self._ends, self._ranges = _ranges(first)
        for j, name in enumerate(subject.inputs):
            if name in subject.ranges:
                self._ranges[:, j] = subject.ranges[name]
        parts = Parts(self.program)
        self._add_evaluate(parts)
        parts.close()
        self._holds_runs = parts.holds_runs
        self._add_is_beyond()
        self._add_self_test()

    def _add_evaluate(self, parts: Parts) -> None:
        program, d, size = self.program, len(self.subject.inputs), len(self.outputs)
        calls, start = [], 0
        for model, names in zip(self.subject.models, self.subject.outputs, strict=True):
            body = self._inputs(model)
            if isinstance(own := model.fitted.model, Field):
                body.append(f"{parts.field(own)}(z, y, {start})")
            else:
                body.append(f"t = {parts.value(own)}")
                body.append(f"y[{start}] = {output_value(program, model, 't')}")
            about = "Read the inputs, and tell whether a model could predict from them."
            signature = "(x: Values, y: Results) -> int"
            calls.append(
                program.function("model", signature, about, [*body, "return 1"])
            )
            start += len(names)
        program.define(f'''
            def evaluate(x: Values, y: Results) -> None:
                """Write the outputs, or NaN for an input that cannot be used."""
                is_usable = 1
                for j in range({d}):
                    if not isfinite(x[j]):
                        is_usable = 0
                if not (is_usable and {" and ".join(f"{own}(x, y)" for own in calls)}):
                    for j in range({size}):
                        y[j] = nan''')

    def _inputs(self, model: Surrogate) -> list[str]:
        """Return the lines that fill ``z`` with the estimator's inputs."""
        sources = model.columns.sources.tolist()
        body = [f"z = scratch({len(sources)})"]
        for j, source in enumerate(sources):
            if source in self.codes:
                codes = [*map(_codes(model, source).get, _labels(model, source))]
                body.append(f"""
                    z[{j}] = nan
                    for k in range({len(codes)}):
                        if x[{source}] == {self.program.table("codes", codes)}[k]:
                            z[{j}] = k""")
            else:
                body.append(
                    f"z[{j}] = {input_value(self.program, model, j, self._ends[:, j])}"
                )
        body.append(f"""
            for j in range({len(sources)}):
                if not isfinite(z[j]):
                    return 0""")
        return body

    def _add_is_beyond(self) -> None:
        lines = []
        for j, (low, high) in enumerate(self._ranges.T):
            inside = f"x[{j}] >= {number(low)} and x[{j}] <= {number(high)}"
            inside += f" and isfinite(x[{j}])" * bool(np.isinf(high - low))
            if j in self.codes:
                inside = " or ".join(
                    f"x[{j}] == {number(c)}" for c in self.codes[j].values()
                )
            lines += [f"    if not ({inside}):", "        return 1"]
        head = [
            "def is_beyond(x: Values) -> int:",
            '    """Tell whether an input is outside the range of the runs."""',
        ]
        self.program.define("\n".join([*head, *lines, "    return 0"]))

    def _add_self_test(self) -> None:
        rng, d, size = (
            np.random.default_rng(0),
            len(self.subject.inputs),
            len(self.outputs),
        )
        X = np.zeros((_N_POINTS, d))
        columns, marginals = self._first.columns, self._first.fitted.trained.marginals
        for j, source in enumerate(columns.sources.tolist()):
            if source in self.codes:
                X[:, source] = rng.choice([*self.codes[source].values()], _N_POINTS)
            else:
                # Between two quantiles, so that it is no run's own value.
                one, other = (
                    marginals[j]
                    .ppf(rng.uniform(0.05, 0.95, (2 * _N_POINTS)))
                    .reshape(2, -1)
                )
                X[:, source] = columns.restore(
                    j, one + (other - one) * rng.random(_N_POINTS)
                )
        checked = np.unique(np.linspace(0, size - 1, _N_CHECKED).round().astype(int))
        pairs = [_predicted(model, X) for model in self.subject.models]
        Y, spreads = (np.hstack(own)[..., checked] for own in zip(*pairs, strict=True))
        table, n = self.program.table, len(checked)
        allowed = _OF_SPREAD * spreads + _OF_SIZE * np.abs(Y).max(axis=0)
        self.program.define(f'''
            def self_test() -> int:
                """Count the values that differ from those of the fitted model."""
                x = scratch({d})
                y = scratch({size})
                count = 0
                for i in range({_N_POINTS}):
                    for j in range({d}):
                        x[j] = {table("test_inputs", X)}[{d} * i + j]
                    evaluate(x, y)
                    for j in range({n}):
                        gap = y[{table("tested", checked, int)}[j]]
                        gap -= {table("test_outputs", Y)}[{n} * i + j]
                        if not fabs(gap) <= {table("tolerances", allowed)}[j]:
                            count += 1
                return count''')

    def header(self, usage: Sequence[str]) -> list[str]:
        """Return the lines of the opening comment, around a language's ``usage``."""
        made = f"A surrogate of a simulator, written by sktreepce {__version__}."
        # The user's own text comes later, since Python reads a coding in the first
        # lines.
        lines = [made, "", *usage, "", *self._of_inputs(), "", *self._of_outputs()]
        notes = ["An input that is not finite, or an unknown code, gives NaN."]
        if self._first.fitted.runs is None:
            notes.append(
                "This model was saved without the range of its runs, so the ranges "
                "above are those of the inputs' distributions."
            )
        notes.append(
            "This file holds the inputs of the runs, in the coordinates of a Gaussian "
            "process, and its predictions there are close to their outputs."
            if self._holds_runs
            else "This file holds no run."
        )
        for model in self.subject.models:
            own = (
                c for c in model.fitted.caveats if {PREDICTIONS, ERRORS} & {*c.limits}
            )
            notes += [f"Warning: {model.in_own_names(c.message)}" for c in own]
        notes += [f"Warning: {text}" for text in self.subject.remarks]
        for note in dict.fromkeys(notes):
            lines += ["", *wrap(note, 84)]
        return lines

    def _titled(self, name: str) -> str:
        unit = self.subject.units.get(name)
        return f"{name!r}" + f" in {unit!r}" * bool(unit)

    def _of_inputs(self) -> Iterator[str]:
        about = "" if self.subject.ranges else "approximate "
        yield f"Inputs, with the {about}range of the runs:"
        for j, (name, ends) in enumerate(
            zip(self.subject.inputs, self._ranges.T, strict=True)
        ):
            told = f"{ends[0]:.7g} to {ends[1]:.7g}"
            if j in self.codes:
                told = "a category, with these codes:"
            elif self._first.position(j) is None:
                told = "not used"
            yield f"  x[{j}]  {self._titled(name)}: {told}"
            for label, code in self.codes.get(j, {}).items():
                yield f"        {code:.17g} for {label!r}"

    def _of_outputs(self) -> Iterator[str]:
        yield "Outputs, with the held-out mean squared error over the variance:"
        start = 0
        for model, names in zip(self.subject.models, self.subject.outputs, strict=True):
            fitted, errors = model.fitted, [model.fitted.held_out_error]
            if isinstance(fitted.model, Field):
                errors = fitted.model.errors.relative.tolist()
                yield f"  The whole field: {fitted.held_out_error:.2g}"
            for k, (name, error) in enumerate(zip(names, errors, strict=True), start):
                title = self._titled(name)
                if (classes := model.classes) is not None:
                    title = f"the chance that {title} is {classes.tolist()[1]!r}"
                told = "not recorded" if error is None else f"{error:.2g}"
                told += "" if model.output.slope else ", in the transformed output"
                yield f"  y[{k}]  {title}: {told}"
            start += len(names)


def _labels(model: Surrogate, source: int) -> Sequence[Hashable]:
    """Return a category's labels by rank, as the user gives them."""
    labels, j = model.labels[source], model.position(source)
    if j is not None and model.columns.formula(j) != (1, 0, False):
        return model.columns.restore(j, np.array(labels, dtype=np.float64)).tolist()  # type: ignore[no-any-return]
    return labels


def _codes(model: Surrogate, source: int) -> dict[Hashable, float]:
    """Number the labels in a way that another fit keeps: a number stands for itself."""
    labels = _labels(model, source)
    if all(isinstance(own, Real) and abs(float(own)) < 2**53 for own in labels):
        return {own: float(own) for own in sorted(labels, key=float)}  # type: ignore[arg-type]
    return {own: float(k) for k, own in enumerate(sorted(labels, key=str))}


def _ranges(model: Surrogate) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the runs in the estimator's inputs, and in the user's."""
    fitted, columns = model.fitted, model.columns
    marginals = fitted.trained.marginals
    ends = np.transpose([own.support for own in marginals])
    ends = fitted.runs.ranges(marginals) if fitted.runs else ends
    own = np.outer([-np.inf, np.inf], np.ones(len(model.names)))
    for j, source in enumerate(columns.sources):
        low, high = own[:, source] = np.sort(columns.restore(j, ends[:, j]))
        if model.steps and np.isfinite(high - low):
            # A step that levels off at the last run is inverted to a few digits only.
            own[:, source] += np.array([-1e-6, 1e-6]) * (high - low)
    return ends, own


def _predicted(model: Surrogate, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outputs at some rows of codes, and the spread of each."""
    columns, own = [], model.fitted.model
    for j, source in enumerate(model.columns.sources.tolist()):
        if source in model.labels:
            codes = [*map(_codes(model, source).get, _labels(model, source))]
            columns.append(
                np.array([*map(codes.index, X[:, source])], dtype=np.float64)
            )
        else:
            columns.append(model.columns.forward(j, X[:, source]))
    Z = np.column_stack(columns)
    if isinstance(own, Outcome):
        return own.chances(Z)[1][:, None], np.ones(1)
    Y = model.function.predict(Z).reshape(len(Z), -1)
    return Y, np.atleast_1d(
        own.units if isinstance(own, Field) else model.function.scale
    )
