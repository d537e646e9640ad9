"""The regressors that the benchmarks compare against."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from math import comb
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import legvander
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import LassoLarsCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from .problems import Array


def _largest_degree(n_features: int, max_terms: int) -> int:
    degree = 1
    while comb(n_features + degree + 1, n_features) <= max_terms:
        degree += 1
    return degree


class SparsePCE(RegressorMixin, BaseEstimator):
    """`LassoLarsCV` on the largest total-degree Legendre basis of at most 500 terms.

    Inputs lie in [0, 1].
    """

    def fit(self, X: Array, y: Array) -> Self:
        """Select and fit the terms."""
        d = X.shape[1]
        # Symbol d pads the terms of lower degree; the last term is the constant.
        terms = combinations_with_replacement(range(d + 1), _largest_degree(d, 500))
        self.powers_ = np.array([np.bincount(t, minlength=d)[:d] for t in terms])[:-1]
        self.lasso_ = LassoLarsCV().fit(self._design(X), y)
        return self

    def predict(self, X: Array) -> Array:
        """Evaluate the expansion."""
        return self.lasso_.predict(self._design(X))

    def _design(self, X: Array) -> Array:
        design = np.ones((len(X), len(self.powers_)))
        for x, powers in zip(X.T, self.powers_.T, strict=True):
            values = legvander(2 * x - 1, powers.max())
            design *= values[:, powers] * np.sqrt(2 * powers + 1)
        return design


class GaussianProcess(RegressorMixin, BaseEstimator):
    """Anisotropic Matérn 5/2 plus noise, tuned on 600 rows and conditioned on all.

    Inputs lie in [0, 1] and the target is standardised.
    """

    def fit(self, X: Array, y: Array) -> Self:
        """Maximise the likelihood of a subsample, then condition on every row."""
        # From length scale 1 and noise 1e-3 the search often collapses to the mean.
        # scikit-learn's noise floor of 1e-5 would hold it back on smooth functions.
        matern = Matern(np.full(X.shape[1], 0.5), (0.03, 1000), nu=2.5)
        kernel = ConstantKernel() * matern + WhiteKernel(0.03, (1e-8, 10))
        rows = np.random.default_rng(0).permutation(len(X))[:600]
        tuned = GaussianProcessRegressor(kernel).fit(X[rows], y[rows]).kernel_
        self.process_ = GaussianProcessRegressor(tuned, optimizer=None).fit(X, y)
        return self

    def predict(self, X: Array) -> Array:
        """Return the posterior mean, in blocks that bound the kernel's memory."""
        blocks = np.array_split(X, 1 + len(X) // 2000)
        return np.concatenate([self.process_.predict(block) for block in blocks])


class OpenTURNSPCE(RegressorMixin, BaseEstimator):
    """OpenTURNS' sparse Legendre PCE: LARS ranks terms and corrected LOO picks.

    The same error picks among the largest total-degree bases of at most 50, 200 and
    700 terms. Inputs lie in [0, 1].
    """

    def fit(self, X: Array, y: Array) -> Self:
        """Fit each degree and keep the best."""
        import openturns as ot

        ot.TBB.SetThreadsNumber(1)
        d = X.shape[1]
        law = ot.JointDistribution([ot.Uniform(-1, 1)] * d)
        basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d)
        selection = ot.LeastSquaresMetaModelSelectionFactory(
            ot.LARS(), ot.CorrectedLeaveOneOut()
        )
        results = []
        for degree in sorted({_largest_degree(d, size) for size in (50, 200, 700)}):
            algorithm = ot.FunctionalChaosAlgorithm(
                ot.Sample(np.clip(2 * X - 1, -1, 1)),  # scaling can round past 1
                ot.Sample(y[:, None]),
                law,
                ot.FixedStrategy(basis, comb(d + degree, d)),
                ot.LeastSquaresStrategy(selection),
            )
            algorithm.run()
            results.append(algorithm.getResult())
        best = min(results, key=lambda result: min(result.getErrorHistory()))
        self.metamodel_ = best.getMetaModel()
        return self

    def predict(self, X: Array) -> Array:
        """Evaluate the expansion."""
        return np.asarray(self.metamodel_(2 * X - 1)).ravel()


def _lightgbm() -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(
        n_estimators=300, linear_tree=True, n_jobs=1, random_state=0, verbose=-1
    )


PEERS: dict[str, Callable[[], Any]] = {
    "SparsePCE": SparsePCE,
    "GP": GaussianProcess,
    "HGB": lambda: HistGradientBoostingRegressor(max_iter=300, random_state=0),
    "LightGBM": _lightgbm,
    "ExtraTrees": lambda: ExtraTreesRegressor(random_state=0),
    "OpenTURNS": OpenTURNSPCE,
}


def make_peer(name: str) -> Any:
    """Return one of `PEERS`, with inputs scaled to [0, 1] and the target rescaled."""
    # LARS has absolute tolerances, so a small target would come out as a constant.
    # OpenTURNS loses several digits of accuracy on a centred target.
    scaler = StandardScaler(with_mean=name != "OpenTURNS")
    return TransformedTargetRegressor(
        make_pipeline(MinMaxScaler(), PEERS[name]()), transformer=scaler
    )
