"""What every fitted model offers, so that no analysis needs to know its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np

from .._distributions.joint import JointDistribution
from .._distributions.marginals import Marginal
from .boundary import Boundary
from .plateau import Plateau, bounds_of

if TYPE_CHECKING:
    from .box_sum import BoxSum

HOLDS_RUNS = (
    "This model has a radial Gaussian process, which predicts from the runs. For "
    "one that has none, and is less accurate, fit {}(TreePCESumRegressor())."
)


class Errors(NamedTuple):
    """The source of joint draws of a model's errors, at some points.

    Attributes
    ----------
    n_draws : int
    normals : callable
        Gives a new column of correlated standard normal numbers for each draw.
    resize : callable
        Turns the model's own deviations, with the draws along a last axis, into those
        that are drawn with.
    rng : Generator
    """

    n_draws: int
    normals: Callable[[], np.ndarray]
    resize: Callable[[np.ndarray], np.ndarray]
    rng: np.random.Generator


class Predictor(Protocol):
    """What a regime model needs of an expert: a box model, or a Gaussian process."""

    @property
    def n_coefficients(self) -> int:
        """The number of fitted terms."""

    @property
    def cost(self) -> int:
        """The time that `predict` takes, in terms of a polynomial."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return a value for each row."""

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slope of `predict` in each input."""

    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each prediction's error."""


class Function(ABC):
    """A function of random inputs, which is all that sampling needs.

    Attributes
    ----------
    distribution : JointDistribution
        That of the inputs.
    offset, scale : float
        The output is standardised as ``(y - offset) / scale``.
    """

    distribution: JointDistribution
    offset: float
    scale: float

    @property
    def marginals(self) -> tuple[Marginal, ...]:
        """The distribution of each input on its own."""
        return self.distribution.marginals

    @property
    @abstractmethod
    def n_coefficients(self) -> int:
        """The number of fitted terms."""

    @property
    def cost(self) -> int:
        """The time that `predict` takes, in terms of a polynomial."""
        return self.n_coefficients

    @abstractmethod
    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return a value for each row, or a row of values if there are many outputs."""

    def probe(
        self, samples: Iterable[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Return standardised values by sample, output and row.

        Of many outputs a few are drawn, and weighted so that their variances add up to
        that of all.
        """
        values = np.array(list(map(self.predict, samples)))
        return (values[:, None] - self.offset) / self.scale


class Model(Function):
    """A fitted function, with its slopes, its error bars and its structure.

    The defaults are those of a model of one output without regimes.

    Attributes
    ----------
    gates : tuple of Boundary
        The boundaries between its regimes.
    plateaus : tuple of Plateau
        Its floor and its ceiling.
    """

    gates: tuple[Boundary, ...] = ()
    plateaus: tuple[Plateau, ...] = ()

    @abstractmethod
    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slopes of `predict`, with the inputs along a last axis."""

    @abstractmethod
    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each prediction's error, in its units."""

    @abstractmethod
    def draw(self, X: np.ndarray, errors: Errors) -> np.ndarray:
        """Return joint draws of the simulator's output, along a last axis.

        Each puts every boundary in one of the places that the runs allow.
        """

    @property
    @abstractmethod
    def parts(self) -> list["BoxSum"]:
        """The box models that it is made of, which may have further inputs."""

    @property
    @abstractmethod
    def box_sums(self) -> list["BoxSum"] | None:
        """Its form as boxes, if it has one: a box model for each component."""

    @abstractmethod
    def under(self, distribution: JointDistribution) -> Self:
        """Return the same function of inputs that have another distribution."""

    @property
    def units(self) -> np.ndarray | float:
        """The units in which the variances of the training outputs add up to 1."""
        return self.scale

    @property
    def floor(self) -> np.ndarray | float:
        """The least value that each output is predicted to take."""
        return bounds_of(self.plateaus)[0]

    def relative_deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the root of the errors' summed variance, in those units."""
        return self.deviation(X) / self.scale

    @property
    def leading(self) -> "Model":
        """The model that stands for this one where a single output is needed."""
        return self

    def leading_output(self, y: np.ndarray) -> np.ndarray:
        """Return what `leading` should predict for runs with these outputs."""
        return y

    def without_runs(self) -> Self:
        """Return the same model without what its parts still hold of the runs."""
        return self

    def decided(self) -> Self:
        """Return the model that is on a plateau wherever that is likelier than not."""
        return self

    def misplacement(self, X: np.ndarray) -> float:
        """Return the relative squared error that its gates add, on a large sample."""
        return 0.0

    def sharpened(self) -> Self:
        """Return the model that is certain of where its boundaries lie."""
        return self
