"""What the fit of a box asks of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .._data.sample import Sample
from .._distributions.marginals import Marginal
from .._polynomials.basis import Basis
from .._polynomials.truncation import Truncation
from .extrapolation import steady_degrees
from .linear import Solution
from .settings import DEFAULTS, SolverSettings

# Budget: an output that needs a higher degree is better served by a split.
MAX_AUTO_DEGREE = 20

# The multi-indices of some terms, and their fit.
Fitted = tuple[np.ndarray, Solution]


@dataclass(frozen=True)
class Solver(ABC):
    """Chooses the terms of one box, and their coefficients.

    Attributes
    ----------
    degree : int or None
        The highest degree of a term. None lets each box choose its own.
    truncation : Truncation
        The terms that a degree allows.
    settings : SolverSettings
        Its penalties and guards.
    fits_every_term : bool
        Whether a box's terms are known in advance, whatever its outputs.
    is_thread_safe : bool
        Whether two boxes may be fitted at once.
    min_rows : int
        A box with fewer rows gets a constant.
    """

    degree: int | None
    truncation: Truncation
    settings: SolverSettings = field(default=DEFAULTS, kw_only=True)

    fits_every_term: ClassVar[bool] = False
    is_thread_safe: ClassVar[bool] = True
    min_rows: ClassVar[int] = 3

    @property
    def max_degree(self) -> int:
        """The highest degree that any box may reach."""
        return MAX_AUTO_DEGREE if self.degree is None else self.degree

    @abstractmethod
    def solve(self, bases: tuple[Basis, ...], rows: Sample) -> Fitted:
        """Fit some rows in the bases of their box."""

    def average(
        self, bases: tuple[Basis, ...], rows: Sample, fitted: Fitted
    ) -> Fitted | None:
        """Return a steadier version of a final fit, if this solver has one."""
        return None

    def can_refit(self) -> bool:
        """Tell whether least squares on the chosen terms gives the same fit again."""
        return True

    def terms(
        self, bases: tuple[Basis, ...], n_rows: int, degree: int | None = None
    ) -> np.ndarray:
        """List the candidate terms up to a degree, by default the highest."""
        alphas = self.truncation.indices(self.max_degree if degree is None else degree)
        highest = [basis.recurrence.degree for basis in bases]
        return alphas[(alphas <= highest).all(axis=1)]

    def view(self, sample: Sample) -> Sample:
        """Return the sample with as much of its design as the fits allow for."""
        return sample

    def usable_degrees(self, bases: tuple[Basis, ...], rows: Sample) -> list[int]:
        """Return the degree up to which each basis is tame between some rows."""
        degrees = [basis.recurrence.degree for basis in bases]
        if max(degrees) <= 2:
            return degrees
        steady = steady_degrees(
            bases, rows.X, rows.discrete, self.settings.tolerated_swing
        )
        return np.minimum(degrees, steady).tolist()

    def limits_extrapolation(self, marginal: Marginal) -> bool:
        """Tell whether an input is held constant some way beyond a box's rows."""
        return True
