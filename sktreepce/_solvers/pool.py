"""Candidate columns waiting to enter a `Selection`, with their gains kept current."""

from collections.abc import Callable

import numpy as np

from .._data.sample import Sample
from .selection import Selection

# Rounding: single precision resolves no smaller share of a column outside the span.
_RESOLUTION = 3e-7
# Budget: the batches for which a refused candidate is not offered again.
_ROUNDS_OF_REST = 4


class Pool:
    """Ranks candidates by what each would gain after projecting out the selection.

    Parameters
    ----------
    selection : Selection
        The fit that the candidates may join.
    build : callable
        Maps an array of keys to their columns, in single precision.
    capacity : int
        Beyond this many candidates, the least promising are forgotten.
    """

    def __init__(
        self,
        selection: Selection,
        build: Callable[[np.ndarray], np.ndarray],
        capacity: int,
    ) -> None:
        self._selection, self._build, self._capacity = selection, build, capacity
        self.keys = np.zeros((capacity, selection.keys.shape[1]), selection.keys.dtype)
        self._columns = np.empty((capacity, len(selection.y)), dtype=np.float32)
        self._q = np.empty((selection.capacity, len(selection.y)), dtype=np.float32)
        self._outside, self._gain = np.zeros(capacity), np.zeros(capacity)
        self._rest = np.zeros(capacity, dtype=int)
        self._size = self._n_seen = 0
        self._n_projected = selection.size
        self._q[: selection.size] = selection.q
        self._slots: dict[bytes, int | None] = {}
        self.discard(selection.keys)

    def add(self, keys: np.ndarray) -> None:
        """Take in the candidates that are not known yet; the first have priority."""
        names = map(np.ndarray.tobytes, keys)
        found = {name: k for k, name in enumerate(names) if name not in self._slots}
        room = self._capacity - min(self._size, self._capacity // 2)
        unknown = list(found.values())[:room]
        if not unknown:
            return
        n_appended = min(len(unknown), self._capacity - self._size)
        slots = np.arange(self._size, self._size + n_appended)
        if n_appended < len(unknown):
            weakest = np.argsort(self._gain[: self._size], kind="stable")
            weakest = weakest[: len(unknown) - n_appended]
            for key in self.keys[weakest]:
                del self._slots[key.tobytes()]
            slots = np.append(slots, weakest)
        self._size += n_appended
        self._slots.update(zip(found, slots.tolist(), strict=False))
        self._n_seen += len(slots)
        self._selection.n_tried = max(self._selection.n_tried, self._n_seen)

        columns = self._build(keys[unknown])
        norms = np.sqrt(np.einsum("kn,kn->k", columns, columns))
        columns *= (1 / np.maximum(norms, 1e-20))[:, None]
        inside = columns @ self._q[: self._n_projected].T
        self._outside[slots] = 1.0 - np.einsum("kj,kj->k", inside, inside)
        self.keys[slots], self._columns[slots] = keys[unknown], columns
        self._rest[slots], self._gain[slots] = 0, np.inf

    def best(self, count: int) -> np.ndarray:
        """Return the slots of the most promising candidates, best first."""
        selection, live = self._selection, slice(self._size)
        new = selection.q[self._n_projected :]
        self._q[self._n_projected : selection.size] = new
        self._n_projected = selection.size
        residual = selection.residual / np.sqrt(selection.noise)
        probes = np.vstack([residual, new], dtype=np.float32)
        products = self._columns[live] @ probes.T
        self._outside[live] -= np.einsum("kj,kj->k", products[:, 1:], products[:, 1:])
        gain = products[:, 0] ** 2 / np.maximum(self._outside[live], _RESOLUTION)
        self._rest[live] -= 1
        gain[self._rest[live] > 0] = 0.0
        self._gain[live] = gain
        slots = np.argsort(-gain, kind="stable")[:count]
        return slots[gain[slots] > 0]

    def rest(self, slots: np.ndarray) -> None:
        """Leave candidates out of the next few rankings."""
        self._rest[slots] = _ROUNDS_OF_REST

    def discard(self, keys: np.ndarray) -> None:
        """Leave terms out for good, whether or not they are among the candidates."""
        for name in map(np.ndarray.tobytes, keys):
            slot = self._slots.setdefault(name, None)
            if slot is not None:
                self._columns[slot] = 0.0


def whitened_terms(columns: np.ndarray, sample: Sample) -> np.ndarray:
    """Whiten some terms in place. Each is a row, with a value for each run."""
    if sample.weights is not None:
        columns *= np.sqrt(sample.weights).astype(columns.dtype)
    return columns


def in_single_precision(values: np.ndarray) -> np.ndarray:
    """Convert factors, bounded so that the squares of their products stay finite."""
    return values.clip(-1e3, 1e3).astype(np.float32)
