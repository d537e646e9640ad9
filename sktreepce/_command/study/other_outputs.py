"""Find the supposed inputs that look like further outputs.

Inputs are mostly chosen apart from each other, whereas an output follows from them. So
a column that the others predict is suspect, and more so if its name or place fits.
"""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata, zscore
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV

from ..._data.clusters import tight_clusters
from .flags import follows_trend, in_output_order, is_cut_from

_OUTPUT_WORD = re.compile(r"(^|[\W_])(output|response|result|qoi)s?(?![a-z])", re.I)
# The share of a column's variance, in ranks, that the others must predict: with a hint
# from its name or place, and with none. Inputs that are merely correlated stay below.
_WITH_HINT, _ALONE = 0.3, 0.8
# Budget: the columns that are tested, the rows, and the trees of each test.
_MAX_TESTED, _MAX_ROWS, _N_TREES = 30, 400, 30
_MIN_ROWS = 15
# Budget: the inputs that are tried as the output in place of a suspect.
_MAX_RIVALS = 5


class Suspect(NamedTuple):
    """A column, why it is suspect, and whether that is beyond fair uncertainty.

    Its ``rival`` is a column that would explain the same evidence, if that were the
    output and this one an input.
    """

    name: str
    reason: str
    is_sure: bool
    rival: str | None = None


def stem(name: str) -> str:
    """Return a name without its numbers."""
    return re.sub(r"[-+]?\d+(\.\d+)?", "", name.casefold()).strip(" _")


def find_other_outputs(
    X: np.ndarray,
    Y: np.ndarray,
    names: Sequence[str],
    distances: np.ndarray,
    outputs: Sequence[str],
    known: np.ndarray,
) -> list[Suspect]:
    """Test the columns that are not ``known`` to be inputs.

    ``distances`` count the columns from the nearest output, and are positive after it.
    """
    if (clusters := tight_clusters(X)) is not None:
        # Within a cluster, any column gives every other away.
        first = np.unique(clusters, return_index=True)[1]
        X, Y = X[first], Y[first]
    hints = _hints(names, distances, outputs)
    order = np.lexsort((np.abs(distances), [hint is None for hint in hints]))
    tested = order[~known[order]].tolist()[:_MAX_TESTED]
    ranks, suspects = rankdata(X, axis=0) / len(X), []
    plain = [j for j, hint in enumerate(hints) if hint is None]
    for j in (j for j in tested if hints[j]):
        share = _predicted(ranks, j, plain)
        if share > _WITH_HINT:
            reason = f"{hints[j]}, and the other inputs predict {share:.0%} of it"
            suspects.append(Suspect(names[j], reason, True))
        elif np.nanmax(_correlations(ranks[:, j], Y), initial=0) ** 2 > _ALONE:
            reason = f"{hints[j]}, and it follows the output closely"
            suspects.append(Suspect(names[j], reason, False))
        else:
            plain.append(j)
    if sure := [suspect for suspect in suspects if suspect.is_sure]:
        others = [k for k in order if k in plain]
        rival = _rival(ranks, names.index(sure[0].name), others, known)
        if rival is not None:
            suspects[suspects.index(sure[0])] = sure[0]._replace(rival=names[rival])
        # A whole curve may be there, of which only a part was tested.
        more = [j for j in order if hints[j] and j not in tested and not known[j]]
        return suspects + [Suspect(names[j], str(hints[j]), True) for j in more]

    tested = [j for j in tested if j in plain]
    while tested:
        shares = {j: _predicted(ranks, j, [k for k in plain if k != j]) for j in tested}
        if not (tested := [j for j in tested if shares[j] > _ALONE]):
            break
        # An output and its main input predict each other. The outputs stand together.
        j = tested.pop(0)
        plain.remove(j)
        reason = f"the other inputs predict {shares[j]:.0%} of it"
        if len(outputs) == 1 and is_cut_from(Y[:, 0], X[:, j]):
            reason += f", and '{outputs[0]}' is a flag that its value decides"
        suspects.append(Suspect(names[j], reason, False))
        if len(suspects) == 5:
            break
    return suspects


def find_flags(
    X: np.ndarray,
    Y: np.ndarray,
    names: Sequence[str],
    distances: np.ndarray,
    outputs: Sequence[str],
    known: np.ndarray,
) -> list[Suspect]:
    """Find the columns of a few levels that were cut from an output.

    A real switch with a large effect parts the output's values as cleanly. But it does
    not follow from the other inputs, nor stand among the outputs.
    """
    hints, suspects = _hints(names, distances, outputs), []
    runs = np.unique(X, axis=0, return_index=True)[1]
    ranks, Y = rankdata(X[runs], axis=0) / len(runs), Y[runs]
    tested = np.linspace(0, len(outputs) - 1, min(len(outputs), _MAX_TESTED))
    for j, m in product(np.flatnonzero(~known), tested.round().astype(int)):
        if not is_cut_from(flag := ranks[:, j], y := Y[:, m]):
            continue
        others = np.delete(ranks, j, axis=1)
        if (
            hints[j]
            or follows_trend(flag, others, y)
            or _explained(others, in_output_order(flag, y), runs) > _WITH_HINT
        ):
            reason = f"it is a flag that the value of '{outputs[m]}' decides"
            suspects.append(Suspect(names[j], reason, False))
    return suspects


def _rival(
    ranks: np.ndarray, j: int, others: list[int], known: np.ndarray
) -> int | None:
    """Return a column that gives a suspect away, and is itself predicted better."""
    share = _predicted(ranks, j, others)
    for k in [k for k in others if not known[k]][:_MAX_RIVALS]:
        rest = [i for i in others if i != k]
        is_needed = _predicted(ranks, j, rest) <= _WITH_HINT
        if is_needed and _predicted(ranks, k, [*rest, j]) > share:
            return k
    return None


def _hints(
    names: Sequence[str], distances: np.ndarray, outputs: Sequence[str]
) -> list[str | None]:
    twins = {stem(name): name for name in outputs}
    hints: list[str | None] = []
    for name, distance in zip(names, distances, strict=True):
        if stem(name) in twins and {*map(stem, names)} - twins.keys():
            hints.append(f"it is named like '{twins[stem(name)]}'")
        elif _OUTPUT_WORD.search(name):
            hints.append("it is named like one")
        elif distance > 0 > distances.min():
            hints.append("it comes after the output")
        else:
            hints.append(None)
    return hints


def _correlations(ranks: np.ndarray, Y: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(zscore(ranks) @ zscore(rankdata(Y, axis=0))) / len(Y))


def _predicted(ranks: np.ndarray, j: int, others: list[int]) -> float:
    """Return the share of a column that a plane or a forest predicts, on new rows."""
    return _explained(ranks[:, others], ranks[:, j], ranks[:, j])


def _explained(X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> float:
    # Rows of one group would give each other away, as the levels and blocks of a design
    # do.
    shuffled = np.random.default_rng(0).permutation(len(y))
    rows = shuffled[np.sort(np.unique(groups[shuffled], return_index=True)[1])]
    X, y = X[rows[:_MAX_ROWS]], y[rows[:_MAX_ROWS]]
    if len(y) < _MIN_ROWS or not X.size or not np.ptp(y):
        return 0.0
    forest = ExtraTreesRegressor(
        _N_TREES, bootstrap=True, oob_score=True, random_state=0
    )
    plane = RidgeCV([1e-6, 1e-2, 1.0]).fit(X, y)
    return float(max(forest.fit(X, y).oob_score_, 1 + plane.best_score_ / y.var()))
