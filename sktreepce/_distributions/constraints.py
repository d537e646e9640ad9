"""Inequalities between inputs. Their text is parsed, and never run as code."""

import ast
import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import reduce
from typing import Any
from unicodedata import normalize

import numpy as np

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_SIGNS = {"≤": "<=", "≥": ">="}
# Names in quotes are matched too, so that they stay whole.
_SIGN = re.compile(r"""'[^']*'|"[^"]*"|[≤≥]""")
_HINTS: dict[type, str] = {
    ast.BitXor: "write a power as **",
    ast.Eq: "an equality holds almost nowhere, so leave one of its inputs out instead",
}
_GRAMMAR = (
    'a constraint is an inequality such as "x0 + 2 * x1 < 0.9", with numbers, names, '
    f"+ - * / ** and {', '.join([*_OF_ONE, *_OF_MANY])}. Join several with 'and' "
    "or 'or'. Put a name in quotes if it has spaces or signs, or is a keyword of "
    "Python such as lambda"
)

# Computes a part of an inequality from each named input's values.
_Term = Callable[[Mapping[str, np.ndarray]], Any]


class Inequality:
    """A parsed ``text``, and the ``names`` that it uses."""

    def __init__(self, text: Any) -> None:
        self.text, self.names = text, list[str]()
        try:
            if not isinstance(text, str):
                raise SyntaxError
            source = text.strip().replace("`", '"')
            source = _SIGN.sub(lambda found: _SIGNS.get(found[0], found[0]), source)
            self._tree = ast.parse(source, mode="eval").body
            self.holds = self._condition(self._tree)
            if not self.names:
                raise ValueError("it names no input")
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise ValueError(f"Cannot read {text!r}: {_GRAMMAR}.") from None
        except ValueError as error:
            raise ValueError(f"Cannot use the constraint {text!r}: {error}.") from None

    def renamed(self, names: Mapping[str, str]) -> str:
        """Return the text with other names for its inputs."""
        if all(names[name] == name for name in self.names):
            return str(self.text)
        tree = deepcopy(self._tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in names:
                node.id = repr(names[node.id])
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                node.value = names[node.value]
        return ast.unparse(tree)

    def _condition(self, node: ast.expr) -> _Term:
        if isinstance(node, ast.BoolOp):
            return _folded(_operator(node.op), list(map(self._condition, node.values)))
        if not isinstance(node, ast.Compare):
            raise SyntaxError
        sides = list(map(self._value, [node.left, *node.comparators]))
        links = [
            _folded(_operator(o), sides[k : k + 2]) for k, o in enumerate(node.ops)
        ]
        return _folded(np.logical_and, links)

    def _value(self, node: ast.expr) -> _Term:
        match node:
            case ast.Name(id=name) | ast.Constant(value=str(name)):
                self.names += [name] * (name not in self.names)
                return lambda inputs: inputs[name]
            case ast.Constant(value=int(given) | float(given)):
                number = float(given)
                return lambda inputs: number
            case ast.BinOp(left, op, right):
                return _folded(_operator(op), [self._value(left), self._value(right)])
            case ast.UnaryOp(op, operand):
                return _applied(_operator(op), self._value(operand))
            case ast.Call(ast.Name(id=name), [operand], []) if name in _OF_ONE:
                return _applied(_OF_ONE[name], self._value(operand))
            case ast.Call(ast.Name(id=name), [_, _, *_], []) if name in _OF_MANY:
                return _folded(_OF_MANY[name], list(map(self._value, node.args)))
        raise SyntaxError


class Constraint:
    """An inequality, with the column of each name in it."""

    def __init__(self, text: str, columns: Mapping[str, int]) -> None:
        self._inequality = Inequality(text)
        # Python's parser takes some letters, such as the micro sign, for others.
        known = {normalize("NFKC", name): j for name, j in columns.items()} | {
            **columns
        }
        if unknown := [name for name in self._inequality.names if name not in known]:
            raise ValueError(
                f"The constraint {text!r} names an unknown input {unknown[0]!r}; the "
                f"inputs are {list(columns)}."
            )
        self.text = text
        self.columns = {name: known[name] for name in self._inequality.names}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.text, self.columns)

    def __call__(self, column: Callable[[int], np.ndarray]) -> np.ndarray:
        """Flag the points that obey it, given a function that returns a column."""
        inputs = {name: column(j) for name, j in self.columns.items()}
        # Where a side is undefined, the comparison is false.
        with np.errstate(all="ignore"):
            return np.asarray(self._inequality.holds(inputs))


def _operator(node: ast.AST) -> Callable[..., Any]:
    if type(node) in _HINTS:
        raise ValueError(_HINTS[type(node)])
    if type(node) not in _OPERATORS:
        raise SyntaxError
    return _OPERATORS[type(node)]


def _applied(function: Callable[..., Any], term: _Term) -> _Term:
    return lambda inputs: function(term(inputs))


def _folded(function: Callable[..., Any], terms: list[_Term]) -> _Term:
    return lambda inputs: reduce(function, (term(inputs) for term in terms))
