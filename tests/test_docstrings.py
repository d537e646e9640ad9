"""Every public name is documented, truthfully, and its examples run."""

import doctest
import inspect
from dataclasses import is_dataclass

import matplotlib
import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import sktreepce
import sktreepce.datasets
import sktreepce.plot

matplotlib.use("agg")


def public_objects():
    """Yield the exported names, and the methods and properties that we gave them."""
    for module in (sktreepce, sktreepce.datasets, sktreepce.plot):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield path, value
            if isinstance(value, type):
                for key, member in inspect.getmembers(value, is_ours):
                    if not key.startswith("_") or key == "__call__":
                        yield f"{path}.{key}", member


def is_ours(member):
    function = getattr(member, "fget", member)
    return inspect.isroutine(function) and (
        getattr(function, "__module__", None) or ""
    ).startswith("sktreepce")


PUBLIC = dict(public_objects())
CALLABLE = [name for name, value in PUBLIC.items() if callable(value)]
WITH_EXAMPLES = [
    name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")
]


def sections(name):
    return NumpyDocString(inspect.getdoc(PUBLIC[name]) or "")


def test_methods_and_properties_are_found():
    tree = "sktreepce.TreePCERegressor"
    assert {f"{tree}.{key}" for key in ("fit", "apply", "sobol_indices_")} <= {*PUBLIC}
    assert "sktreepce.plot.TreeDisplay.from_estimator" in PUBLIC
    assert {f"sktreepce.{name}" for name in sktreepce.__all__} <= {*WITH_EXAMPLES}


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.filterwarnings(
    "error:Unknown section", "error:potentially wrong underline"
)
def test_docstring_opens_with_a_sentence(name):
    # An inherited docstring would describe something else.
    assert PUBLIC[name].__doc__
    assert " ".join(sections(name)["Summary"]).endswith(".")


@pytest.mark.parametrize("name", CALLABLE)
def test_documented_parameters_are_those_of_the_signature(name):
    value, found = PUBLIC[name], sections(name)
    entries = found["Parameters"]
    expected = [key for key in inspect.signature(value).parameters if key != "self"]
    if is_dataclass(value) and not entries:
        entries = found["Attributes"]
        expected = [key for key in expected if not key.startswith("_")]
    documented = [key.strip(" *\\") for e in entries for key in e.name.split(",")]
    assert documented == expected
    assert all(entry.type and entry.desc for entry in entries)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name):
    # Empty globals, so that an example has to import what a reader would have to.
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    report = []
    failed, attempted = runner.run(test, out=report.append)
    pyplot.close("all")
    assert attempted
    assert not failed, "".join(report)
