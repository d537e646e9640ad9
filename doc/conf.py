"""Sphinx settings. The build needs no network, hence no intersphinx."""

from typing import Any

from sphinx.application import Sphinx

import sktreepce

project = "sktreepce"
release = version = sktreepce.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False

add_module_names = False
autodoc_typehints = "none"
# The class template lists the members; numpydoc would list them a second time.
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    # The other scripts are command-line tools.
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*\.py$",
    "download_all_examples": False,
    "write_computation_times": False,
    # A cell that ends in a display shows the figure, not the object's address.
    "capture_repr": (),
}


def skip_foreign(
    app: Sphinx, what: str, name: str, member: Any, *_: Any
) -> bool | None:
    """Leave out inherited methods of scikit-learn, which link into its own manual."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return None if module.startswith("sktreepce") else True


def setup(app: Sphinx) -> None:
    """Register the hook."""
    app.connect("autodoc-skip-member", skip_foreign)
