"""The ``hbest`` command."""

import io
import sys
import warnings
from collections.abc import Sequence

from hbest.base import core, forks
from hbest.base.errors import HbestError
from hbest.cli import commands
from hbest.cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit code is 0, or 1 on an error, 2 on misuse and 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    args = parser().parse_args(words)
    args.words = words
    try:
        workers = getattr(args, "threads", None) or core.available_threads()
        with warnings.catch_warnings(), forks.allowed(workers):
            warnings.showwarning = lambda message, *_, **__: commands.say("warning", message)
            getattr(commands, args.command)(args)
    except KeyboardInterrupt:
        commands.say("error", "interrupted")
        return 130
    except (HbestError, OSError, MemoryError) as error:
        for line in (str(error) or "out of memory; fit fewer series or draws").split("\n"):
            commands.say("error", line)
        return 1
    return 0
