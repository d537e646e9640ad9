"""Write a description as Python that needs only the standard library."""

import re

from .description import Description
from .program import MATH

_INTERFACE = '''
def _read(x):
    """Return the inputs as numbers, with NaN for a label that is not known."""
    if hasattr(x, "keys"):
        x = [x[name] for name in INPUTS] if set(INPUTS) <= set(x.keys()) else None
    if x is None or len(x) != len(INPUTS):
        raise ValueError("x needs a value for each of %r." % (INPUTS,))
    x = list(x)
    for j, codes in CODES.items():
        x[j] = codes.get(x[j], nan if isinstance(x[j], str) else x[j])
    return [nan if value is None else float(value) for value in x]


def {name}(x):
    """Return the prediction, given a sequence of the inputs or a dict of them."""
    x, y = _read(x), [nan] * len(OUTPUTS)
    try:
        _evaluate(x, y)
    except OverflowError:
        y = [nan] * len(OUTPUTS)
    return y{first}


def {name}_is_beyond(x):
    """Tell whether an input is outside the range of the runs."""
    return bool(_is_beyond(_read(x)))


def {name}_self_test():
    """Return 0 if this file agrees with the fitted model at a few points."""
    return _self_test()


if __name__ == "__main__" and _self_test():
    raise SystemExit("The self-test failed.")
'''


def as_python(description: Description, name: str) -> str:
    """Return the file."""
    program, is_scalar = description.program, description.is_scalar
    result = "float" if is_scalar else "list"
    usage = [
        f"{name}(x)",
        f"    takes a sequence or a dict, and returns a {result}.",
        *["    A category takes a label or its code."] * bool(description.codes),
        f"{name}_is_beyond(x)",
        "    tells whether an input is outside the range of the runs.",
        f"{name}_self_test()",
        "    gives 0 if this file agrees with the fitted model at a few points.",
    ]
    lines = (
        "".join(own if own.isprintable() else ascii(own)[1:-1] for own in line)
        for line in description.header(usage)
    )
    constants = [
        f"from math import {', '.join(sorted([*MATH, 'inf', 'nan']))}\n",
        f"INPUTS = {tuple(map(str, description.subject.inputs))!a}",
        f"OUTPUTS = {tuple(map(str, description.outputs))!a}",
        f"CODES = {description.codes!a}",
    ]
    own = "|".join([*program.tables, *program.functions])
    blocks = [
        "\n".join(f"# {line}".rstrip() for line in lines)
        + "\n\n"
        + "\n".join(constants)
    ]
    for table, values in program.tables.items():
        cells = ", ".join(map(repr, values.tolist())) + ","
        rows = re.sub(r"(.{1,84})(?: |$)", r"    \1\n", cells)
        blocks.append(f"_{table} = (\n{rows})")
    for source in program.functions.values():
        head, _, body = source.partition("\n")
        head = re.sub(r": \w+| -> \w+", "", head)
        body = re.sub(r"scratch\((\d+)\)", r"[0.0] * \1", body)
        blocks.append(re.sub(rf"\b(?=(?:{own})[(\[])", "_", f"{head}\n{body}"))
    blocks.append(_INTERFACE.format(name=name, first="[0]" * is_scalar).strip())
    return "\n\n\n".join(blocks) + "\n"
