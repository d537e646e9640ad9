"""The forward pass of stepwise selection, for any dictionary of terms."""

from abc import ABC, abstractmethod

import numpy as np

from .pool import Pool
from .selection import Selection

# The search ends after this many batches in a row that leave most of the risk.
_PATIENCE = 3
_PROGRESS = 0.99
# A batch that divides the training error by this much is progress too.
_BREAKTHROUGH = 3.0

_POOL_ENTRIES = 2_000_000


class Dictionary(ABC):
    """A set of terms too large to list, each named by a row of integers, its key."""

    @abstractmethod
    def columns(self, keys: np.ndarray, single: bool = False) -> np.ndarray:
        """Return the terms' values on the rows, optionally in single precision."""

    @abstractmethod
    def propose(self, selection: Selection, newest: np.ndarray | None) -> np.ndarray:
        """Suggest candidates after ``newest`` joined, or at the start if it is None."""

    def sharpen(
        self, selection: Selection, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tune shortlisted terms; return their keys and the price of the tuning."""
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
        size, noise = selection.size, selection.noise
        limit = 6 + size // 3
        slots = pool.best(2 * limit)
        if not len(slots):
            break
        keys, surcharge = dictionary.sharpen(selection, pool.keys[slots])
        accepted, refused = selection.offer(
            keys, dictionary.columns(keys), limit, surcharge
        )
        if not accepted and not refused:
            break
        pool.rest(slots[accepted + refused])
        pool.discard(keys[accepted])
        newest = keys[accepted]
        risks = selection.risks()
        improved = risks[size:].min(initial=np.inf) < _PROGRESS * risks[:size].min()
        stalls = (
            0 if improved or selection.noise < noise / _BREAKTHROUGH else stalls + 1
        )
    else:
        finished = stalls == _PATIENCE
    selection.settle()
    return finished
