"""The `scemkcf` command: runs a job, and turns a failure into one line and an exit status."""

import gc
import signal
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from .._io.errors import CommandError, cause, import_library
from ._failures import LateError, Signals, UsageError, one_line_warnings, print_line, print_summary

# Errors of these types have messages that users can act on. Any other is probably our own fault.
_FORESEEN = (CommandError, OSError, ValueError, TypeError, MemoryError, ImportError)
# Our own modules import these. They are imported by name first, so that a broken one is named.
_BASIC_LIBRARIES = ("numpy", "scipy.sparse", "pandas", "numba", "psutil")


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Keep the garbage collector from ever searching the objects that imports make, which takes it a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    signals = Signals()
    verbose = False
    with signals.caught():
        try:
            # Libraries take seconds to load, so they are imported only once Ctrl-C is handled.
            with _collector_paused() if argv is None else nullcontext():  # a caller's process is left as it is
                for library in _BASIC_LIBRARIES:
                    import_library(library)
                from ._flags import parse

                flags = parse(argv)
                verbose = flags.verbose
                from . import _jobs

                import_library("scanpy")

            job = _jobs.demo if flags.demo else _jobs.on_file
            with one_line_warnings():
                summary = job(flags, signals)
        except UsageError as error:
            print_line("error", error)
            return 2
        except (Exception, KeyboardInterrupt) as error:
            signals.hold()
            return _fail(error, signals.received, verbose=verbose)
    print_summary(summary)
    return 0


def _fail(error: BaseException, received: signal.Signals | None, *, verbose: bool) -> int:
    """Print why the command stops, and give its exit status. A signal that was `received` outranks the error."""
    if (received and not isinstance(error, LateError)) or isinstance(error, KeyboardInterrupt):
        received = received or signal.SIGINT
        print_line("error", f"Stopped by {received.name}. Nothing was written.")
        return 128 + received
    if verbose:
        traceback.print_exception(error)
    if isinstance(error, _FORESEEN):
        print_line("error", f"{cause(error)}.")
    else:
        print_line("error", f"{type(error).__name__}: {cause(error)}. --verbose shows where.")
    return 1
