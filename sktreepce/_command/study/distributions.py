"""Read a file of input distributions."""

import ast
import json
import tomllib
from pathlib import Path
from typing import Any

from scipy import stats

from ..._distributions.problems import is_problem, read_problem
from ..._validation.distributions import declared_marginals
from ..files import read_bytes
from ..tables.cells import as_label, tidy
from ..tables.decoding import decode
from ..tables.table import naming


def read_distributions(path: Path) -> dict[str, Any]:
    """Return each named input's entry of ``distributions``, once it is checked."""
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
        if is_problem(given):
            entries, names, _ = read_problem(given)
            if names is None:
                raise ValueError("this SALib problem needs its 'names'.")
        else:
            names, entries = list(given), list(map(_entry, given, given.values()))
        marginals = dict(zip(map(tidy, names), entries, strict=True))
        declared_marginals(marginals)
    return marginals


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
