"""Calibration: against quadrature, on held-out runs, beside kriging, and in time.

Run as ``python -m benchmarks.calibration [--tables FOLDER] [--volcano FOLDER]``.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import softmax
from scipy.stats import wasserstein_distance
from threadpoolctl import threadpool_limits

from sktreepce import FieldPCERegressor, RegimePCERegressor, calibrate, initial_runs

from .accuracy import rst_table
from .problems import Array
from .problems.fields import field_split

N_RUNS = 200
PARTS = ("quadrature", "kriging", "coverage", "speed", "volcano")


class Case(NamedTuple):
    """A simulator of a known input ``t`` and of unknown ones, all from 0 to 1.

    ``side`` tells the two sides of a jump, and ``truth`` gives the measurements.
    """

    simulate: Callable[..., Array]
    truth: tuple[float, ...]
    n_times: int
    noise: float
    side: Callable[..., Array] | None = None

    @property
    def times(self) -> Array:
        """Where the measurements are made."""
        return (np.arange(self.n_times) + 0.5) / self.n_times

    def curves(self, U: Array) -> Array:
        """Return a row of outputs for each row of unknown inputs."""
        return self.simulate(self.times, *U.T[:, :, None])

    def measured(self, seed: int) -> Array:
        """Return the outputs at the truth, with noise."""
        noise = np.random.default_rng([27, seed]).normal(0, self.noise, self.n_times)
        return self.curves(np.array([self.truth]))[0] + noise

    def quadrature(self, observed: Array) -> tuple[Array, Array]:
        """Return the midpoints of a fine grid, and their posterior masses."""
        size = round(1.5e6 ** (1 / (d := len(self.truth))))
        U = (np.indices([size] * d).reshape(d, -1).T + 0.5) / size
        squares = np.sum(((self.curves(U) - observed) / self.noise) ** 2, axis=1)
        return U, softmax(-squares / 2)

    def runs(self, seed: int, is_field: bool) -> tuple[Array, Array]:
        """Return runs of whole curves, or of one value with ``t`` as first input."""
        d = len(self.truth) + (not is_field)
        X = initial_runs([(0, 1)] * d, N_RUNS, random_state=seed)
        return X, self.curves(X) if is_field else self.simulate(*X.T)

    def ours(self, seed: int, is_field: bool, observed: Array) -> Array:
        """Return draws of the posterior, with the default model."""
        X, y = self.runs(seed, is_field)
        kind = FieldPCERegressor if is_field else RegimePCERegressor
        model = kind(distributions=[(0, 1)] * X.shape[1]).fit(X, y)
        at = None if is_field else {0: self.times}
        return calibrate(model, observed, self.noise, at=at, random_state=seed).samples


def _bypass(t: Array, rough: Array, gate: Array) -> Array:
    """A water level that drops once a bypass opens, as it would in a smoother bed."""
    return (1 + t) ** 0.6 * (1 + rough - 0.45 * (gate > 0.6)) + 0.2 * (
        gate - 0.6
    ) ** 2 * t


def _slip(t: Array, stiff: Array, load: Array, grip: Array) -> Array:
    """A displacement that jumps if the load overcomes the grip."""
    return (0.5 + load) * (1 + t) / (1 + stiff) + (load > 0.2 + grip) * (0.3 + 0.25 * t)


CASES = {
    "decay": Case(
        lambda t, a, b: (1 + a) * np.exp(-(1 + 3 * b) * t), (0.4, 0.7), 6, 0.03
    ),
    "ringing": Case(
        lambda t, a, b, c: (1 + a) * np.exp(-2 * b * t) * np.cos((3 + 3 * c) * t),
        (0.6, 0.3, 0.5),
        8,
        0.05,
    ),
    "bypass": Case(_bypass, (0.3, 0.4), 5, 0.03, lambda U: U[:, 1] > 0.6),
    "slip": Case(_slip, (0.3, 0.6, 0.7), 5, 0.04, lambda U: U[:, 1] > 0.2 + U[:, 2]),
}
# The two ways to fit a curve, by whether it is a field.
FORMS = {"rows of at": False, "a field": True}


def _against_quadrature(name: str, is_field: bool, seed: int) -> list[float]:
    case = CASES[name]
    U, masses = case.quadrature(observed := case.measured(seed))
    draws, mean = case.ours(seed, is_field, observed), masses @ U
    spread = np.sqrt(masses @ (U - mean) ** 2)
    side = case.side or (lambda U: np.zeros(len(U)))
    weight = masses @ side(U)
    shift = np.max(np.abs(draws.mean(axis=0) - mean) / spread)
    return [
        shift,
        np.max(draws.std(axis=0) / spread),
        weight,
        abs(side(draws).mean() - weight),
    ]


def quadrature_table(options: argparse.Namespace) -> str:
    """Compare means, spreads and the weights of modes with those of the simulator."""
    rows = []
    for name, case in CASES.items():
        for form, is_field in FORMS.items():
            found = np.array(_each_seed(options, _against_quadrature, name, is_field))
            (shift, spread, weight, miss), worst = np.median(found, 0), found.max(0)
            modes = [f"{weight:.2f}", f"{miss:.3f} ({worst[3]:.3f})"]
            cells = [f"{shift:.2f} ({worst[0]:.2f})", f"{spread:.2f}"]
            cells += modes if case.side else ["n/a"] * 2
            rows.append([name, str(len(case.truth)), form, *cells])
    header = ["Problem", "Unknowns", "Fitted as", "Mean's error", "Spread"]
    title = "The posterior against quadrature: medians, and the worst in brackets"
    return rst_table(title, [*header, "A mode's weight", "Its error"], rows)


def _kriging_draws(case: Case, seed: int, is_field: bool, observed: Array) -> Array:
    """Sample with OpenTURNS' random walk, on a kriging of each output.

    Eight chains start from the prior, so that they may find each mode. The kriging's
    leave-out variance, from a fifth of the runs, is added to the noise.
    """
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    (X, y), d = case.runs(seed, is_field), len(case.truth)

    def kriging(X: Array, y: Array) -> Any:
        kernel = ot.MaternModel([0.5] * X.shape[1], 2.5)
        kernel.activateNuggetFactor(True)
        trend = ot.ConstantBasisFactory(X.shape[1]).build()
        fitter = ot.GaussianProcessFitter(X, y[:, None], kernel, trend)
        fitter.run()
        regression = ot.GaussianProcessRegression(fitter.getResult())
        regression.run()
        return regression.getResult().getMetaModel()

    columns, n = y.reshape(len(X), -1).T, N_RUNS // 5
    errors = [np.ravel(kriging(X[n:], own[n:])(X[:n])) - own[:n] for own in columns]
    parts = [kriging(X, own) for own in columns]
    if not is_field:
        parts = [ot.ParametricFunction(parts[0], [0], [t]) for t in case.times]
    predict = ot.AggregatedFunction(parts)
    prior = ot.JointDistribution([ot.Uniform(0, 1)] * d)

    def draws(deviation: Array) -> Array:
        noise = ot.Normal(observed, np.broadcast_to(deviation, observed.shape).copy())
        density, chains = ot.ComposedFunction(noise.getLogPDF(), predict), []
        for start in prior.getSample(8):
            steps = ot.Normal([0.0] * d, [0.1] * d)
            walk = ot.RandomWalkMetropolisHastings(
                density, prior.getRange(), start, steps
            )
            chains.append(np.array(walk.getSample(4000))[1000:])
        return np.vstack(chains)

    wider = np.hypot(case.noise, np.sqrt(np.mean(np.square(errors), axis=1)))
    return np.array([draws(np.array(case.noise)), draws(wider)])


def _beside_kriging(name: str, is_field: bool, seed: int) -> list[float]:
    case = CASES[name]
    U, masses = case.quadrature(observed := case.measured(seed))
    found = [case.ours(seed, is_field, observed)]
    found += [*_kriging_draws(case, seed, is_field, observed)]
    grids = [np.unique(u, return_inverse=True) for u in U.T]
    truths = [(levels, np.bincount(places, masses)) for levels, places in grids]
    return [
        np.mean(
            [
                wasserstein_distance(x, levels, None, weights)
                for x, (levels, weights) in zip(draws.T, truths, strict=True)
            ]
        )
        for draws in found
    ]


def kriging_table(options: argparse.Namespace) -> str:
    """Compare the distances from the true posterior, where the simulator jumps."""
    rows = []
    for name in (name for name, case in CASES.items() if case.side):
        for form, is_field in FORMS.items():
            found = np.median(_each_seed(options, _beside_kriging, name, is_field), 0)
            ratio = found[0] / found[1:].min()
            rows.append([name, form, *(f"{own:.4f}" for own in found), f"{ratio:.2f}"])
    header = ["Problem", "Fitted as", "Ours", "Kriging", "With its error", "Ratio"]
    return rst_table("Distance from the true posterior: medians", header, rows)


def _plume(U: Array) -> Array:
    """A tracer's concentration over time at a well."""
    mass, speed, spread, decay = U.T[:, :, None]
    t = np.linspace(0.2, 3, 60)
    width = (0.05 + 0.2 * spread) * t
    pulse = np.exp(-((1 - (0.6 + 0.8 * speed) * t) ** 2) / (2 * width)) / np.sqrt(width)
    return (1 + mass) * pulse * np.exp(-decay * t / 2)


def _held_out(name: str, folder: Path | None, seed: int) -> list[list[float]]:
    """Calibrate to 25 runs that a model has not seen, with three levels of noise."""
    rng = np.random.default_rng([28, seed])
    if name == "curve":
        X, X_new = (
            initial_runs([(0, 1)] * 4, 50, random_state=seed),
            rng.random((25, 4)),
        )
        Y, Y_new, ends = _plume(X), _plume(X_new), np.array([[0, 1]] * 4)
    else:
        X, Y, X_new, Y_new = field_split(name, folder, seed)
        ends = np.quantile(np.vstack([X, X_new]), [0, 1], axis=0).T
    model, rows = FieldPCERegressor(distributions=ends.tolist()).fit(X, Y), []
    for k, (x, y) in enumerate(zip(X_new[:25], Y_new, strict=False)):
        noise = [0.003, 0.02, 0.1][k % 3] * np.maximum(
            Y.std(axis=0), 1e-3 * Y.std(axis=0).mean()
        )
        found = calibrate(model, y + rng.normal(0, noise), noise, random_state=k)
        (low, high), kinds = found.interval, {own.kind for own in found.caveats}
        widths = (high - low) / (0.95 * np.ptp(ends, axis=1))
        is_held, is_narrow = (low <= x) & (x <= high), widths < 0.5
        counts = [
            is_held.mean(),
            is_held[is_narrow].sum(),
            is_narrow.sum(),
            widths.mean(),
        ]
        rows.append([*counts, "conflict" in kinds, "not_converged" in kinds])
    return rows


def coverage_table(options: argparse.Namespace) -> str:
    """Count how often the intervals hold the inputs of a held-out run."""
    rows = []
    for name in ["ice_sheet", "flyer_plate"] * bool(options.tables) + ["curve"]:
        found = np.vstack(_each_seed(options, _held_out, name, options.tables))
        held, n_held, n_narrow, width, conflicts, unconverged = found.mean(axis=0)
        shares = [f"{own:.1%}" for own in (held, n_held / n_narrow)]
        alarms = [f"{own * len(found):.0f}" for own in (conflicts, unconverged)]
        rows.append([name, str(len(found)), *shares, f"{width:.2f}", *alarms])
    header = ["Problem", "Cases", "Coverage", "Of narrow ones", "Width over prior's"]
    title = "95% intervals for the inputs of held-out runs"
    return rst_table(title, [*header, "Conflicts", "Not converged"], rows)


def _ten_inputs(t: Array, *x: Array) -> Array:
    wave = (1 + x[0]) * np.exp(-x[1] * t) * np.sin((3 + 3 * x[2]) * t + x[3])
    trend = x[4] * t + x[5] * t**2 + 0.3 * x[6] * np.cos(9 * t) + 0.2 * x[7]
    return wave + trend + (x[8] + x[9] > 1) * (0.5 + t)


def speed_table(options: argparse.Namespace) -> str:
    """Time ten unknown inputs and 100 measurements, beside the model's own fit."""
    case, rows = Case(_ten_inputs, tuple(np.linspace(0.3, 0.7, 10)), 100, 0.02), []
    for form, is_field in FORMS.items():
        X = initial_runs([(0, 1)] * (11 - is_field), 500, random_state=options.first)
        kind = FieldPCERegressor if is_field else RegimePCERegressor
        y, start = (
            case.curves(X) if is_field else case.simulate(*X.T),
            time.perf_counter(),
        )
        model = kind(distributions=[(0, 1)] * X.shape[1]).fit(X, y)
        middle, at = time.perf_counter(), None if is_field else {0: case.times}
        found = calibrate(model, case.measured(options.first), case.noise, at=at)
        own, fit = time.perf_counter() - middle, middle - start
        cells = f"{own:.1f}", f"{own / fit:.1f}", f"{found.effective_size:.0f}"
        rows.append([form, *cells])
    header = ["Fitted as", "Seconds", "Over the fit's", "Effective draws"]
    return rst_table("Ten unknown inputs and 100 measurements", header, rows)


def volcano_table(options: argparse.Namespace) -> str:
    """Compare with the runs of the Raikoke eruption, weighted by their likelihood."""
    runs = pd.read_csv(options.volcano / "raikoke_runs.csv")
    given = pd.read_csv(options.volcano / "raikoke_observed.csv", index_col="output")
    X, Y = runs.drop(columns=given.index), runs[given.index]
    numbers, model = X.drop(columns="MET"), FieldPCERegressor().fit(X, Y)
    cells = {}
    # With the stated noise, very few runs have any weight.
    for factor in (1, 3):
        noise = factor * given["std"]
        weights = softmax(-np.sum(((Y - given["value"]) / noise) ** 2, axis=1) / 2)
        mean, size = weights @ numbers, 1 / np.sum(weights**2)
        spread = np.sqrt(weights @ (numbers - mean) ** 2)
        draws = calibrate(model, given["value"], noise).to_frame()[mean.index]
        cells[f"Ours, {factor} x noise"] = draws.mean(), draws.std()
        cells[f"Runs, worth {size:.0f}"] = mean, spread
    rows = [
        [
            name,
            *(
                f"{m[name]:.4g} ± {float(f'{s[name]:.2g}'):g}"
                for m, s in cells.values()
            ),
        ]
        for name in numbers
    ]
    title = "Raikoke: the posterior's means and standard deviations"
    return rst_table(title, ["Input", *cells], rows)


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        return function(*arguments)


def _each_seed(
    options: argparse.Namespace, function: Any, *arguments: Any
) -> list[Any]:
    seeds = range(options.first, options.first + options.seeds)
    tasks = (delayed(_quietly)(function, *arguments, seed) for seed in seeds)
    return Parallel(options.jobs)(tasks)


def main(argv: Sequence[str] | None = None) -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.calibration", description=__doc__
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--tables", type=Path, help="the folder of the fields' tables")
    parser.add_argument("--volcano", type=Path, help="that of the Raikoke tables")
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args(argv)
    for part in options.parts:
        if part != "volcano" or options.volcano:
            print(_quietly(globals()[f"{part}_table"], options), flush=True)


if __name__ == "__main__":
    main()
