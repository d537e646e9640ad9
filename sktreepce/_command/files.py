"""Read within a limit, and write whole files or none."""

import csv
import io
import os
import re
import secrets
import sys
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .arguments import MAX_MEGABYTES

# A workbook's or a model's archive may unpack to this many times the limit.
_UNPACKED = 4
# Text that a spreadsheet would run as a formula, and the quote that stops it.
_FORMULA = r"[=+\-@]"
GUARD = re.compile(rf"^'(?={_FORMULA})")


def read_bytes(path: Path, megabytes: int = MAX_MEGABYTES) -> bytes:
    """Return a file's content. It may be a pipe, whose size is not known before."""
    limit = megabytes * 10**6
    try:
        with path.open("rb") as file:
            is_small = os.fstat(file.fileno()).st_size <= limit
            data = file.read(limit + 1) if is_small else b""
    except OSError as error:
        raise ValueError(f"cannot be opened: {error.strerror}.") from None
    if not is_small or len(data) > limit:
        raise ValueError(
            f"is larger than the limit of {megabytes} MB. Keep fewer runs or columns, "
            "or call the library from Python."
        )
    return data


def open_archive(data: bytes, megabytes: int = MAX_MEGABYTES) -> zipfile.ZipFile:
    """Open a zip file, unless it is damaged or unpacks to too much."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile:
        raise ValueError("is a damaged workbook or archive.") from None
    limit = _UNPACKED * megabytes
    if sum(entry.file_size for entry in archive.infolist()) > limit * 10**6:
        raise ValueError(f"unpacks to more than the limit of {limit} MB.")
    return archive


def check_destinations(
    destinations: Mapping[str, Path | None], sources: Iterable[Path | None]
) -> None:
    """Refuse, before any work, a file that could not or must not be written."""
    taken = {path: "a file that is being read" for path in sources if path}
    for option, path in destinations.items():
        if path is None:
            continue
        try:
            path.stat()
        except FileNotFoundError:
            pass
        except OSError as error:
            raise ValueError(f"{option} {path}: {error.strerror}.") from None
        for other, role in taken.items():
            if _is_same(path, other):
                raise ValueError(f"{option} {path} would overwrite {role}.")
        folder = path.resolve().parent
        if path.is_dir():
            raise ValueError(f"{option} {path} is a folder. Give a file's name.")
        is_open = _is_device(path) or _descriptor(path) is not None
        if not (is_open or (folder.is_dir() and os.access(folder, os.W_OK))):
            raise ValueError(f"{option} {path}: its folder is missing or read-only.")
        taken[path] = f"the file of {option}"


def _is_same(one: Path, other: Path) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return one.samefile(other)
    return one.resolve() == other.resolve()


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _descriptor(path: Path) -> int | None:
    """Return the open file that a path such as /dev/stdout or /dev/fd/3 stands for."""
    while path.is_symlink() or path.name.isdigit():
        if path.name.isdigit() and path.parent.resolve() == Path("/dev/fd").resolve():
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def write_whole(path: Path, data: bytes) -> None:
    """Put a finished file in place, so that an interruption leaves the old one."""
    try:
        if (descriptor := _descriptor(path)) is not None:
            # Opening it again by name would empty a file that the shell appends to.
            sys.stdout.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
        elif _is_device(path):
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ValueError(f"{path} could not be written: {error.strerror}.") from None


def _replace(target: Path, data: bytes) -> None:
    # A draft beside the file gets its folder's permissions. On Windows, one from a
    # temporary folder would stay private to its owner.
    draft = target.with_name(f".sktreepce-{secrets.token_hex(8)}")
    mode = target.stat().st_mode if target.exists() else None
    try:
        draft.touch(0o666 if mode is None else 0o600, exist_ok=False)
        draft.write_bytes(data)
        with draft.open("r+b") as file:
            # Otherwise a power cut could leave an empty file under the final name.
            os.fsync(file.fileno())
        if mode is not None:
            draft.chmod(mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def as_csv(names: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Return a table as text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in [names, *rows])
    return text.getvalue()


def write_text(path: Path | None, text: str) -> None:
    """Write UTF-8, to standard output if there is no path."""
    if path:
        write_whole(path, text.encode())
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)


def write_csv(
    path: Path | None, names: Sequence[str], rows: Iterable[Iterable[Any]]
) -> None:
    """Write a table in the same way."""
    write_text(path, as_csv(names, rows))


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return repr(float(value)).removesuffix(".0")
    is_formula = re.match(_FORMULA, value) and not re.fullmatch(r"-[\d.]+", value)
    return f"'{value}" if is_formula else value
