"""The forward pass of stepwise selection, for any dictionary of terms."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.special import betainc

from .pool import Pool
from .selection import Selection

# Budget: the search ends after this many batches in a row that leave this much risk.
_PATIENCE, _PROGRESS = 3, 0.99
# Budget: 8 MB of candidate columns.
_POOL_ENTRIES = 2_000_000
# Budget: with more rows than this for each new term, those that matter show singly.
_FAMILY_ROWS = 15


class Dictionary(ABC):
    """A set of terms too large to list, each named by a row of integers, its key."""

    @abstractmethod
    def columns(self, keys: np.ndarray, single: bool = False) -> np.ndarray:
        """Return the terms' whitened values, optionally in single precision."""

    @abstractmethod
    def propose(self, selection: Selection, newest: np.ndarray | None) -> np.ndarray:
        """Suggest candidates after ``newest`` joined, or at the start if it is None."""

    @abstractmethod
    def families(self, limit: int) -> Iterator[np.ndarray]:
        """Yield sets of up to ``limit`` low-degree terms, the linear ones first."""

    @abstractmethod
    def aliased(self, keys: np.ndarray) -> np.ndarray:
        """Flag the terms that the design cannot tell from simpler ones."""

    @abstractmethod
    def inputs(self, keys: np.ndarray) -> np.ndarray:
        """Flag, with a row for each term, the inputs that it involves."""

    @abstractmethod
    def degrees(self, keys: np.ndarray) -> np.ndarray:
        """Return each term's total degree; a jump counts as 1, and a kink as 2."""

    @abstractmethod
    def gram(self, keys: np.ndarray) -> np.ndarray:
        """Return the terms' mean products between the rows, over independent inputs."""

    def sharpen(
        self, selection: Selection, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tune shortlisted terms; return their keys and the F that tuning adds."""
        return keys, np.zeros(len(keys))


def grow_selection(selection: Selection, dictionary: Dictionary, n_rounds: int) -> bool:
    """Add up to ``n_rounds`` batches of terms, then settle on the best set.

    Returns whether the search ended by itself, because the risk stopped falling.
    """
    capacity = min(max(_POOL_ENTRIES // len(selection.y), 600), 2000)
    pool = Pool(selection, lambda keys: dictionary.columns(keys, True), capacity)
    newest, stalls = None, 0
    finished = True
    for _ in range(n_rounds):
        if (
            stalls == _PATIENCE
            or selection.size == selection.capacity
            or selection.is_exact
        ):
            break
        pool.add(dictionary.propose(selection, newest))
        size = selection.size
        limit = 6 + size // 3
        slots = _shortlist(pool, dictionary, 2 * limit)
        if not len(slots):
            break
        keys, extra_f = dictionary.sharpen(selection, pool.keys[slots])
        accepted, refused = selection.offer(
            keys, dictionary.columns(keys), limit, extra_f
        )
        if not accepted and not refused:
            break
        pool.rest(slots[accepted + refused])
        pool.discard(keys[accepted])
        newest = keys[accepted]
        risks = selection.risks()
        improved = risks[size:].min(initial=np.inf) < _PROGRESS * risks[:size].min()
        stalls = 0 if improved else stalls + 1
    else:
        finished = stalls == _PATIENCE
    selection.settle()
    return finished


def _shortlist(pool: Pool, dictionary: Dictionary, count: int) -> np.ndarray:
    """Return the slots of the best candidates that the design can identify."""
    while True:
        slots = pool.best(count)
        aliased = dictionary.aliased(pool.keys[slots])
        if not aliased.any():
            return slots
        pool.discard(pool.keys[slots[aliased]])


def add_family(selection: Selection, dictionary: Dictionary) -> Selection | None:
    """Return the fit with a whole family of terms added, if one lowers the risk.

    When many terms matter about equally, or the rows are few, the others hide each
    one, and none can enter alone. Together they pass an F test.
    """
    if selection.is_exact:
        return None
    limit = min(len(selection.y) - 1, selection.settings.max_terms)
    chosen = set(map(np.ndarray.tobytes, selection.keys))
    best, least = None, selection.risks()[-1]
    for number, family in enumerate(dictionary.families(limit)):
        new = family[[key.tobytes() not in chosen for key in family]]
        # In a design, one row can be all that shows an input's slope.
        is_sampled = number or not selection.sample.design.stepped.any()
        if is_sampled and _FAMILY_ROWS * len(new) < len(selection.y):
            continue
        new = new[~dictionary.aliased(new)]
        own = set(map(np.ndarray.tobytes, family))
        # Chosen terms from outside the family give way if the rows are too few.
        kept = np.array([key.tobytes() in own for key in selection.keys])
        kept[0] = True
        kept |= np.cumsum(~kept) <= limit - len(new) - kept.sum()
        if not len(new) or (
            kept.all() and not _is_significant(selection, dictionary.columns(new))
        ):
            continue
        keys = np.vstack([selection.keys[kept], new])
        trial = selection.restarted(keys, dictionary.columns(keys))
        if (
            trial.size == 1
            or _f_test(selection, trial.size, trial.tse)
            > selection.settings.family_level
        ):
            continue
        trial.prune()
        if trial.risks()[-1] < least:
            best, least = trial, trial.risks()[-1]
        if trial is best and trial.is_exact:
            break
    return best


def _is_significant(selection: Selection, columns: np.ndarray) -> bool:
    """Run the F test of some more columns from their Gram matrix, which is quicker."""
    fresh, _ = selection.outside_span(columns)
    gram, pull = (
        fresh @ fresh.T + 1e-10 * np.eye(len(fresh)),
        fresh @ selection.residual,
    )
    gain = pull @ linalg.cho_solve(linalg.cho_factor(gram), pull)
    size = selection.size + len(fresh)
    return (
        _f_test(selection, size, selection.tse - gain) < selection.settings.family_level
    )


def _f_test(selection: Selection, size: int, tse: float) -> float:
    """Return the chance that a larger fit to noise leaves no more than ``tse``."""
    left, added = len(selection.y) - size, max(size - selection.size, 1)
    return float(betainc(left / 2, added / 2, np.clip(tse / selection.tse, 0, 1)))
