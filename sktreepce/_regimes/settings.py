"""The settings of a regime model that its estimator does not expose."""

from dataclasses import dataclass

from .choice import ChoiceRule

_RULE = ChoiceRule()


@dataclass(frozen=True)
class RegimeSettings:
    """What the regime model looks for.

    Attributes
    ----------
    rule : ChoiceRule
        How it chooses among what it found.
    finds_plateaus, finds_boundaries : bool
        Whether it keeps a floor or a ceiling, and whether it seeks other regimes.
    searches_logs : bool
        Whether that search is repeated on the output's log, if the log is simpler.
    rounds_coefficients : bool
        Whether a boundary gets round coefficients when they are likelier.
    tries_links : bool
        Whether an expert may fit a power or the log of the output.
    max_directions, forks_directions : int, bool
        The most directions of an expert, and whether the first may be a blend of two.
    tries_profiles : bool
        Whether an expert may get the profiles along them, in place of their formulas.
    has_tree, has_radial_process : bool
        Whether one tree, and a Gaussian process with a radial kernel, may join the
        default base model.
    """

    rule: ChoiceRule = _RULE
    finds_plateaus: bool = True
    finds_boundaries: bool = True
    searches_logs: bool = True
    rounds_coefficients: bool = True
    tries_links: bool = True
    max_directions: int = 3
    forks_directions: bool = True
    tries_profiles: bool = True
    has_tree: bool = True
    has_radial_process: bool = True
