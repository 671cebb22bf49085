"""How the command fails: on errors and signals, with one line each time."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from .._io.errors import CommandError


class UsageError(CommandError):
    """A mistake on the command line."""


class LateError(CommandError):
    """A failure of naming, the comparison or the report, after which the clusters were still written."""


def print_summary(summary: str) -> None:
    """Print what was done. The work is finished, so neither an odd letter nor a closed pipe may fail it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with suppress(OSError):
        print(summary.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def print_line(kind: str, message: object) -> None:
    """Print a message of some `kind`, "error" or "warning", as one line on the error stream."""
    print(f"scemkcf: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


@contextmanager
def one_line_warnings() -> Iterator[None]:
    """Print each warning once, and drop those that libraries address to programmers."""
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print_line("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = show
        yield


# Job schedulers send the last three when a job's time is running out.
_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGXCPU", "SIGUSR1", "SIGUSR2")
_STOPPING_SIGNALS = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]


class Signals:
    """Turns Ctrl-C and a request to terminate into an exception, so that a half-written output gets cleared away.

    It remembers the signal too, because compiled libraries may swallow the exception or turn it into another.
    """

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._held = False
        self._committed = False

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Handle the signals within this block. One that is being ignored, as under `nohup`, stays ignored."""
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # no other thread may set a handler
                for number in _STOPPING_SIGNALS:
                    if signal.getsignal(number) not in (signal.SIG_IGN, None):
                        earlier_handler = signal.signal(number, self._receive)
                        stack.callback(signal.signal, number, earlier_handler)
            yield

    def _receive(self, number: int, _: object) -> None:
        self.received = signal.Signals(number)
        if not self._held:
            raise KeyboardInterrupt

    def check(self) -> None:
        """Raise `KeyboardInterrupt` if a signal has come, unless it is too late to stop."""
        if self.received and not self._committed:
            raise KeyboardInterrupt

    def commit(self) -> None:
        """Check for a signal one last time, and ignore later ones: once one output is in place, the others follow."""
        self.hold()
        self.check()
        self._committed = True

    def hold(self) -> None:
        """From now on only remember a signal, for `check`, so that it cannot break into a step that must finish."""
        self._held = True
