"""Read a file of input distributions."""

import ast
import json
import re
import tomllib
from itertools import product
from pathlib import Path
from typing import Any

from scipy import stats

from ..._distributions.problems import is_problem, read_problem
from ..._validation.dependence import texts_of
from ..._validation.distributions import declared_marginals
from ..._validation.input_distribution import InputDistribution
from ..files import read_bytes
from ..tables.cells import as_label, tidy
from ..tables.decoding import decode
from ..tables.table import naming

# It has two sides, unlike a label such as "<5".
_COMPARISON = re.compile(r"[^\s<>=]\s*([<>≤≥]|==)")


def read_distributions(path: Path) -> InputDistribution:
    """Return what the file states, once it is checked. Its marginals are by name."""
    with naming(path):
        text = decode(read_bytes(path), None, (), [])
        is_json = text.lstrip().startswith("{")
        try:
            given = json.loads(text) if is_json else tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"this is not valid {'JSON' if is_json else 'TOML'}: {error}. Put any "
                "name with spaces in quotes, and each distribution of scipy.stats too."
            ) from None
        correlation, constraints = _take_dependence(given)
        if is_problem(given):
            entries, names, _ = read_problem(given)
            if names is None:
                raise ValueError("this SALib problem needs its 'names'.")
        else:
            names, entries = list(given), list(map(_entry, given, given.values()))
        marginals = dict(zip(map(tidy, names), entries, strict=True))
        if marginals or not (correlation or constraints):
            declared_marginals(marginals)
        return InputDistribution(
            marginals, correlation=correlation or None, constraint=constraints
        )


def _take_dependence(given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Take out the correlation and the constraints, but no input of such a name."""
    table = given.get("correlation")
    rows = [*table.values()] if isinstance(table, dict) else []
    is_table = table == {} or any(isinstance(row, dict | str | list) for row in rows)
    table = given.pop("correlation") if is_table else {}
    constraints = []
    # In TOML, a line that comes after a table's title belongs to that table.
    for owner, key in product((given, table), ("constraint", "constraints")):
        value = owner.get(key)
        texts = [*value.values()] if isinstance(value, dict) else texts_of(value)
        if value == [] or any(_is_constraint(text, given) for text in texts):
            constraints += texts
            del owner[key]
    for name in ("correlation", "correlations"):
        if _has_rows(given.get(name)):
            raise ValueError(
                "correlations go in a table called [correlation], with lines such as "
                "a = {b = 0.5}."
            )
    for name, row in table.items():
        if not isinstance(row, dict):
            raise ValueError(
                f"under [correlation], '{name}' needs a table such as {{other = 0.5}}. "
                "If that line is an input's distribution, move it above [correlation]."
            )
    correlation = {
        tidy(name): {tidy(other): value for other, value in row.items()}
        for name, row in table.items()
    }
    return correlation, constraints


def _is_constraint(text: Any, inputs: dict[str, Any]) -> bool:
    """Tell a constraint, even a miswritten one, from a label or a distribution."""
    if not isinstance(text, str):
        return False
    sides = {side.strip("'\"`! ") for side in text.split("=")}
    return bool(_COMPARISON.search(text) or ("=" in text and sides & inputs.keys()))


def _has_rows(value: Any) -> bool:
    """Tell whether it is a table of tables or a matrix, as no distribution is."""
    rows = [*value.values()] if isinstance(value, dict) else value
    return isinstance(rows, list) and any(isinstance(row, dict | list) for row in rows)


def _entry(name: str, value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(v, str) for v in value):
        value = dict.fromkeys(value, 1 / len(value))
    if isinstance(value, dict):
        return {as_label(label): chance for label, chance in value.items()}
    if not isinstance(value, str):
        return value
    try:
        return _scipy_marginal(value)
    except (SyntaxError, TypeError, ValueError):
        raise ValueError(
            f"the distribution of '{name}' is \"{value}\", which is no distribution of "
            "scipy.stats with its "
            'parameters, such as "norm(2, 0.3)" or "lognorm(0.5, scale=3)".'
        ) from None


def _scipy_marginal(text: str) -> Any:
    """Build a distribution from a call with plain numbers. Nothing else is run."""
    call = ast.parse(text.strip(), mode="eval").body
    if not isinstance(call, ast.Call):
        raise TypeError
    family = getattr(stats, ast.unparse(call.func).rpartition(".")[2], None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise TypeError
    options = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    return family(*map(ast.literal_eval, call.args), **options)
