"""The command line. It imports nothing slow, so that ``--help`` is instant."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import __version__

MAX_MEGABYTES = 50
MODELS = ("regime", "sum", "tree", "field")

# The negative numbers that argparse takes for options, unless a space comes first.
_NEGATIVE = re.compile(r"-(\d+\.|(\d+\.?\d*|\.\d+)[eE][+-]?\d+)")

_STATUSES = """\
exit status: 0 done; 1 a file or its data was refused; 2 a wrong option; 3 --strict was
given, and a verdict is not "Yes"; 130 interrupted
"""
_MARGINALS = """\
a file of distributions is TOML or JSON, with a line for each input:
  level = [0, 5]                        uniform between two bounds
  width = "norm(2, 0.3)"                any distribution of scipy.stats
  material = {wood = 0.7, steel = 0.3}  labels and their probabilities
or else a SALib problem, with its names, bounds and dists. It may end with:
  constraints = ["width < level"]       inequalities between the inputs
  [correlation]
  level = {width = 0.5}                 correlations of their normal scores
"""
_MEASUREMENTS = """\
a table of measurements has a row for each, or else a column for each output:
  output,value,std          flow,depth,depth_std
  depth,2.31,0.02           120,2.31,0.02
  speed,1.4,0.1             180,2.95,0.02
Columns that are named after inputs, as flow is, give their known values. All the other
inputs are calibrated.
"""


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line, or exit with its help or an error."""
    parser = argparse.ArgumentParser(
        "sktreepce",
        description="Fit a surrogate to a table of simulator runs, and say which "
        "inputs matter. Try 'sktreepce analyse' with no file.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, epilog: str = "", **more: Any) -> Any:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **more,
        )

    summary = "fit a surrogate, check it, and rank the inputs"
    _add_analyse(command("analyse", summary, _MARGINALS, aliases=["analyze"]))
    _add_predict(command("predict", "evaluate a saved surrogate, with its error bars"))
    _add_suggest(
        command("suggest", "write a first design, or the next runs", _MARGINALS)
    )
    summary = "find the inputs that explain some measurements"
    _add_calibrate(command("calibrate", summary, _MEASUREMENTS))
    _add_export(command("export", "write a saved surrogate as C or Python"))
    words = sys.argv[1:] if argv is None else argv
    options = parser.parse_args(
        [f" {word}" if _NEGATIVE.fullmatch(word) else word for word in words]
    )
    options.command = options.command.replace("analyze", "analyse")
    if options.command == "analyse":
        options.files += [own for own in options.threshold if isinstance(own, Path)]
        options.threshold = [
            own for own in options.threshold if own not in options.files
        ]
    if options.command != "export" and not options.files:
        _reclaim_files(options)
    return options


def _add_analyse(parser: argparse.ArgumentParser) -> None:
    _add_study(parser, "a built-in study")
    add = parser.add_argument
    add(
        "--distributions",
        "--laws",
        type=Path,
        metavar="PATH",
        help="the inputs' distributions (default: the runs')",
    )
    add(
        "--skip-failed", action="store_true", help="leave out the runs that have failed"
    )
    add(
        "--strict",
        action="store_true",
        help='exit with 3 if a verdict is not "Yes"',
    )
    add(
        "--threshold",
        action="extend",
        nargs="+",
        type=_threshold,
        default=[],
        metavar="VALUE",
        help="give the probability that the output passes each value",
    )
    text = "give those probabilities for single runs, with the simulator's noise"
    add("--include-noise", action="store_true", help=text)
    text = "whether a failure lies above the threshold or below it (default: upper)"
    add("--tail", choices=("upper", "lower"), help=text)
    # These abbreviations must not become ambiguous.
    add(
        "--t", "--ta", dest="target", action="extend", nargs="+", help=argparse.SUPPRESS
    )
    add(
        "--i", "--in", dest="inputs", action="extend", nargs="+", help=argparse.SUPPRESS
    )
    add = parser.add_argument_group("files to write").add_argument
    add("--html", type=Path, metavar="PATH", help="a report; needs the extra 'report'")
    add("--json", type=Path, metavar="PATH", help="the findings, for other programs")
    add("--save", type=Path, metavar="PATH", help="the surrogate, for 'predict'")
    text = "keep the runs out of the saved surrogate, at some cost in accuracy"
    add("--without-runs", action="store_true", help=text)
    _add_dialect(parser)


def _add_predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="what 'analyse --save' wrote")
    add("files", type=Path, nargs=1, metavar="FILE", help="a table with the inputs")
    add("--output", type=Path, metavar="PATH", help="default: standard output")
    _add_dialect(parser)


def _add_calibrate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="what 'analyse --save' wrote")
    add("files", type=Path, nargs=1, metavar="FILE", help="a table of measurements")
    text = "the measurements' standard deviation, where the table gives none"
    add("--noise", type=_positive, metavar="STD", help=text)
    text = "that of the difference between the simulator and reality (default: none)"
    add("--discrepancy", type=_positive, metavar="STD", help=text)
    text = "columns to leave out"
    add("--drop", action="extend", nargs="+", default=[], metavar="NAME", help=text)
    add("--strict", action="store_true", help='exit with 3 if the verdict is not "Yes"')
    add("--seed", type=_integer(0), metavar="N", help="other random draws")
    add = parser.add_argument_group("files to write").add_argument
    add("--output", type=Path, metavar="PATH", help="draws of the posterior, as CSV")
    add("--html", type=Path, metavar="PATH", help="a report; needs the extra 'report'")
    add("--json", type=Path, metavar="PATH", help="the findings, for other programs")
    _add_dialect(parser)


def _add_export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="what 'analyse --save' wrote")
    text = "default: python if the output ends in .py, and else c"
    add("--language", choices=("c", "python"), type=str.lower, help=text)
    add("--name", default="surrogate", help="that of the function (default: surrogate)")
    add("--output", type=Path, metavar="PATH", help="default: standard output")


def _add_suggest(parser: argparse.ArgumentParser) -> None:
    _add_study(parser, "none, for a first design")
    add = parser.add_argument
    add(
        "--distributions",
        "--laws",
        type=Path,
        metavar="PATH",
        required=True,
        help="every input's distribution",
    )
    text = "how many (default: 10 an input at first, then a batch of 10)"
    add("-n", "--runs", type=_integer(1), metavar="N", help=text)
    add(
        "--threshold",
        type=_finite,
        metavar="VALUE",
        help="aim at this output's contour",
    )
    text = "put the runs where the inputs explain this table of measurements"
    add("--near", type=Path, metavar="PATH", help=text)
    add(
        "--tolerance",
        type=_positive,
        metavar="SHARE",
        help="write no runs once the probability is known to within this share of "
        "itself or, with no threshold, the model's relative error is this small",
    )
    add("--output", type=Path, metavar="PATH", help="default: standard output")
    _add_dialect(parser)


def _add_study(parser: argparse.ArgumentParser, default: str) -> None:
    add = parser.add_argument
    text = (
        f"a table with a row per run, as text, .xlsx or .npy, of up to {MAX_MEGABYTES}"
    )
    text += f" MB; a second file holds the outputs (default: {default})"
    add("files", type=Path, nargs="*", metavar="FILE", help=text)
    for option, text in {
        "--target": "the outputs, by name or by a pattern such as 'y_*' (default: the "
        "last column of numbers)",
        "--inputs": "the inputs (default: the other columns, but for run numbers)",
        "--drop": "columns to leave out",
        "--categorical": "inputs whose numbers are codes for labels",
    }.items():
        add(option, action="extend", nargs="+", default=[], metavar="NAME", help=text)
    text = "a column of the runs' relative precisions, such as 1 / variance"
    add("--weights", metavar="NAME", help=text)
    add(
        "--failed-value",
        action="append",
        type=_code,
        default=[],
        metavar="VALUE",
        help="leave out the runs with this output, a code for failure; may be "
        "repeated; 'none' takes no other number for such a code",
    )
    text = "default: regime, the most accurate; field for more than 8 outputs; a "
    text += "classifier for an output with two values"
    add("--model", choices=MODELS, help=text)
    add("--jobs", type=_integer(1), metavar="N", help="processes (default: one a core)")
    add(
        "--seed",
        type=_integer(0),
        metavar="N",
        help="other random draws than the usual",
    )


def _add_dialect(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "format of the table (default: detected)"
    ).add_argument
    add("--encoding", metavar="NAME", help="such as cp1250, mac-roman or shift-jis")
    add("--delimiter", metavar="CHAR", type=_delimiter, help="a character, or 'tab'")
    add("--decimal", metavar="MARK", choices=[".", ","], help="'.' or ','")
    add("--header-line", metavar="N", type=_integer(1), help="the line with the names")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _reclaim_files(options: argparse.Namespace) -> None:
    """Take back the files that a list of names took, as in ``--target y a.csv``."""
    for names in (options.target, options.inputs, options.drop, options.categorical):
        for name in names[1:]:
            if _is_file(name):
                names.remove(name)
                options.files.append(Path(name))


def _is_file(name: str) -> bool:
    # Unlike pathlib, this allows for a list that is too long for a file's name.
    return os.path.isfile(name) or Path(name).suffix in (".csv", ".xlsx", ".npy")


def _threshold(text: str) -> float | Path:
    """Read a number, or a file that came after some, as in ``--threshold 5 a.csv``."""
    try:
        return _finite(text)
    except argparse.ArgumentTypeError:
        if _is_file(text):
            return Path(text)
        raise


def _delimiter(text: str) -> str:
    character = "\t" if text in ("tab", r"\t") else text
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"give one character or 'tab', not {text!r}")
    return character


def _integer(least: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if not least <= int(text) < 2**32:
            raise argparse.ArgumentTypeError(
                f"give an integer from {least}, not {text}"
            )
        return int(text)

    return integer


def _code(text: str) -> float:
    return math.nan if text.lower() == "none" else _finite(text)


def _positive(text: str) -> float:
    if (value := _finite(text)) <= 0:
        raise argparse.ArgumentTypeError(f"give a positive number, not {text}")
    return value


def _finite(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give a number, not {text!r}")
