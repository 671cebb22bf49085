"""The `scemkcf` command: runs a job, and turns a failure into one line and an exit status."""

import signal
import traceback
from collections.abc import Sequence

from .._io.errors import CommandError, cause, failed_import
from ._failures import Signals, UsageError, one_line_warnings, print_line, print_report


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    signals, verbose = Signals(), False
    with signals.caught():
        try:
            # Libraries take seconds to load, so they are imported only once Ctrl-C is handled.
            from ._flags import parse

            verbose = (flags := parse(argv)).verbose
            from . import _jobs

            with one_line_warnings():
                report = (_jobs.demo if flags.demo else _jobs.on_file)(flags, signals)
        except UsageError as error:
            print_line("error", error)
            return 2
        except (Exception, KeyboardInterrupt) as error:
            signals.hold()
            return _fail(error, signals.received, verbose=verbose)
    print_report(report)
    return 0


def _fail(error: BaseException, received: signal.Signals | None, *, verbose: bool) -> int:
    if received or isinstance(error, KeyboardInterrupt):
        received = received or signal.SIGINT
        print_line("error", f"Stopped by {received.name}. Nothing was written.")
        return 128 + received
    if verbose:
        traceback.print_exception(error)
    foreseen = isinstance(
        error, CommandError | OSError | ValueError | TypeError | MemoryError | ImportError
    ) or failed_import(error)
    print_line(
        "error", f"{cause(error)}." if foreseen else f"{type(error).__name__}: {cause(error)}. --verbose shows where."
    )
    return 1
