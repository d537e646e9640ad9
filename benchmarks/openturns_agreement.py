"""Compare the least-squares `PCERegressor` with OpenTURNS, on the same rows.

Prints the largest difference in predictions on new points, in the mean and in the
standard deviation (all over the output's standard deviation), and in the indices.
Exits with an error if one is above 1e-8.
"""

import sys
from math import comb

import numpy as np
import openturns as ot
from scipy import stats

from sktreepce import PCERegressor

from .accuracy import rst_table

TOLERANCE = 1e-8
MARGINALS = {
    "uniform": (stats.uniform(-1, 3), ot.Uniform(-1, 2)),
    "normal": (stats.norm(1, 0.5), ot.Normal(1, 0.5)),
    "beta": (stats.beta(2, 5, loc=1, scale=2), ot.Beta(2, 5, 1, 3)),
    "gamma": (stats.gamma(3, loc=0.5, scale=0.25), ot.Gamma(3, 4, 0.5)),
}
CASES = {**{name: [name] * 3 for name in MARGINALS}, "one of each": list(MARGINALS)}


def differences(names: list[str], degree: int, n_rows: int = 1000) -> dict[str, float]:
    """Fit both libraries to such inputs, and return how far they differ."""
    ours, theirs = zip(*(MARGINALS[name] for name in names), strict=True)
    rng, d = np.random.default_rng(0), len(names)
    points = np.column_stack(
        [marginal.rvs(2 * n_rows, random_state=rng) for marginal in ours]
    )
    X, new = points[:n_rows], points[n_rows:]
    y = np.sin(X @ np.arange(1, d + 1) / 2) + X[:, 0] * np.abs(X[:, 1] - 1.3)
    model = PCERegressor(degree, solver="lstsq", distributions=list(ours)).fit(X, y)

    basis = ot.OrthogonalProductPolynomialFactory(list(theirs))
    algorithm = ot.FunctionalChaosAlgorithm(
        ot.Sample(X),
        ot.Sample(y[:, None]),
        ot.JointDistribution(list(theirs)),
        ot.FixedStrategy(basis, comb(d + degree, d)),
        ot.LeastSquaresStrategy(),
    )
    algorithm.run()
    result = algorithm.getResult()
    moments = ot.FunctionalChaosRandomVector(result)
    sobol, exact = ot.FunctionalChaosSobolIndices(result), model.sobol_indices_
    gaps = {
        "Predictions": (model.predict(new) - np.ravel(result.getMetaModel()(new))),
        "Mean": exact.mean - moments.getMean()[0],
        "Deviation": exact.variance**0.5 - moments.getCovariance()[0, 0] ** 0.5,
    }
    gaps = {name: gap / y.std() for name, gap in gaps.items()}
    gaps["First order"] = exact.first_order - [*map(sobol.getSobolIndex, range(d))]
    gaps["Total"] = exact.total_order - [*map(sobol.getSobolTotalIndex, range(d))]
    return {name: float(np.abs(gap).max()) for name, gap in gaps.items()}


def main() -> None:
    """Print the table of differences."""
    results = {
        (case, degree): differences(names, degree)
        for case, names in CASES.items()
        for degree in (3, 6)
    }
    header = ["Distributions", "Degree", *next(iter(results.values()))]
    rows = [
        [case, str(degree), *(f"{gap:.0e}" for gap in gaps.values())]
        for (case, degree), gaps in results.items()
    ]
    print(rst_table(f"Differences from OpenTURNS {ot.__version__}", header, rows))
    if not all(gap <= TOLERANCE for gaps in results.values() for gap in gaps.values()):
        sys.exit(f"A difference is above {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
