"""Build exported C with gcc, and run it on many rows."""

import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .designs import Array

STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
# The arrays have just the size that the model states, so a sanitizer sees any overrun.
_DRIVER = """
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void surrogate(const double *x, double *y);
int surrogate_is_beyond(const double *x);
int surrogate_self_test(void);

int main(int argc, char **argv)
{
    size_t d = atoi(argv[argc - 2]), m = atoi(argv[argc - 1]);
    double *x = malloc(d * sizeof *x), *y = malloc(m * sizeof *y), flag;
    /* The results wait here, so that the pipe's time is not counted. */
    static char results[1 << 26];
    clock_t start = clock();
    setvbuf(stdout, results, _IOFBF, sizeof results);
    while (fread(x, sizeof *x, d, stdin) == d) {
        surrogate(x, y);
        flag = surrogate_is_beyond(x);
        fwrite(y, sizeof *y, m, stdout);
        fwrite(&flag, sizeof flag, 1, stdout);
    }
    fprintf(stderr, "%g", (double)(clock() - start) / CLOCKS_PER_SEC);
    free(x);
    free(y);
    return surrogate_self_test();
}
"""


class Result(NamedTuple):
    """The outputs by row, the rows beyond the runs, and the seconds that it took."""

    y: Array
    is_beyond: Array
    seconds: float
    seconds_to_compile: float


def run_c(
    source: str, X: Array, n_outputs: int, folder: Path, flags: Sequence[str]
) -> Result:
    """Raise an error if the compiler warns, or if the program's self-test fails."""
    (folder / "model.c").write_text(source, encoding="utf-8")
    (folder / "driver.c").write_text(_DRIVER)
    start = time.perf_counter()
    _call(["gcc", *STRICT, *flags, "model.c", "driver.c", "-lm", "-o", "model"], folder)
    compiled, rows = time.perf_counter() - start, np.asarray(X, dtype=np.float64)
    done = _call(["./model", str(X.shape[1]), str(n_outputs)], folder, rows.tobytes())
    table = np.frombuffer(done.stdout).reshape(len(X), -1)
    return Result(table[:, :-1], table[:, -1] == 1, float(done.stderr), compiled)


def _call(
    words: list[str], folder: Path, data: bytes = b""
) -> subprocess.CompletedProcess:
    done = subprocess.run(words, cwd=folder, input=data, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{words[0]} gave {done.returncode}: {done.stderr.decode()}")
    return done
