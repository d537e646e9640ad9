"""The settings of a member of a sum of trees."""

from dataclasses import dataclass

from ..._solvers.settings import SolverSettings

# Tuned: averaging makes a chance term cheaper for a member than for a single fit. An
# output that could use more terms is one for the Gaussian process.
_SELECTION = SolverSettings(max_terms=150, penalty_scale=0.8)


@dataclass(frozen=True)
class MemberSettings:
    """How a member chooses its terms, and places their thresholds.

    Attributes
    ----------
    selection : SolverSettings
        Those of its stepwise selection.
    rounds : tuple of int
        The batches of terms before each time that the knots are moved.
    sharpens_cuts, moves_knots : bool
        Whether a new cut is placed exactly, and whether it is moved again later.
    spreads_jumps : bool
        Whether the members put a jump at different places in its gap.
    """

    selection: SolverSettings = _SELECTION
    rounds: tuple[int, ...] = (5, 6, 8)
    sharpens_cuts: bool = True
    moves_knots: bool = True
    spreads_jumps: bool = True
