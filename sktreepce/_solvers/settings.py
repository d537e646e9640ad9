"""The settings of the fit of one box."""

from dataclasses import dataclass

from .levels import LEVEL_WEIGHT
from .penalties import NULL_PENALTY


@dataclass(frozen=True)
class SolverSettings:
    """How terms are selected, and how the fit is kept safe between and beyond the rows.

    Attributes
    ----------
    max_terms : int
        The most terms of a selection, which costs their square.
    penalty_scale, null_penalty : float
        The factor on the search penalty, of which 1 keeps chance terms out of pure
        noise; and what the first term pays on top.
    heredity : tuple of float
        The factors on that penalty for a term with all its parents chosen, and none.
    penalises_slopes : bool
        Whether a slope pays for being the best of as many as there are inputs.
    max_inflation : float
        The cap on `variance_inflation`.
    family_level : float
        The level of the F test of a family of terms. A fit tries up to six, and a tree
        makes dozens of fits, so by Bonferroni's bound chance seldom passes one.
    checks_aliases, stabilises : bool
        Whether terms are refused that a design cannot identify, and dropped if they
        swell between the rows.
    level_weight : float
        The share of the error at a level left out that a new run between levels has.
    tolerated_error : float
        A polynomial is continued until its error may reach this share of the spread.
    tolerated_swing : float
        A degree is refused if its squares swell more between two neighbouring rows.
    tries_warps : bool
        Whether trial fits choose the variables of skewed inputs.
    max_dense_rows : int
        A rough fit of up to this many rows is stacked with a dense one. With more rows,
        selection is no gamble.
    """

    max_terms: int = 400
    penalty_scale: float = 1.0
    null_penalty: float = NULL_PENALTY
    # Tuned: the next four.
    heredity: tuple[float, float] = (0.25, 1.2)
    max_inflation: float = 15.0
    tolerated_error: float = 0.3
    tolerated_swing: float = 10.0
    penalises_slopes: bool = True
    family_level: float = 1e-3
    checks_aliases: bool = True
    stabilises: bool = True
    level_weight: float = LEVEL_WEIGHT
    tries_warps: bool = True
    max_dense_rows: int = 2000


DEFAULTS = SolverSettings()
