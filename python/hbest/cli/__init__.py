"""The ``hbest`` command."""

import io
import sys
import warnings
from collections.abc import Sequence

from hbest.base.errors import HbestError
from hbest.cli import commands
from hbest.cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The exit code is 0, or 1 on an error, 2 on misuse and 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: commands.say("warning", message)
            {"fit": commands.fit, "report": commands.report, "demo": commands.demo}[args.command](
                args
            )
    except KeyboardInterrupt:
        commands.say("error", "interrupted")
        return 130
    except (HbestError, OSError, MemoryError) as error:
        commands.say("error", str(error) or "out of memory; fit fewer series or draws")
        return 1
    return 0
