"""The public function, and the names that an exported model may take."""

import builtins
import keyword
import math
import re
from typing import Any

from ..._runtime.parallel import single_threaded_blas
from ..._runtime.quiet import allowing_underflow
from ..._validation.parameters import check_choice
from ..._wrappers.surrogate import unwrap
from .c import as_c
from .description import Description, Subject
from .python import as_python

LANGUAGES = {"c": as_c, "python": as_python}
# C's keywords, and what its libraries may define beside the names of Python's ``math``.
_OF_C = """auto case char const default do double enum extern goto inline long register
restrict short signed sizeof static struct switch typedef union unsigned void volatile
asm typeof main linux unix index signal time system read write free exit abort rand
random printf puts remove div labs conj carg cabs creal cimag fdim fma fmax fmin ilogb
logb lrint llrint lround llround nearbyint nexttoward remquo rint round scalb scalbn
scalbln tgamma exp10 pow10 sincos drem finite significand signgam j0 j1 jn y0 y1 yn
signbit isnormal fpclassify float_t double_t NAN INFINITY HUGE_VAL M_PI M_E
INPUTS OUTPUTS CODES"""
_TAKEN = {*_OF_C.split(), *keyword.kwlist, *dir(builtins), *dir(math)}


@allowing_underflow
def export_code(model: Any, language: str, *, name: str = "surrogate") -> str:
    """Write a fitted model as one file of source code, which needs no package.

    The file opens with the order, ranges and codes of the inputs, the held-out error,
    and whether it holds any run. Beside the model, it defines ``surrogate_is_beyond``,
    which tells if a point lies outside the range of the runs, and
    ``surrogate_self_test``. An input that is not finite, or an unknown code, gives NaN.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package, alone or :ref:`wrapped <wrappers>`. A
        classifier is written as the chance of the second of its ``classes_``.
    language : {"c", "python"}
        C99 that needs only ``math.h``, with ``void surrogate(const double *x, double
        *y)``. Or Python that needs only the standard library, with ``surrogate(x)``,
        which returns a float, or a list for a field.
    name : str, default="surrogate"
        The name of that function, and the start of the others' names. Give each model
        its own to link several into one program.

    Returns
    -------
    str
        The source. Save it as UTF-8.

    See Also
    --------
    export_text : The rules and the polynomials, for a person to read.

    Examples
    --------
    >>> import numpy as np
    >>> from sktreepce import TreePCERegressor, export_code
    >>> X = np.random.default_rng(0).random((50, 2))
    >>> model = TreePCERegressor().fit(X, X[:, 0] * X[:, 1])
    >>> module = {}
    >>> exec(export_code(model, "python"), module)
    >>> round(module["surrogate"]([0.5, 0.4]), 6)
    0.2
    """
    surrogate = unwrap(model)
    outputs = getattr(surrogate.estimator, "output_names_", ["y"])
    return written(Subject([surrogate], [[*outputs]], surrogate.names), language, name)


def written(subject: Subject, language: str, name: str) -> str:
    """Return the source of some models of the same inputs."""
    write = LANGUAGES[check_choice("language", language, (*LANGUAGES,))]
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,39}", name)):
        raise ValueError(
            "name must be a letter, followed by up to 39 letters, digits and "
            f"underscores; got {name!r}."
        )
    # C has each function of math.h also with an f or an l at its end.
    if name in _TAKEN or (name[-1] in "fl" and name[:-1] in {*dir(math), "y0", "y1"}):
        raise ValueError(f"name={name!r} is taken in C or in Python. Choose another.")
    with single_threaded_blas():
        return write(Description(subject), name)
