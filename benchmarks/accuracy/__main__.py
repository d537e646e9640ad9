"""Error and fit time of the default estimators beside their peers, on one thread.

The guiding set may guide the choice of defaults; the check set is run only to report.

The error is the relative MSE, 1 - R². On a function it is measured on 20,000 new
points without noise, and is the median over seeds. Where a case names a design, those
points lie inside the sampled ranges. On a table it is that of the pooled predictions of
one shuffled 3-fold cross-validation. Our estimators are given no mesh, and the input
distributions only where a case declares them. They take a table's text as categories; a
peer is credited with the best of one-hot codes, each label's mean output and its own
handling.
"""

import argparse
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from ..problems import CASES, SETS, find_tables, make_data, table_folds
from .cache import Cache, fingerprint
from .record import Record, load
from .report import comparison, report
from .scoring import MODELS, fit_times, measure

QUICK_CASES = ("oscillatory_d4_k1", "otl_circuit", "pipe_friction", "normal_kink")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.accuracy", description=__doc__
    )
    groups = "; ".join(f"{name}: {', '.join(SETS[name])}, tables" for name in SETS)
    add = parser.add_argument
    add("--set", choices=SETS, default="guiding", help="(default: guiding)")
    add(
        "--tables",
        type=Path,
        metavar="FOLDER",
        help="CSVs with a header and the target last; any but the guiding tables "
        "belongs to the check set",
    )
    add(
        "--problems",
        nargs="+",
        metavar="NAME",
        help="run only these problems, tables or groups of the set, and no 2000 x 8 "
        f"timing. The groups are, for {groups}",
    )
    add("--models", nargs="+", choices=MODELS, default=MODELS)
    add("--seeds", type=int, help="samples of each function (default: 3)")
    add("--jobs", type=int, default=1, help="processes, each on one thread")
    add(
        "--cache",
        type=Path,
        metavar="FILE",
        help="JSON that keeps the peers' scores; delete it after changing a peer",
    )
    add("--quick", action="store_true", help="four guiding problems and one seed")
    add("--output", type=Path, metavar="FILE", help="also write the report there")
    stored = parser.add_mutually_exclusive_group().add_argument
    stored("--save", type=Path, metavar="FILE", help="write every score there, as JSON")
    stored(
        "--load",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="fit nothing, and report all that is in these files of --save; where two "
        "have the same score, the later counts",
    )
    stored(
        "--compare",
        type=Path,
        nargs=2,
        metavar=("BEFORE", "AFTER"),
        help="fit nothing, and divide our errors in one file of --save by the other's",
    )
    return parser


def _complete(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    """Check the options of a run, and add the `names` of its problems."""
    if args.seeds is None:
        args.seeds = 1 if args.quick else 3
    if min(args.seeds, args.jobs) < 1:
        parser.error("--seeds and --jobs must be at least 1")
    if args.quick and args.set != "guiding":
        parser.error("--quick runs guiding problems only")
    args.models = [model for model in MODELS if model in args.models]

    tables = find_tables(args.tables, args.set) if args.tables else {}
    if args.tables and not tables:
        parser.error(f"no CSV file of the {args.set} set in {args.tables}")
    groups = {key: list(group.cases) for key, group in SETS[args.set].items()}
    groups["tables"] = list(tables)
    if clashes := tables.keys() & {*CASES, *groups}:
        parser.error(f"tables named as built-in problems: {', '.join(sorted(clashes))}")
    known = [name for group in groups.values() for name in group]
    chosen = args.problems or ([*QUICK_CASES, *tables] if args.quick else known)
    if "tables" in chosen and not tables:
        parser.error("the group 'tables' needs --tables")
    names = {name for item in chosen for name in groups.get(item, [item])}
    if unknown := names.difference(known):
        parser.error(
            f"not in the {args.set} set: {', '.join(sorted(unknown))}. "
            f"It has {', '.join(known)}"
        )
    args.names, args.tables = [name for name in known if name in names], tables


def _run(args: argparse.Namespace) -> Record:
    # Made first, so that a bad file stops the run before the long part.
    samples = {
        name: [list(table_folds(args.tables[name]))]
        if name in args.tables
        else [[make_data(name, seed)] for seed in range(args.seeds)]
        for name in args.names
    }
    results = measure(samples, args.models, Cache(args.cache), args.jobs)
    timings = {} if args.problems or args.quick else fit_times(args.models, args.seeds)
    fingerprints = {name: fingerprint(chain(*samples[name])) for name in results}
    return Record(results, fingerprints, timings)


def _from_files(parser: argparse.ArgumentParser, args: argparse.Namespace) -> str:
    for option in ("set", "tables", "problems", "models", "seeds", "quick", "cache"):
        if getattr(args, option) != parser.get_default(option):
            parser.error(f"--{option} is for a run, and files are reported whole")
    try:
        if args.load:
            return report(load(args.load))
        return comparison(*(load([path]) for path in args.compare))
    except (OSError, ValueError) as error:
        parser.error(str(error))


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark, or read its saved scores, and print the report."""
    parser = _parser()
    args = parser.parse_args(argv)
    if args.load or args.compare:
        text = _from_files(parser, args)
    else:
        _complete(parser, args)
        record = _run(args)
        if args.save:
            record.save(args.save)
        text = report(record)
    print(text)
    if args.output:
        args.output.parent.mkdir(parents=True, exist_ok=True)
        args.output.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
