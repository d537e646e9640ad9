"""The saved form of a fitted model: a few arrays, however many boxes it has.

Expansions and bases are listed once and referred to by position, so what was shared is
shared again after loading. The sensitivity engine's speed depends on that.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._model.box_sum import BoxSum
from .._model.error_bars import ErrorBars
from .._model.expansion import Expansion
from .._model.tree import Tree
from .._polynomials.basis import Basis
from .._polynomials.recurrences import Recurrence
from .._polynomials.warps import Warp
from .marginals import pack_distribution, unpack_distribution

Saved = dict[str, Any]
Item = TypeVar("Item")

_TREE_ARRAYS = (
    "children_left",
    "children_right",
    "feature",
    "threshold",
    "ramp",
    "n_node_samples",
    "lower",
    "upper",
    "probability",
    "tse",
    "gain",
)


def pack_box_sum(model: BoxSum, tree: Tree | None = None) -> Saved:
    """Describe a box model with its error bars."""
    bars = model.error_bars and pack_error_bars(model.error_bars)
    return {"model": pack_model(model, tree), "spread": bars}


def unpack_box_sum(saved: Saved) -> tuple[BoxSum, Tree | None]:
    """Rebuild what `pack_box_sum` described."""
    (model, tree), bars = unpack_model(saved["model"]), saved["spread"]
    return model.with_error_bars(unpack_error_bars(bars)) if bars else model, tree


def pack_model(model: BoxSum, tree: Tree | None) -> Saved:
    """Describe a model, and the tree that shares its expansions if there is one."""
    expansions = _numbered([*model.expansions, *(tree.expansions if tree else ())])
    bases = _numbered(basis for expansion in expansions for basis in expansion.bases)

    def total(owner: BoxSum | Tree) -> Saved:
        members = np.array([expansions[e] for e in owner.expansions], dtype=np.int32)
        offset, scale = float(owner.offset), float(owner.scale)
        return {"members": members, "offset": offset, "scale": scale}

    saved = {
        "laws": pack_distribution(model.distribution),
        "bases": _pack_bases(list(bases)),
        "expansions": {
            "bases": np.array(
                [[bases[b] for b in e.bases] for e in expansions], np.int32
            ),
            "n_terms": np.array([len(e.coef) for e in expansions], dtype=np.int32),
            "alphas": np.concatenate([e.alphas for e in expansions]),
            "coef": np.concatenate([e.coef for e in expansions]),
        },
        "sum": total(model),
    }
    if tree is not None:
        saved["tree"] = total(tree) | {key: getattr(tree, key) for key in _TREE_ARRAYS}
    return saved


def unpack_model(saved: Saved) -> tuple[BoxSum, Tree | None]:
    """Rebuild what `pack_model` described."""
    bases, table = _unpack_bases(saved["bases"]), saved["expansions"]
    expansions = [
        Expansion(bases=tuple(bases[k] for k in numbers), alphas=alphas, coef=coef)
        for numbers, alphas, coef in zip(
            table["bases"].tolist(),
            _pieces(table["alphas"], table["n_terms"]),
            _pieces(table["coef"], table["n_terms"]),
            strict=True,
        )
    ]

    def total(owner: Saved) -> dict[str, Any]:
        members = tuple(expansions[k] for k in owner["members"].tolist())
        return {
            "expansions": members,
            "offset": owner["offset"],
            "scale": owner["scale"],
        }

    model = BoxSum(unpack_distribution(saved["laws"]), **total(saved["sum"]))
    if "tree" not in saved:
        return model, None
    arrays: Saved = {key: np.asarray(saved["tree"][key]) for key in _TREE_ARRAYS}
    return model, Tree(**arrays, **total(saved["tree"]))


def pack_error_bars(spread: ErrorBars) -> Saved:
    """Describe a model's error bars."""
    return {
        "contrasts": spread.contrasts,
        "variance_floor": float(spread.floor),
        "gaps": spread.gaps,
        "levels": [{"input": int(j), "values": values} for j, values in spread.levels],
        "on_levels": float(spread.on_levels),
    }


def unpack_error_bars(saved: Saved) -> ErrorBars:
    """Rebuild what `pack_error_bars` described."""
    return ErrorBars(
        np.asarray(saved["contrasts"]),
        saved["variance_floor"],
        np.asarray(saved["gaps"]),
        tuple((own["input"], np.asarray(own["values"])) for own in saved["levels"]),
        saved["on_levels"],
    )


def _pack_bases(bases: Sequence[Basis]) -> Saved:
    recurrences = [basis.recurrence for basis in bases]
    mixings = [np.empty(0) if b.mixing is None else b.mixing for b in bases]
    return {
        "interval": np.array([basis.interval for basis in bases], dtype=np.float64),
        "trusted": np.array([basis.trusted for basis in bases], dtype=np.float64),
        "warp_center": np.array([basis.warp.center for basis in bases], np.float64),
        "warp_depth": np.array([basis.warp.depth for basis in bases], np.int64),
        "warp_scale": np.array([basis.warp.scale for basis in bases], np.float64),
        "center": np.array([r.center for r in recurrences], dtype=np.float64),
        "scale": np.array([r.scale for r in recurrences], dtype=np.float64),
        "degree": np.array([r.degree for r in recurrences], dtype=np.int32),
        "a": np.concatenate([r.a for r in recurrences]),
        "b": np.concatenate([r.b for r in recurrences]),
        # 0 for an unmixed basis.
        "mixing_rows": np.array([len(mixing) for mixing in mixings], dtype=np.int32),
        "mixing": np.concatenate([mixing.ravel() for mixing in mixings]),
    }


def _unpack_bases(saved: Saved) -> list[Basis]:
    a, b = (_pieces(saved[key], saved["degree"]) for key in ("a", "b"))
    mixings = _pieces(saved["mixing"], saved["mixing_rows"] * (saved["degree"] + 1))
    columns = {
        key: saved[key].tolist() for key in saved if key not in ("a", "b", "mixing")
    }

    def basis(k: int) -> Basis:
        row = {key: column[k] for key, column in columns.items()}
        height = row["mixing_rows"]
        return Basis(
            interval=tuple(row["interval"]),
            trusted=tuple(row["trusted"]),
            warp=Warp(
                center=row["warp_center"],
                scale=row["warp_scale"],
                depth=row["warp_depth"],
            ),
            recurrence=Recurrence(
                center=row["center"], scale=row["scale"], a=a[k], b=b[k]
            ),
            mixing=mixings[k].reshape(height, -1) if height else None,
        )

    return [basis(k) for k in range(len(a))]


def _numbered(items: Iterable[Item]) -> dict[Item, int]:
    """Number the distinct items, which compare by identity."""
    return {item: k for k, item in enumerate(dict.fromkeys(items))}


def _pieces(joined: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    """Undo a concatenation."""
    return np.split(np.asarray(joined), np.cumsum(sizes)[:-1])
