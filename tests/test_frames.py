"""The types in a frame: times are refused, and suggested runs keep the others."""

from datetime import date, time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktreepce import FieldPCERegressor, NatafTransformer, PCERegressor, suggest_runs

N = 24
A, COUNTS = np.random.default_rng(0).random(N), np.arange(N) % 4
DATES, DURATIONS = COUNTS.astype("M8[ns]"), COUNTS.astype("m8[ms]")
TIMES = {
    "polars dates": pl.Series([date(2020, 1, 1 + k) for k in COUNTS]),
    "polars times": pl.Series([time(k) for k in COUNTS]),
    "polars datetimes": pl.Series(DATES),
    "polars durations": pl.Series(DURATIONS),
    "pandas datetimes": pd.Series(DATES),
    "pandas zoned": pd.Series(DATES).dt.tz_localize("UTC"),
    "pandas durations": pd.Series(DURATIONS),
    "pandas periods": pd.Series(pd.period_range("2020", periods=N, freq="D")),
}


def beside(column, **others):
    frame = pl.DataFrame if isinstance(column, pl.Series) else pd.DataFrame
    return frame(others | {"t": column})


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_times_are_refused_as_inputs_and_outputs(make, times):
    for X in (beside(times), beside(times, a=A), beside(times, k=["p", "q"] * 12)):
        with pytest.raises(ValueError, match="Column 't' holds dates or times"):
            make().fit(X, A)
    with pytest.raises(ValueError, match="y holds dates or times"):
        make().fit(A[:, None], times)


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_times_are_refused_by_fields_transformers_and_predictions(times):
    X, numbers = beside(times, a=A), beside(type(times)(COUNTS), a=A)
    field, fitted = FieldPCERegressor(PCERegressor(1)), PCERegressor(1).fit(numbers, A)
    for call in (
        lambda: field.fit(X, numbers),
        lambda: field.fit(numbers, X),
        lambda: NatafTransformer().fit(X),
        lambda: fitted.predict(X),
    ):
        with pytest.raises(ValueError, match="Column 't' holds dates or times"):
            call()


@pytest.mark.parametrize("times", [DATES, DURATIONS])
def test_numpys_times_are_refused(make, times):
    with pytest.raises(ValueError, match="X holds dates or times"):
        make().fit(times[:, None], A)
    with pytest.raises(ValueError, match="Column 'x1' holds dates or times"):
        make().fit([*zip(A, times, strict=True)], A)
    with pytest.raises(ValueError, match="y holds dates or times"):
        make().fit(A[:, None], times)


def appended(X, batch):
    """Join two frames, after checking that no type changes and no value is lost."""
    assert list(batch.dtypes) == list(X.dtypes)
    if isinstance(X, pl.DataFrame):
        assert not any(batch.null_count().row(0))
        return pl.concat([X, batch])
    assert batch.notna().all(axis=None)
    return pd.concat([X, batch], ignore_index=True)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series(pd.cut(COUNTS, 4)),
        pd.Series(pd.cut(COUNTS, 4, labels=list("wxyz"))),
        pd.Series(COUNTS / 2, dtype="category"),
        TIMES["pandas durations"].astype("category"),
        pl.Series(list("wxyz") * 6, dtype=pl.Enum(list("zyxwv"))),
        TIMES["polars dates"],
    ],
    ids=["intervals", "ordered", "halves", "durations", "polars enum", "polars dates"],
)
def test_suggested_labels_are_those_of_the_runs(make, labels):
    X, names = beside(labels, a=A), labels.to_list()[:4]
    marginal = dict.fromkeys(names, 0.25)
    model = make(distributions=[(0, 1), marginal], categorical_features=[1])
    batch = suggest_runs(model.fit(X, A + COUNTS), X, 8)
    assert len(appended(X, batch)) == N + 8
    levels = np.array([names.index(label) for label in batch["t"]])
    assert len(set(levels)) > 1
    assert_allclose(model.predict(batch), batch["a"].to_numpy() + levels, atol=0.3)


@pytest.mark.parametrize(
    "column",
    [
        *(pl.Series(COUNTS % 2).cast(k) for k in (pl.Int32, pl.UInt8, pl.Boolean)),
        *(pl.Series(COUNTS % 2).cast(k) for k in (pl.Float32, pl.Float64)),
        *(pd.Series(COUNTS % 2).astype(k) for k in ("int32", "Int16", "bool")),
        *(pd.Series(COUNTS % 2).astype(k) for k in ("float32", "Float64", "category")),
    ],
    ids=lambda column: f"{type(column).__module__[:6]} {column.dtype}",
)
def test_suggested_numbers_have_the_types_of_the_runs(column):
    X = beside(column, a=A.astype(np.float32))
    model = PCERegressor(1, distributions=[(0, 1), stats.bernoulli(0.5)]).fit(X, A)
    batch = suggest_runs(model, X, 8)
    assert len(appended(X, batch)) == N + 8
    plain = PCERegressor(1, distributions=model.distributions)
    numbers = np.c_[A.astype(np.float32), COUNTS % 2]
    expected = suggest_runs(plain.fit(numbers, A), numbers, 8)
    assert_allclose(np.array(batch.to_numpy(), float), expected, 1e-6)


@pytest.mark.parametrize("series", [pd.Series, pl.Series])
@pytest.mark.parametrize("marginal", [(0, 3), stats.randint(0, 1000)])
def test_a_type_too_narrow_for_the_suggested_values_is_widened(series, marginal):
    X = beside(series(COUNTS.astype(np.int8)), a=A)
    numbers = np.c_[A, COUNTS]
    found, expected = (
        suggest_runs(PCERegressor(1, distributions=[(0, 1), marginal]).fit(Z, A), Z, 8)
        for Z in (X, numbers)
    )
    assert (expected[:, 1] != expected[:, 1].astype(np.int64).astype(np.int8)).any()
    assert_allclose(found.to_numpy(), expected)
