"""``sktreepce export``: a saved surrogate as source code."""

from argparse import Namespace

from .._export.code.description import Subject
from .._export.code.export import written
from .._wrappers.surrogate import unwrap
from . import model_file
from .files import check_destinations, write_text
from .tables.table import naming


def run(options: Namespace) -> int:
    """Write one function that gives all the outputs."""
    check_destinations({"--output": options.output}, [options.model])
    suffix = options.output.suffix.lower() if options.output else ""
    implied = {".c": "c", ".h": "c", ".py": "python"}.get(suffix)
    language = options.language or implied or "c"
    if implied not in (None, language):
        raise ValueError(f"--language {language} does not suit {options.output}.")
    with naming(options.model):
        saved = model_file.load(options.model)
    models = [*map(unwrap, saved.models)]
    about = saved.units, saved.ranges, saved.doubts
    subject = Subject(models, saved.outputs, models[0].names, *about)
    write_text(options.output, written(subject, language, options.name))
    return 0
