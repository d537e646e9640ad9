"""Write a description as C99."""

import ast
import re
from collections.abc import Iterator

import numpy as np

from ..._results.numbers import counted
from .description import Description
from .program import MATH, number

_TYPES = {"int": "int ", "float": "double ", "None": "void "}
_TYPES |= {"Values": "const double *", "Results": "double *"}
_WORDS = {"inf": "INFINITY", "nan": "NAN"}
# The sign of each operator, and how tightly it binds.
_OPERATORS: dict[type, tuple[str, int]] = {
    **{ast.Or: ("||", 1), ast.And: ("&&", 2), ast.Eq: ("==", 3), ast.NotEq: ("!=", 3)},
    **{ast.Lt: ("<", 3), ast.LtE: ("<=", 3), ast.Gt: (">", 3), ast.GtE: (">=", 3)},
    **{ast.Add: ("+", 4), ast.Sub: ("-", 4), ast.Mult: ("*", 5), ast.Div: ("/", 5)},
    **{ast.FloorDiv: ("/", 5), ast.USub: ("-", 6), ast.Not: ("!", 6)},
}


def as_c(description: Description, name: str) -> str:
    """Return the file. Only three functions are seen from outside it."""
    program, size = description.program, len(description.outputs)
    d = len(description.subject.inputs)
    public = {
        f"void {name}(const double *x, double *y)": f"{name}_evaluate(x, y);",
        f"int {name}_is_beyond(const double *x)": f"return {name}_own_is_beyond(x);",
        f"int {name}_self_test(void)": f"return {name}_own_self_test();",
    }
    about = [
        f"reads {counted(d, 'input')}, and writes {counted(size, 'output')}.",
        "gives 1 if an input is outside the range of the runs, and else 0.",
        "gives 0 if this build agrees with the fitted model at a few points.",
    ]
    usage = [
        own
        for pair in zip(public, about, strict=True)
        for own in (f"{pair[0]};", f"    {pair[1]}")
    ]
    usage += [
        "",
        "It is C99, and safe in threads. Link with -lm, and do not use -ffast-math.",
    ]
    names = {own: f"{name}_{own}" for own in [*program.tables, *program.functions]}
    names |= {own: f"{name}_own_{own}" for own in ("is_beyond", "self_test")}
    whole = {own for own, values in program.tables.items() if values.dtype.kind == "i"}
    comment = [f" * {_harmless(line)}".rstrip() for line in description.header(usage)]
    blocks = ["\n".join(["/*", *comment, " */"]), "#include <math.h>"]
    blocks.append("\n".join(f"{own};" for own in public))
    blocks += [_table(names[own], values) for own, values in program.tables.items()]
    blocks += [
        _Function(own, names, whole).text() for own in program.functions.values()
    ]
    blocks += [f"{head}\n{{\n    {body}\n}}" for head, body in public.items()]
    return "\n\n".join(blocks) + "\n"


def _harmless(line: str) -> str:
    """Keep text from ending or opening a comment, or continuing its line."""
    line = "".join(own if own.isprintable() else ascii(own)[1:-1] for own in line)
    line = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", line).rstrip()
    return line + "." * line.endswith("\\")


def _table(name: str, values: np.ndarray) -> str:
    if values.dtype.kind == "i":
        kind = "short" if np.abs(values).max() < 2**15 else "int"
        cells = ", ".join(map(str, values.tolist()))
    else:
        kind, cells = "double", ", ".join(map(number, values))
        cells = cells.replace("inf", _WORDS["inf"]).replace("nan", _WORDS["nan"])
    rows = re.sub(r"(.{1,84})(?: |$)", r"    \1\n", cells)
    return f"static const {kind} {name}[{len(values)}] = {{\n{rows}}};"


class _Function:
    """Translates one function of a `Program`."""

    def __init__(self, source: str, names: dict[str, str], whole: set[str]) -> None:
        (node,) = ast.parse(source).body
        assert isinstance(node, ast.FunctionDef)
        self._node, self._names, self._whole = node, names | _WORDS, set(whole)
        self._parameters = {
            a.arg: ast.unparse(a.annotation or a) for a in node.args.args
        }
        self._whole |= {own for own, kind in self._parameters.items() if kind == "int"}
        self._declared: dict[str, str] = {}

    def text(self) -> str:
        """Return its definition."""
        node, about = self._node, ast.get_docstring(self._node)
        body = [*self._block(node.body[bool(about) :])]
        used = {own.id for own in ast.walk(node) if isinstance(own, ast.Name)}
        lines = [f"{own};" for own in self._declared.values()]
        lines += [f"(void){own};" for own in self._parameters if own not in used]
        parameters = ", ".join(
            _TYPES[kind] + own for own, kind in self._parameters.items()
        )
        kind = _TYPES[ast.unparse(node.returns or node)]
        head = f"static {kind}{self._names[node.name]}({parameters or 'void'})"
        lines = [head, "{", *(f"    {own}" for own in lines), *body, "}"]
        return "\n".join([f"/* {about} */"] * bool(about) + lines)

    def _block(self, statements: list[ast.stmt]) -> Iterator[str]:
        return (f"    {line}" for own in statements for line in self._statement(own))

    def _statement(self, node: ast.stmt) -> Iterator[str]:
        write = self._expression
        match node:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("scratch"), [size])):
                self._declared[name] = f"double {name}[{write(size)}]"
            case ast.Assign([ast.Name(name)], ast.BinOp(ast.List(), _, size)):
                yield f"double {name}[{write(size)}] = {{0.0}};"
            case ast.Assign([target], value):
                if isinstance(target, ast.Name) and target.id not in self._declared:
                    self._declare(target.id, self._is_whole(value))
                yield f"{write(target)} = {write(value)};"
            case ast.AugAssign(target, operator, value):
                sign = _OPERATORS[type(operator)][0]
                yield f"{write(target)} {sign}= {write(value)};"
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), ends), body):
                self._declare(name, True)
                start, stop, step = [*["0"] * (len(ends) == 1), *map(write, ends), "1"][
                    :3
                ]
                yield f"for ({name} = {start}; {name} < {stop}; {name} += {step}) {{"
                yield from [*self._block(body), "}"]
            case ast.If(test, body, []) | ast.While(test, body, []):
                yield f"{type(node).__name__.lower()} ({write(test)}) {{"
                yield from [*self._block(body), "}"]
            case ast.Return(result):
                yield f"return {write(result)};" if result else "return;"
            case ast.Expr(value):
                yield f"{write(value)};"
            case _:
                raise NotImplementedError(ast.unparse(node))

    def _declare(self, name: str, is_whole: bool) -> None:
        self._declared[name] = ("int " if is_whole else "double ") + name
        self._whole |= {name} if is_whole else set()

    def _is_whole(self, node: ast.expr) -> bool:
        match node:
            case ast.Constant(value):
                return isinstance(value, int)
            case ast.Name(name) | ast.Subscript(ast.Name(name)):
                return name in self._whole
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult(), right):
                return self._is_whole(left) and self._is_whole(right)
        return False

    def _expression(self, node: ast.expr, least: int = 0) -> str:
        """Write it in brackets, unless it binds at ``least`` so tightly."""
        write, level = self._expression, 7
        match node:
            case ast.Constant(value):
                text = repr(value)
            case ast.Name(name):
                text = self._names.get(name, name)
            case ast.Subscript(table, index):
                text = f"{write(table)}[{write(index)}]"
            case ast.Call(ast.Name(name), arguments) if name in (*MATH, *self._names):
                text = (
                    f"{self._names.get(name, name)}({', '.join(map(write, arguments))})"
                )
            case ast.UnaryOp(operator, operand):
                sign, level = _OPERATORS[type(operator)]
                text = sign + write(operand, 7)
            case ast.BinOp(left, kind, right) | ast.Compare(left, [kind], [right]):
                sign, level = _OPERATORS[type(kind)]
                text = f"{write(left, level)} {sign} {write(right, level + 1)}"
            case ast.BoolOp(join, values):
                sign, level = _OPERATORS[type(join)]
                text = f" {sign} ".join(write(own, 3) for own in values)
            case ast.IfExp(test, one, other):
                level, text = (
                    0,
                    f"{write(test, 1)} ? {write(one, 1)} : {write(other, 1)}",
                )
            case _:
                raise NotImplementedError(ast.unparse(node))
        return f"({text})" if level < least else text
