"""The ``hbest`` command."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

from hbest.base import core, forks
from hbest.base.errors import HbestError
from hbest.cli import commands, scoring
from hbest.cli.arguments import parser
from hbest.cli.outputs import say

# Python looks for cycles after 700 new objects, which costs a fifth of the time of large imports.
_NEW_OBJECTS = 200_000
_SCRATCH_BYTES = 30 * 2**20


def _load_writers() -> None:
    for name in ("hbest.report", "h5py"):
        import_module(name)


def _own_process() -> None:
    """Settings for a process that runs one command and ends."""
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)  # Nothing is gained by looking for cycles on the way out.
    # Once glibc has freed a block this large, it stops handing each series' scratch space back to
    # the system, to be faulted in again for the next.
    np.empty(_SCRATCH_BYTES, np.uint8)
    # The work is shared between processes, and BLAS threads would only spin beside them. SciPy
    # brings a BLAS of its own, which is not yet loaded.
    threadpool_limits(1, "blas")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit code is 0, or 1 on an error, 2 on misuse and 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if argv is None:
        _own_process()
    words = list(sys.argv[1:] if argv is None else argv)
    args = parser().parse_args(words)
    args.words = words
    try:
        workers = getattr(args, "threads", None) or core.available_threads()
        chores = [_load_writers] * (args.command == "fit")
        with warnings.catch_warnings(), forks.allowed(workers, *chores):
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            module = scoring if args.command in ("reference", "score") else commands
            getattr(module, args.command)(args)
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    except (HbestError, OSError, MemoryError) as error:
        for line in (str(error) or "out of memory; fit fewer series or draws").split("\n"):
            say("error", line)
        return 1
    return 0
