"""Bayesian adaptive spline surfaces, from ``pybass-emu``."""

from contextlib import redirect_stdout
from io import StringIO
from typing import Self

import numpy as np
from pyBASS import bass
from sklearn.base import BaseEstimator, RegressorMixin

from ..designs import Array


class BASS(RegressorMixin, BaseEstimator):
    """The posterior mean under the package's default priors and chain."""

    def fit(self, X: Array, y: Array) -> Self:
        """Run the chain, seeded and silent."""
        self.varying_ = np.ptp(X, axis=0) > 0  # it divides by each input's range
        # It draws from NumPy's global generator, and prints even when not verbose.
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(0)  # noqa: NPY002
        try:
            with redirect_stdout(StringIO()):
                self.model_ = bass(X[:, self.varying_], y, verbose=False)
        finally:
            np.random.set_state(state)  # noqa: NPY002
        return self

    def predict(self, X: Array) -> Array:
        """Average the draws, in blocks that bound their memory."""
        blocks = np.array_split(X[:, self.varying_], 1 + len(X) // 5000)
        return np.concatenate([self.model_.predict(b).mean(axis=0) for b in blocks])
